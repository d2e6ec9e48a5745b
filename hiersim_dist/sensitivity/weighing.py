"""Sums weight x value over paths, for plans that have far too many netting sets to value on each path."""

from functools import cached_property

import torch
from torch import Tensor

from hiersim_dist.pricing.linear_plan import LinearPlan
from hiersim_dist.pricing.step_flows import Events
from hiersim_dist.pricing.valuer import Plan
from hiersim_dist.simulation.state import Factors
from hiersim_dist.simulation.streams import SCRAMBLES

_CELLS = SCRAMBLES  # of a step, each with as many paths; a flow that starts or stops in one takes its share of it
_AT_ONCE = 1 << 22  # values


def _gathered(weights: Tensor, rows: Tensor, groups: int) -> Tensor:
    """[netting set, side, group, row]: weights[side, set, path] x rows[row, path], over each run of paths."""
    sums = weights.flatten(0, 1).unflatten(1, (groups, -1)).transpose(0, 1) @ rows.unflatten(1, (groups, -1)).permute(
        1, 2, 0
    )
    return sums.unflatten(1, weights.shape[:2]).permute(2, 1, 0, 3).contiguous()


def _on_parents(sums: Tensor, parent: Tensor, weights: Tensor) -> Tensor:
    """[probe, side, group]: weights[probe, row] x its parent's sums."""
    size = max(1, _AT_ONCE // max(sums[0].numel(), 1))
    parts = zip(parent.split(size), weights.split(size))
    return torch.cat([sums.index_select(0, own).mul_(each[:, None, None]).sum(-1) for own, each in parts])


class Weighing:
    """weights[side, netting set, path] at one time. The paths stand scramble by scramble."""

    def __init__(self, weights: Tensor, factors: Factors) -> None:
        self._weights, self._factors = weights, factors

    def of(self, plan: Plan, parent: Tensor, groups: int) -> Tensor:
        """[probe, side, group], where the groups are the scrambles, or else 1."""
        if not isinstance(plan, LinearPlan):
            values = plan.values(self._factors, 1)[0] * self._weights.index_select(1, parent)
            return values.unflatten(2, (groups, -1)).sum(-1).transpose(0, 1)
        rows, dense = plan.rows(self._factors), plan.weights.shape[2]
        found = _on_parents(_gathered(self._weights, rows[:dense], groups), parent, plan.weights[0])
        if plan.events is None:
            return found
        found += self._of_events(plan.events, rows[dense:], parent)[..., None] / groups
        if groups > 1:  # the scrambles' scatter, from each event's share of the step
            rough = _on_parents(
                _gathered(self._weights, rows[dense:], groups), parent, _spread(plan.events, len(rows) - dense)
            )
            found += rough - rough.mean(-1, keepdim=True)
        return found

    @cached_property
    def _in_time(self) -> tuple[Tensor, Tensor, Tensor]:
        """(the paths in the order of their times, the weights in that order, the cells' edges)."""
        assert self._factors.fraction is not None
        fraction, order = self._factors.fraction.sort(stable=True)
        edges = torch.cat([fraction[:: len(order) // _CELLS], fraction[-1:]])
        return order, self._weights.index_select(2, order), edges

    def _of_events(self, events: Events, atoms: Tensor, parent: Tensor) -> Tensor:
        """[probe, side]."""
        (order, weights, edges), each, amounts = self._in_time, events.on_atoms.shape[1], events.amounts
        cells = _gathered(weights, atoms.index_select(1, order), _CELLS)
        passed = torch.cat([torch.zeros_like(cells[:, :, :1]), cells.cumsum(2)], 2)
        # [(set, whether the event starts, edge, channel), side, atom]: the sums while an event at that edge counts
        sums = torch.stack([passed, passed[:, :, -1:] - passed], 1).unflatten(-1, (-1, each)).permute(0, 1, 3, 4, 2, 5)
        channels, sums = sums.shape[3], sums.flatten(0, 3)
        cell = torch.searchsorted(edges, events.moments).sub_(1).clamp_(0, _CELLS - 1)
        share = ((events.moments - edges[cell]) / (edges[cell + 1] - edges[cell]).clamp_min(1e-9)).clamp_(0, 1)
        row = (events.starting * (_CELLS + 1) + cell) * channels + events.currency
        probe = torch.repeat_interleave(amounts.starts.diff(), output_size=len(amounts.columns))
        found = atoms.new_zeros(len(parent), len(weights))
        for own, event, amount in zip(
            *(t.split(_AT_ONCE // 16 // each) for t in (probe, amounts.columns, amounts.weights))
        ):
            first = parent.index_select(0, own) * (2 * (_CELLS + 1) * channels) + row.index_select(0, event)
            counted = sums.index_select(0, first).lerp_(
                sums.index_select(0, first + channels), share.index_select(0, event)[:, None, None]
            )
            found.index_add_(
                0, own, counted.mul_(events.on_atoms.index_select(0, event)[:, None]).sum(-1) * amount[:, None]
            )
        return found


def _spread(events: Events, atoms: int) -> Tensor:
    """[probe, atom]: the events' weights, each times the share of the step for which it counts."""
    each, passed = events.on_atoms.shape[1], events.moments.clamp(0, 1)
    columns = each * events.currency[:, None] + torch.arange(each, device=passed.device)
    weights = events.on_atoms * torch.where(events.starting, 1 - passed, passed)[:, None]
    return events.amounts.times(weights.new_zeros(len(weights), atoms).scatter_(1, columns, weights))  # type: ignore[no-any-return]
