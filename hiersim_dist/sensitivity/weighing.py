"""Sums weight x value over paths, for plans that have far too many netting sets to value on each path."""

import torch
from torch import Tensor

from hiersim_dist.pricing.linear_plan import LinearPlan
from hiersim_dist.pricing.valuer import Plan
from hiersim_dist.simulation.state import Factors

_AT_ONCE = 1 << 18  # values


def weighed(plan: Plan, factors: Factors, weights: Tensor, parent: Tensor, *, groups: int) -> Tensor:
    """[probe, side, group] in float64, from weights[side, parent[probe], path]. Each group is a run of the paths."""
    if not isinstance(plan, LinearPlan):
        values = plan.values(factors, 1)[0] * weights.index_select(1, parent)
        return values.unflatten(2, (groups, -1)).sum(-1).transpose(0, 1).double()
    rows, dense = plan.rows(factors), plan.weights.shape[2]
    by_group = weights.flatten(0, 1).unflatten(1, (groups, -1)).transpose(0, 1)
    sums = by_group @ rows[:dense].unflatten(1, (groups, -1)).permute(1, 2, 0)
    sums = sums.unflatten(1, weights.shape[:2]).permute(2, 1, 0, 3).contiguous()  # [set, side, group, row]
    size = max(1, _AT_ONCE * (256 if rows.is_cuda else 1) // max(sums[0].numel(), 1))
    parts = zip(parent.split(size), plan.weights[0].split(size))
    found = torch.cat([sums.index_select(0, own).mul_(each[:, None, None]).sum(-1) for own, each in parts]).double()
    if plan.events and factors.fraction is not None:
        found += plan.events.weighed(rows[dense:], factors.fraction.view(groups, -1), weights, parent).transpose(0, 1)
    return found
