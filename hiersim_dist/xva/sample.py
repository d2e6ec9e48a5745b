"""One worker's paths and draws, block by block."""

from __future__ import annotations

from typing import TYPE_CHECKING

import torch

from hiersim_dist.learning.rows import Rows, Shard
from hiersim_dist.simulation.joint import MAX_PATHS
from hiersim_dist.xva.cva import ClientLabels, JointLabels
from hiersim_dist.xva.exposure import ExposureMeter
from hiersim_dist.xva.exposure_sums import ExposureSums
from hiersim_dist.xva.trajectory import Trajectory

if TYPE_CHECKING:
    from hiersim_dist.learning.interface import Models
    from hiersim_dist.xva.process import XvaProcess

_DRAWS_AT_ONCE = 1 << 25


class XvaSample:
    def __init__(self, process: XvaProcess, shard: Shard) -> None:
        job, engine, settings = process.job, process.engine, process.job.settings
        stratified, size = settings.sampling == "stratified", engine.block
        if not (settings.per_client and stratified):  # then a block's draws are all made at once
            size = max(
                1, min(size, MAX_PATHS, _DRAWS_AT_ONCE // (max(job.draws, job.steps) * engine.clients))
            )
        self._meter = ExposureMeter(engine, process.histogram_bounds, seed=settings.seed)
        stride = job.stride(len(shard.paths))
        self._blocks = [
            Trajectory(engine, b, self._meter, stride=stride, seed=settings.seed) for b in shard.blocks(size)
        ]
        labels = ClientLabels if settings.per_client else JointLabels
        self._cva = [
            labels(
                block, process.features, draws=job.draws, stratified=stratified, mirror=bool(settings.mirror)
            )
            for block in self._blocks
        ]

    def statistics(self) -> ExposureSums:
        return self._meter.sums()

    def rows(self, target: str, step: int, *, now: Models, later: Models) -> Rows:
        if step == 0:
            return self._today()
        return Rows.join(
            [cva.rows(block.leg(step), later.get("cva")) for block, cva in zip(self._blocks, self._cva)]
        )

    def _today(self) -> Rows:
        """Every learner's date 0 is the summary's CVA: by netting set, with the defaults integrated out."""
        labels = torch.cat([block.todays_labels for block in self._blocks], 1)
        batch = torch.cat([block.shard.batch for block in self._blocks])
        return Rows(labels[:0], labels, torch.ones_like(labels), batch)
