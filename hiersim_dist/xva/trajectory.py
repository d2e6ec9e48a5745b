"""A block of training paths, simulated forward once and then read backward."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.learning.rows import Rows, Shard
from hiersim_dist.simulation.simulator import Shocks
from hiersim_dist.simulation.streams import Purpose, stream
from hiersim_dist.xva.engine import Engine
from hiersim_dist.xva.exposure import ExposureMeter
from hiersim_dist.xva.scene import Period, Scene, Snapshot

DRAWS = stream(Purpose.TRAINING, draws=True)


def todays_rows(shard: Shard, losses: Tensor) -> Rows:
    """Every learner's date 0 is the summary's value: by netting set, with the defaults integrated out."""
    return Rows(losses[:0], losses, torch.ones_like(losses), shard.batch)


class Trajectory:
    """Keeps every stride-th snapshot. The cube is never stored: each date is priced when it is asked for."""

    def __init__(
        self,
        engine: Engine,
        shard: Shard,
        meter: ExposureMeter,
        *,
        sides: Sequence[str],
        ahead: bool,
        stride: int,
        seed: int,
    ) -> None:
        self.engine, self.shard, self.seed, self._stride = engine, shard, seed, stride
        self._snapshots: dict[int, Snapshot] = {}
        self.sides, self.ahead = sides, ahead
        self.shared: dict[type, Any] = {}  # labels that serve several metrics
        self._later: Scene | None = None
        self._source = engine.source(shard.paths, Purpose.TRAINING, seed)
        self.todays_labels = meter.measure(self._source, self._keep)

    def _keep(self, scene: Scene) -> None:
        if scene.state.step % self._stride == 0:
            self._snapshots[scene.state.step] = scene.snapshot

    def shocks(self, step: int) -> Shocks:
        return self.engine.simulator.shocks(self._source, step)

    def today(self, side: str) -> Rows:
        return todays_rows(self.shard, self.todays_labels[side])

    def step(self, step: int) -> "Step":
        """Call with each step in turn, from the last: later dates are forgotten."""
        for missing in range(max(kept for kept in self._snapshots if kept <= step), step):
            self._snapshots[missing + 1] = self.engine.next_snapshot(self._snapshots[missing], self.shocks(missing))
        found = Step(self, self.engine.price(self._snapshots.pop(step), ahead=self.ahead), self._later)
        self._later = found.now
        return found

    def default_dates(self, *, draws: int, stratified: bool) -> Tensor:
        """[path, draw, client]. Call before the first `step`."""
        states = [self._snapshots[0].state]
        for step in range(self.engine.steps):
            kept = self._snapshots.get(step + 1)
            states.append(kept.state if kept else self.engine.simulator.step(states[-1], self.shocks(step))[0])
        probability = torch.stack([self.engine.default_probability(state) for state in states])
        paths = self.shard.paths
        return launch.default_dates(
            paths, probability, draws=draws, stratified=stratified, stream=DRAWS, seed=self.seed
        )


@dataclass
class Step:
    """One date and the step that follows it, as taken and as mirrored."""

    trajectory: Trajectory
    now: Scene
    after: Scene | None  # None at the horizon

    @property
    def date(self) -> int:
        return self.now.state.step

    @property
    def is_last(self) -> bool:
        return self.after is None

    @cached_property
    def _shocks(self) -> Shocks:
        return self.trajectory.shocks(self.date)

    @cached_property
    def taken(self) -> tuple[Scene, dict[str, Period]]:
        assert self.after is not None and self.after.state.step == self.date + 1
        return self.after, self.trajectory.engine.periods(
            self.now, self.after, self.trajectory.sides, shocks=self._shocks
        )

    @cached_property
    def mirrored(self) -> tuple[Scene, dict[str, Period]]:
        engine = self.trajectory.engine
        after = engine.advance(self.now.snapshot, self._shocks, -1.0, ahead=self.trajectory.ahead)
        return after, engine.periods(self.now, after, self.trajectory.sides, sign=-1.0)
