"""Values the probes against the netting sets' loss weights, on one device."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.pricing.cube import CubeSlice
from hiersim_dist.sensitivity.blocks import grouped
from hiersim_dist.sensitivity.credit_risk import CreditRisk
from hiersim_dist.sensitivity.probes import FEW, Probes
from hiersim_dist.sensitivity.spec import RiskSpec, Slopes, Weighed
from hiersim_dist.sensitivity.steps import LossWeights, Mark, steps
from hiersim_dist.sensitivity.weighing import weighed
from hiersim_dist.simulation.streams import SCRAMBLES, Purpose
from hiersim_dist.xva.engine import Engine
from hiersim_dist.xva.planner import Planner


class Probing:
    def __init__(self, job: RiskSpec, engine: Engine) -> None:
        self._job, self._device, self._engine = job, engine.device, engine
        self._planner = Planner(job.market, job.base.case.grid, has_residuals=True)
        self._cubes: dict[Hashable, CubeSlice] = {}  # if the probes are few

    @cached_property
    def _probes(self) -> dict[int | None, list[tuple[Probes, Tensor, Tensor, int]]]:
        """For the whole book and for each margin group: (probes, their parents, their rows in the sums, their list)."""
        job, found = self._job, dict[int | None, list[tuple[Probes, Tensor, Tensor, int]]]()
        for group, margin in [(None, None), *enumerate(job.base.case.margins)]:
            found[group] = []
            for number, whole in enumerate([*job.shares, *job.slopes]):
                own = replace(whole, target=np.arange(len(whole.target)))
                if len((own := own.within(margin.sets) if margin else own).parent):
                    parents, rows = (torch.tensor(each, device=self._device) for each in (own.parent, own.target))
                    found[group].append((own, parents, rows, number))
        return found

    def __call__(self, credits: Sequence[int], paths: range) -> Weighed:
        """The paths go as one block, so that a step's plans need not be kept. The `credits` share the walk."""
        job, engine = self._job, self._engine
        padded, is_real = grouped(paths, self._device)
        source, sides = engine.source(padded, Purpose.TRAINING, job.base.settings.seed), list(engine.case.sides)
        sums = [
            torch.zeros(len(own.parent), len(sides), groups, dtype=torch.float64, device=self._device)
            for every, groups in [(job.shares, 1), (job.slopes, SCRAMBLES)]
            for own in every
        ]
        losses, credit_risk = LossWeights(engine, is_real), CreditRisk(job, credits, self._device)
        for step in credit_risk.beside(steps(engine, source), padded, is_real):
            weights = losses.of(step)
            for cover in step.covers():
                sets = engine.margining.agreements[cover.group].sets
                covered = weights[:, sets].mul_(-cover.share)
                if cover.mark:
                    self._weigh(cover.group, cover.mark, covered, sums)
                else:
                    weights[:, sets] += covered
            self._weigh(None, step.mark, weights, sums)
        found = [own.cpu().numpy() for own in sums]
        shares = np.zeros((len(job.book), len(sides)))
        for own, each in zip(job.shares, found):
            shares[own.target] += each[..., 0]
        slopes = [Slopes(own.target, own.parent, each) for own, each in zip(job.slopes, found[len(job.shares) :])]
        totals = torch.stack([future.total.sum(1, dtype=torch.float64) for future in losses.futures.values()], 1)
        return Weighed(totals.cpu().numpy(), shares, slopes + credit_risk.slopes())

    def _weigh(self, group: int | None, mark: Mark, weights: Tensor, sums: list[Tensor]) -> None:
        for probes, parent, rows, number in self._probes[group]:
            if (cube := self._cubes.get(key := (group, number, mark.name))) is None:
                cube = CubeSlice(mark.plan(self._planner, probes.book), self._device)
                if sum(map(len, sums)) <= 2 * FEW:
                    self._cubes[key] = cube
            for plan in cube.plans:
                found = weighed(plan, mark.factors, weights, parent, groups=sums[number].shape[2])
                sums[number].index_add_(0, rows, found)
