"""One worker's paths and draws, block by block."""

from __future__ import annotations

from typing import TYPE_CHECKING

import torch

from hiersim_dist.learning.model import Model
from hiersim_dist.learning.rows import Rows, Shard
from hiersim_dist.simulation.joint import MAX_PATHS
from hiersim_dist.xva.capital import CapitalLabels
from hiersim_dist.xva.cva import ClientLabels, JointLabels
from hiersim_dist.xva.exposure import ExposureMeter
from hiersim_dist.xva.exposure_sums import ExposureSums
from hiersim_dist.xva.trajectory import Leg, Trajectory

if TYPE_CHECKING:
    from hiersim_dist.learning.interface import Models
    from hiersim_dist.xva.process import XvaProcess

_DRAWS_AT_ONCE = 1 << 25


class XvaSample:
    def __init__(self, process: XvaProcess, shard: Shard) -> None:
        job, engine, settings = process.job, process.engine, process.job.settings
        stratified, size = settings.sampling == "stratified", engine.block
        at_once = 0 if settings.per_client and stratified else job.draws  # draws that a block makes together
        at_once = max(at_once, job.joint_draws * ("fva" in job.targets))
        if at_once:
            size = max(1, min(size, MAX_PATHS, _DRAWS_AT_ONCE // (max(at_once, job.steps) * engine.clients)))
        self._meter = ExposureMeter(engine, process.histogram_bounds, seed=settings.seed)
        stride = job.stride(len(shard.paths))
        self._blocks = [
            Trajectory(engine, b, self._meter, stride=stride, seed=settings.seed) for b in shard.blocks(size)
        ]
        labels = ClientLabels if settings.per_client else JointLabels
        self._cva = [
            labels(block, process.features, draws=job.draws, stratified=stratified, mirror=bool(settings.mirror))
            for block in self._blocks
        ]
        self._capital = [CapitalLabels(block, process) for block in self._blocks if "fva" in job.targets]
        self._legs: list[Leg] = []

    def statistics(self) -> ExposureSums:
        return self._meter.sums()

    def rows(self, target: str, step: int, *, now: Models, later: Models) -> Rows:
        if target == "cva":
            return self._cva_rows(step, later.get("cva"))
        if target == "fva":
            for capital in self._capital:
                capital.enter(self._legs.pop(0), now=now, later=later)
        return Rows.join([capital.rows(target) for capital in self._capital])

    def _cva_rows(self, step: int, later: Model | None) -> Rows:
        parts = []
        for block, cva in zip(self._blocks, self._cva):
            leg = block.leg(step)
            if self._capital:
                self._legs.append(leg)
            if step:
                parts.append(cva.rows(leg, later))
        return Rows.join(parts) if step else self._today()

    def _today(self) -> Rows:
        """Every learner's date 0 is the summary's CVA: by netting set, with the defaults integrated out."""
        labels = torch.cat([block.todays_labels for block in self._blocks], 1)
        batch = torch.cat([block.shard.batch for block in self._blocks])
        return Rows(labels[:0], labels, torch.ones_like(labels), batch)
