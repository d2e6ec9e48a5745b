"""One time of the mark-to-market cube: every valuer's plan on a device, added up."""

import functools
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.pricing.netting import Plans
from hiersim_dist.simulation.state import Factors


def _on(device: torch.device, table: Any) -> Any:
    if sparse.issparse(table):
        return launch.SparseRows.of(table, device)
    if is_dataclass(table):
        return replace(table, **{name: _on(device, value) for name, value in vars(table).items()})  # type: ignore[type-var]
    if not isinstance(table, np.ndarray):
        return table
    return launch.table(table, np.float32 if table.dtype.kind == "f" else table.dtype.type, device)


class CubeSlice:
    def __init__(self, plans: Plans, device: torch.device) -> None:
        self.plans = [_on(device, plan) for plan in plans]

    def values(self, factors: Factors, views: int = 1) -> Tensor:
        """[view, netting set, path] in the reference currency, for the plans' first so many views."""
        values = self.plans[0].values(factors, views)
        for plan in self.plans[1:]:
            plan.add_values(factors, values)
        return values

    def with_deltas(self, factors: Factors, views: int, hedged: Tensor) -> Tensor:
        """[view, netting set, 2 x currency, path]: the values by currency, and then the plans' `deltas`."""
        values = functools.reduce(torch.add, (plan.by_currency(factors, views) for plan in self.plans))
        deltas = [own for plan in self.plans if (own := plan.deltas(factors, views, hedged)) is not None]
        return torch.cat([values, sum(deltas, torch.zeros_like(values))], 2)
