"""The model's sensitivities of many plain netting sets, on one device, with no rerun of the book.

A move changes the paths, and the plans of the channels that it touches. To first order the two parts add up.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.arrays import Floats
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.cube import CubeSlice
from hiersim_dist.pricing.linear_plan import LinearPlan, is_of_leg
from hiersim_dist.sensitivity.blocks import by_scramble, grouped
from hiersim_dist.sensitivity.moved_paths import MovedPaths
from hiersim_dist.sensitivity.probes import Probes, by_channel
from hiersim_dist.sensitivity.spec import RiskSpec, Slopes, Tangent
from hiersim_dist.sensitivity.steps import LossWeights, Step, steps
from hiersim_dist.simulation.simulator import Source
from hiersim_dist.simulation.state import Factors
from hiersim_dist.simulation.streams import SCRAMBLES, Purpose
from hiersim_dist.xva.engine import Engine
from hiersim_dist.xva.planner import Planner

Rows = Callable[[], Tensor]  # makes a plan's rows' derivatives by one variable


class Linearising:
    """Each task is for some of the job's tangents."""

    def __init__(self, job: RiskSpec, engine: Engine) -> None:
        self._job, self._engine, self._device = job, engine, engine.device
        self._sets = np.zeros(len(engine.case.netting_sets), bool)
        for own in job.tangents:
            self._sets[own.sets] = True
        self._shape = len(self._sets), len(engine.case.sides), SCRAMBLES

    def through_paths(self, numbers: Sequence[int], paths: range) -> list[Slopes]:
        """Each set's value is differentiated once by each variable of a channel, and that serves all the moves."""
        tangents, (source, is_real) = [self._job.tangents[n] for n in numbers], self._source(paths)
        moved = [MovedPaths(self._engine, point, source) for own in tangents for point in own.move.points]
        spans = torch.tensor([own.move.weights[0] for own in tangents], device=self._device)[:, None]
        sums = spans.new_zeros(SCRAMBLES, *self._shape[:2], len(tangents))
        channels, planner = (
            [own for _, own in by_channel(self._job.shares, self._sets)],
            self._planner(self._job.market),
        )
        for step, weights in self._walk(source, is_real):
            factors, log_discounts = zip(*(own.follow(step) for own in moved))
            for sets, plan in filter(None, (self._live(step, planner, own) for own in channels)):
                variables = _variables(plan, step.mark.factors, factors, log_discounts)
                changes = [(rows, (points[::2] - points[1::2]).mul_(spans)) for rows, points in variables]
                own = weights.transpose(0, 1).index_select(0, sets)
                sums.index_add_(1, sets, _chained(plan, step.mark.factors, own, changes))
        totals = sums.permute(3, 1, 2, 0).double().cpu().numpy()
        for tangent, up, down, each in zip(tangents, moved[::2], moved[1::2], totals):
            losses = [(one - other) * is_real for one, other in zip(up.losses, down.losses)]
            each[up.sets] += tangent.move.weights[0] * by_scramble(losses, source.paths)
        return self._slopes(tangents, totals)

    def through_plans(self, numbers: Sequence[int], paths: range) -> list[Slopes]:
        """On today's paths."""
        tangents, (source, is_real) = [self._job.tangents[n] for n in numbers], self._source(paths)
        sums = torch.zeros(len(tangents), *self._shape, dtype=torch.float64, device=self._device)
        trials = [
            (total, weight, self._planner(point), own.afresh())
            for pair, own in by_channel(self._job.shares, self._sets)
            for tangent, total in zip(tangents, sums)
            if pair in tangent.replans
            for point, weight in zip(tangent.move.points, tangent.move.weights)
        ]
        for step, weights in self._walk(source, is_real):
            for total, weight, planner, probes in trials:
                for sets, plan in filter(None, [self._live(step, planner, probes)]):
                    losses = weights.index_select(1, sets).mul_(plan.values(step.mark.factors, 1))
                    found = losses.unflatten(2, (SCRAMBLES, -1)).sum(-1).transpose(0, 1)
                    total.index_add_(0, sets, found.double(), alpha=weight)
        return self._slopes(tangents, sums.cpu().numpy())

    def _planner(self, market: Market) -> Planner:
        return Planner(market, self._engine.case.grid, has_residuals=True)

    def _source(self, paths: range) -> tuple[Source, Tensor]:
        padded, is_real = grouped(paths, self._device)
        return self._engine.source(padded, Purpose.TRAINING, self._job.base.settings.seed), is_real

    def _walk(self, source: Source, is_real: Tensor) -> Iterator[tuple[Step, Tensor]]:
        losses = LossWeights(self._engine, is_real)
        return ((step, losses.of(step)) for step in steps(self._engine, source))

    def _live(self, step: Step, planner: Planner, channel: Probes) -> tuple[Tensor, LinearPlan] | None:
        """The netting sets that still have flows in it, if any, and their plan."""
        sets, plan = cast(LinearPlan, step.mark.plan(planner, channel.book)[0]).live()
        if not len(sets):
            return None
        return torch.tensor(channel.parent[sets], device=self._device), CubeSlice((plan,), self._device).plans[0]

    def _slopes(self, tangents: Sequence[Tangent], sums: Floats) -> list[Slopes]:
        return [
            Slopes(np.full(len(own.sets), own.move.quote), own.sets, total[own.sets] * self._job.rerun_scale)
            for own, total in zip(tangents, sums)
        ]


def _by_group(values: Tensor) -> Tensor:
    return values.unflatten(1, (SCRAMBLES, -1)).transpose(0, 1)


def _chained(plan: LinearPlan, factors: Factors, weights: Tensor, changes: list[tuple[Rows, Tensor]]) -> Tensor:
    """[scramble, set, side, move]: weights[set, side, path] x the value's slope in each variable x its change."""

    def slopes(rows: Rows) -> Tensor:
        return _by_group((weights * plan.combined(rows(), factors.fraction, 1)[0, :, None]).flatten(0, 1))

    (rows, first), *others = changes
    total = slopes(rows) @ _by_group(first).mT
    felt = torch.stack([own.any(1) for _, own in others])  # most moves leave a currency's rates as they are
    moves = felt.any(0).nonzero()[:, 0]
    more = total.new_zeros(*total.shape[:2], len(moves))
    for (rows, own), is_felt in zip(others, felt.any(1).tolist()):
        if is_felt:
            more.baddbmm_(slopes(rows), _by_group(own.index_select(0, moves)).mT)
    return total.index_add_(2, moves, more).unflatten(1, weights.shape[:2])


def _variables(
    plan: LinearPlan, factors: Factors, moved: Sequence[Factors], log_discounts: Sequence[Tensor]
) -> Iterator[tuple[Rows, Tensor]]:
    """For a plan of one channel: each variable's Rows, and its values in the moved markets. FX comes first."""
    channel = int(plan.currency[0])
    base, leg = [channel] * 2 if plan.pairs is None else plan.pairs[:, channel].tolist()
    fx = torch.stack([own.fx[base] for own in moved])
    yield partial(plan.rows, factors), fx.log_() + torch.stack([*log_discounts])
    grown = replace(plan, constant=torch.ones_like(plan.constant)).rows(factors)
    for (kind, _), exponents, *sources in zip(plan.variables, plan.exponents.T, *map(plan.sources, moved)):
        points = torch.stack([own[leg if is_of_leg(kind) else base] for own in sources])
        if kind.startswith("cross"):
            points -= torch.stack([own[leg] for own in sources])
        yield partial(torch.mul, grown, exponents[:, None]), points
