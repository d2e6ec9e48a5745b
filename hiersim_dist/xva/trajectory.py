"""A block of training paths, simulated forward once and then read backward."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.learning.rows import Shard
from hiersim_dist.simulation.streams import Purpose, stream
from hiersim_dist.xva.engine import Engine, Period, Scene, Snapshot
from hiersim_dist.xva.exposure import ExposureMeter

DRAWS = stream(Purpose.TRAINING, draws=True)


class Trajectory:
    """Keeps every stride-th snapshot. The cube is never stored: each date is priced when it is asked for."""

    def __init__(self, engine: Engine, shard: Shard, meter: ExposureMeter, *, stride: int, seed: int) -> None:
        self.engine, self.shard, self.seed, self._stride = engine, shard, seed, stride
        self._snapshots: dict[int, Snapshot] = {}
        self._later: Scene | None = None
        self.todays_labels = meter.measure(shard.paths, self._keep)

    def _keep(self, scene: Scene) -> None:
        if scene.state.step % self._stride == 0:
            self._snapshots[scene.state.step] = scene.snapshot

    def normals(self, step: int) -> Tensor:
        return self.engine.normals(self.shard.paths, step=step, stream=stream(Purpose.TRAINING), seed=self.seed)

    def leg(self, step: int) -> "Leg":
        """Call with each step in turn, from the last: later dates are forgotten."""
        for missing in range(max(kept for kept in self._snapshots if kept <= step), step):
            self._snapshots[missing + 1] = self.engine.advance(self._snapshots[missing], self.normals(missing)).snapshot
        leg = Leg(self, self.engine.price(self._snapshots.pop(step), ahead=True), self._later)
        self._later = leg.now
        return leg

    def default_dates(self, *, draws: int, stratified: bool) -> Tensor:
        """[path, draw, client]. Call before the first `leg`."""
        states = [self._snapshots[0].state]
        for step in range(self.engine.steps):
            kept = self._snapshots.get(step + 1)
            states.append(kept.state if kept else self.engine.simulator.step(states[-1], self.normals(step))[0])
        probability = torch.stack([self.engine.default_probability(state) for state in states])
        paths = self.shard.paths
        return launch.default_dates(
            paths, probability, draws=draws, stratified=stratified, stream=DRAWS, seed=self.seed
        )


@dataclass
class Leg:
    """One date and the step that follows it, as taken and as mirrored."""

    trajectory: Trajectory
    now: Scene
    after: Scene | None  # None at the horizon

    @property
    def step(self) -> int:
        return self.now.state.step

    @property
    def is_last(self) -> bool:
        return self.after is None

    @cached_property
    def taken(self) -> tuple[Scene, Period]:
        assert self.after is not None and self.after.state.step == self.step + 1
        return self.after, self.trajectory.engine.period(self.now, self.after)

    @cached_property
    def mirrored(self) -> tuple[Scene, Period]:
        engine = self.trajectory.engine
        after = engine.advance(self.now.snapshot, self.trajectory.normals(self.step), -1.0, ahead=True)
        return after, engine.period(self.now, after)
