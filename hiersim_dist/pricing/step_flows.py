"""A step's single flows where they are many: as events in time, each interpolated by a few atoms.

A CPU then nets them as the paths' times go by (kernels/cpu/flows.py), so that a path's cost does not grow with them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints

if TYPE_CHECKING:
    from torch import Tensor

OPEN = 1e9  # a window's end that no fraction of a step reaches
_AT_ONCE = 1 << 26  # values, on a GPU


@dataclass(frozen=True)
class Events:
    """In the order of their moments. A flow that both starts and stops inside the step is two events."""

    moments: Any  # fractions of the step
    starting: Any  # whether it counts from its moment on, or else until then
    currency: Any
    on_atoms: Any  # [event, atom of its currency]
    amounts: Any  # sparse [netting set, event]

    @classmethod
    def of(cls, windows: Floats, currency: Ints, on_atoms: Floats, amounts: sparse.csr_array) -> Events:
        """From flows that count within windows[flow, 2], with amounts[flow, netting set]."""
        opens, closes = windows.T
        is_open = opens < -OPEN / 1e3
        stopped = np.flatnonzero(~is_open & (closes < 1))
        flow = np.append(np.arange(len(opens)), stopped)
        moments = np.append(np.where(is_open, closes, opens), closes[stopped])
        order, signs = np.argsort(moments, kind="stable"), np.append(np.ones(len(opens)), -np.ones(len(stopped)))
        starting, flow = np.append(~is_open, np.ones(len(stopped), bool))[order], flow[order]
        by_set = sparse.csr_array(amounts[flow].T, dtype=np.float32)
        by_set.indices, by_set.indptr = by_set.indices.astype(np.int32), by_set.indptr.astype(np.int32)
        weights = (on_atoms[flow] * signs[order, None]).astype(np.float32)
        return cls(moments[order], starting, currency[flow], weights, by_set)

    def add_values(self, atoms: Tensor, fraction: Tensor, values: Tensor) -> None:
        """To values[netting set, path], from atoms[currency x atom, path]."""
        from hiersim_dist.kernels import launch

        if not atoms.is_cuda:
            tables = (self.moments, self.starting, self.currency, self.on_atoms)
            return launch.flows_in_step(self.amounts, tables, fraction=fraction, atoms=atoms, values=values)
        values += self.amounts.times(self._on_paths(atoms, fraction))

    def weighed(self, atoms: Tensor, fraction: Tensor, weights: Tensor, parent: Tensor) -> Tensor:
        """[side, netting set, group]: its values times weights[side, parent[set], path], summed over each group of
        fraction[group, path in it]."""
        import torch

        from hiersim_dist.kernels import launch

        if not atoms.is_cuda:
            tables = (self.moments, self.starting, self.currency, self.on_atoms)
            return launch.weigh_flows(
                self.amounts, tables, parent=parent, fraction=fraction, atoms=atoms, weights=weights
            )
        amounts, events = self.amounts, self._on_paths(atoms, fraction.flatten())
        rows = torch.repeat_interleave(amounts.starts.diff(), output_size=len(amounts.columns))
        found, size = atoms.new_zeros(len(weights), len(parent), len(fraction)), max(1, _AT_ONCE // atoms.shape[1])
        for row, event, amount in zip(rows.split(size), amounts.columns.split(size), amounts.weights.split(size)):
            own = weights.index_select(1, parent[row]).mul_(events.index_select(0, event))
            found.index_add_(1, row, own.unflatten(2, fraction.shape).sum(-1) * amount[:, None])
        return found

    def _on_paths(self, atoms: Tensor, fraction: Tensor) -> Tensor:
        """[event, path]. A GPU has the arithmetic for that."""
        import torch

        each = self.on_atoms.shape[1]
        columns = each * self.currency[:, None] + torch.arange(each, device=atoms.device)
        events = atoms.new_zeros(len(columns), len(atoms)).scatter_(1, columns, self.on_atoms) @ atoms
        return events.mul_((fraction >= self.moments[:, None]) == self.starting[:, None])  # type: ignore[no-any-return]
