"""One worker's paths and draws, block by block."""

from torch import Tensor

from hiersim_dist.learning.interface import Models
from hiersim_dist.learning.rows import Rows, Shard
from hiersim_dist.simulation.joint import MAX_PATHS
from hiersim_dist.xva.exposure import ExposureMeter
from hiersim_dist.xva.exposure_sums import ExposureSums
from hiersim_dist.xva.metric import Labels
from hiersim_dist.xva.spec import XvaSpec
from hiersim_dist.xva.trajectory import Step, Trajectory
from hiersim_dist.xva.workbench import Workbench

_DRAWS_AT_ONCE = 1 << 25


class XvaSample:
    def __init__(self, job: XvaSpec, bench: Workbench, bounds: Tensor, shard: Shard) -> None:
        engine, settings, size = bench.engine, job.settings, bench.engine.block
        # The draws that a block makes together.
        at_once = 0 if settings.per_client and settings.sampling == "stratified" else job.draws
        if at_once := max(at_once, settings.joint_draws_a_path * bool(job.joint_tables)):
            size = max(1, min(size, MAX_PATHS, _DRAWS_AT_ONCE // (max(at_once, job.steps) * engine.clients)))
        self._meter, stride = ExposureMeter(engine, bounds), job.stride(len(shard.paths))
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
        parts = []
        for number, (block, labels) in enumerate(zip(self._blocks, self._labels[target])):
            if target == self._targets[0]:
                self._steps[number] = block.step(step)
            own = self._steps.pop(number) if target == self._targets[-1] else self._steps[number]
            parts.append(labels.rows(target, own, now=now, later=later))
        return parts
