"""One worker's paths and draws, block by block."""

import torch
from torch import Tensor

from hiersim_dist.blocks import FEWEST_PATHS, BlockTooLargeError, free_bytes, halved
from hiersim_dist.learning.interface import Models
from hiersim_dist.learning.rows import Rows, Shard
from hiersim_dist.simulation.joint import MAX_PATHS
from hiersim_dist.simulation.streams import SCRAMBLES, Purpose
from hiersim_dist.xva.engine import Engine
from hiersim_dist.xva.exposure import ExposureMeter
from hiersim_dist.xva.exposure_sums import ExposureSums
from hiersim_dist.xva.metric import Labels
from hiersim_dist.xva.spec import XvaSpec
from hiersim_dist.xva.trajectory import Step, Trajectory, todays_rows
from hiersim_dist.xva.workbench import Workbench


def training_block(job: XvaSpec, engine: Engine, paths: int) -> int:
    """Returns how many of a worker's paths are worked on together."""
    needs = job.training_memory(paths)
    if engine.device.type == "cuda":
        size = needs.footprint().block(free_bytes(engine.device))
    else:
        size = needs.within_draws(engine.block)
    size = min(size, paths, MAX_PATHS if needs.draws_together else paths)
    for _ in range(job.halvings):
        size = min(size, halved(size))
    return size


class XvaSample:
    def __init__(self, job: XvaSpec, bench: Workbench, bounds: Tensor, shard: Shard, *, size: int) -> None:
        """Simulates the shard in blocks of `size` paths."""
        engine, settings, self._size = bench.engine, job.settings, size
        is_kept = shard.paths // SCRAMBLES % (settings.regress_every or 1) == 0
        is_kept[0] |= ~is_kept.any()
        shard, others = (Shard(shard.paths[which], shard.batches) for which in (is_kept, ~is_kept))
        self._meter, stride = ExposureMeter(engine, bounds), job.stride(len(shard.paths))
        self._only_today = [  # the paths that no later date learns from
            (block, self._meter.measure(engine.source(block.paths, Purpose.TRAINING, settings.seed)))
            for block in others.blocks(size)
            if len(block.paths)
        ]
        self._blocks = [
            Trajectory(
                engine,
                block,
                self._meter,
                sides=bench.sides,
                ahead=bench.needs_ahead,
                stride=stride,
                seed=settings.seed,
            )
            for block in shard.blocks(size)
        ]
        self._targets, self._labels = job.targets, dict[str, list[Labels]]()
        for metric in job.metrics:
            self._labels |= dict.fromkeys(metric.targets, [metric.labels(bench, block) for block in self._blocks])
        self._steps: dict[int, Step] = {}  # by block, until the date's last target has read it

    def statistics(self) -> ExposureSums:
        return self._meter.sums()

    def rows(self, target: str, step: int, *, now: Models, later: Models) -> Rows:
        return Rows.join(self.blocks(target, step, now=now, later=later))

    def blocks(self, target: str, step: int, *, now: Models, later: Models) -> list[Rows]:
        try:
            return self._rows_by_block(target, step, now, later)
        except torch.OutOfMemoryError as error:
            if self._size <= FEWEST_PATHS:
                raise
            # A block's labels carry on from the later dates, so it cannot be cut here.
            cause = f"a GPU ran out of memory in a block of {self._size:,} paths at date {step}"
            raise BlockTooLargeError(f"{cause}.\n{error}") from None

    def _rows_by_block(self, target: str, step: int, now: Models, later: Models) -> list[Rows]:
        parts = []
        for number, (block, labels) in enumerate(zip(self._blocks, self._labels[target])):
            if target == self._targets[0]:
                self._steps[number] = block.step(step)
            own = self._steps.pop(number) if target == self._targets[-1] else self._steps[number]
            parts.append(labels.rows(target, own, now=now, later=later))
        if step or not self._only_today or target not in self._only_today[0][1]:
            return parts
        rows = Rows.join(parts + [todays_rows(block, losses[target]) for block, losses in self._only_today])
        order = rows.batch.argsort(stable=True)
        return [Rows(rows.features, rows.labels[:, order], rows.weights, rows.batch[order])]
