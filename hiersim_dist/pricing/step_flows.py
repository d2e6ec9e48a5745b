"""A step's single flows where they are many: as events in time, each interpolated by a few atoms.

kernels/flows.py then nets them by time, so that a path's cost does not grow with them.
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
        by_set.sort_indices()
        weights = (on_atoms[flow] * signs[order, None]).astype(np.float32)
        return cls(moments[order], starting, currency[flow], weights, by_set)

    def add_values(self, atoms: Tensor, fraction: Tensor, values: Tensor) -> None:
        """Adds them to values[netting set, path], from atoms[currency x atom, path]."""
        from hiersim_dist.kernels.flows import Flows, add_flows

        flows = Flows(self.moments, self.starting, self.currency, self.on_atoms)
        add_flows(self.amounts, flows, fraction=fraction, atoms=atoms, values=values)

    def weighed(self, atoms: Tensor, fraction: Tensor, weights: Tensor, parent: Tensor) -> Tensor:
        """Returns [side, netting set, group]: their values times weights[side, parent[set], path], summed over each
        group of fraction[group, path in it]."""
        from hiersim_dist.kernels.flows import Flows, weigh_flows

        flows = Flows(self.moments, self.starting, self.currency, self.on_atoms)
        return weigh_flows(self.amounts, flows, parent=parent, fraction=fraction, atoms=atoms, weights=weights)
