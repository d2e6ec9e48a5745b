"""The CVA's labels, for a network by client and for the paper's network on the joint state.

With `mirror`, each step subtracts (v(z) - v(-z)) / 2, where v is that step's expected loss plus the next
date's network under the normals z. It is odd in z, so its mean is zero however poor the network is.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.learning.interface import Models
from hiersim_dist.learning.model import Model
from hiersim_dist.learning.rows import Rows
from hiersim_dist.simulation.joint import JointDefaults, RunningLabels
from hiersim_dist.xva.features import Features
from hiersim_dist.xva.scene import Period, Scene
from hiersim_dist.xva.trajectory import DRAWS, Step, Trajectory
from hiersim_dist.xva.workbench import Workbench


class ClientLabels:
    """A netting set's label is its mean loss over the draws in which its client is alive, weighted by them.

    The bank's default is never drawn, but integrated out.
    """

    def __init__(self, bench: Workbench, trajectory: Trajectory, side: str) -> None:
        self._trajectory, self._engine, self._features, self._side = trajectory, bench.engine, bench.features, side
        settings, self._of_clients = bench.settings, bench.engine.case.sides[side].sign > 0
        self._draws, self._mirror = settings.draws_a_path, settings.mirror
        self._counts = self._count_every_draw() if self._of_clients and settings.sampling == "iid" else None
        self._later: Rows | None = None

    def _count_every_draw(self) -> Tensor:
        """[date, client, path]: defaults so far."""
        dates = self._trajectory.default_dates(draws=self._draws, stratified=False).permute(1, 2, 0)
        counts = torch.zeros(self._engine.steps + 2, *dates.shape[1:], device=dates.device)
        for part in dates.split(64):
            counts.scatter_add_(0, part.long(), counts.new_ones(()).expand(part.shape))
        return counts.cumsum_(0)

    def _alive(self, scene: Scene) -> Tensor:
        """[netting set, path]: the share of draws in which the client is alive."""
        if not self._of_clients:
            return torch.ones_like(scene.mtm)
        if self._counts is None:
            paths, probability = self._trajectory.shard.paths, self._engine.default_probability(scene.state)
            dead = launch.default_counts(
                paths, probability, draws=self._draws, stream=DRAWS, seed=self._trajectory.seed
            )
        else:
            dead = self._counts[scene.state.step]
        return self._engine.by_set((self._draws - dead).div_(self._draws))

    def rows(self, target: str, step: Step, *, now: Models, later: Models) -> Rows:
        if step.date == 0:
            return self._trajectory.today(self._side)
        alive, case, features = self._alive(step.now), self._engine.case, self._features
        if later:
            assert self._later is not None
            period, is_drawn = step.taken[1][self._side], case.labels == "defaults" and self._of_clients
            launch.roll_back(
                labels := self._later.labels.clone(),
                (period.discount, period.loss, period.expected, period.carry),
                alive=(alive, self._later.weights) if is_drawn else None,
                timed=case.within_step,
            )
            if self._mirror:
                scene, mirrored = step.mirrored[0], step.mirrored[1][self._side]
                taken = later[target].rough(self._later.features, self._later.own)
                other = later[target].rough(features.shared(scene), features.own(scene, self._side))
                odd = torch.addcmul(period.expected, period.carry, taken)
                odd.sub_(mirrored.expected).addcmul_(mirrored.carry, other, value=-1)
                labels.sub_(odd, alpha=0.5)
        else:
            labels = torch.zeros_like(alive)
        self._later = Rows(
            features.shared(step.now), labels, alive, self._trajectory.shard.batch, features.own(step.now, self._side)
        )
        return self._later


class JointLabels:
    """A row for each default state of each path: its draws' mean label, weighted by their number."""

    def __init__(self, bench: Workbench, trajectory: Trajectory, side: str) -> None:
        self._trajectory, self._engine, self._features, self._side = trajectory, bench.engine, bench.features, side
        settings, self._mirror = bench.settings, bench.settings.mirror
        dates = trajectory.default_dates(draws=settings.draws_a_path, stratified=settings.sampling == "stratified")
        self._joint = JointDefaults(dates, self._engine.steps)
        self._running = RunningLabels(self._joint)  # in today's money, so that a sum needs no rolling back
        self._integrated = torch.zeros_like(trajectory.todays_labels[side])

    def _of_survivors(self, values: Tensor, path: Tensor, alive: Tensor) -> Tensor:
        return (self._engine.by_client(values).index_select(1, path) * alive).sum(0)

    def _one_step_value(
        self, later: Model, after: Scene, periods: dict[str, Period], path: Tensor, alive: Tensor
    ) -> Tensor:
        period = periods[self._side]
        value = period.discount[path] * later(self._features.joint(after, path, alive))[0]
        return value + self._of_survivors(period.expected, path, alive)

    def rows(self, target: str, step: Step, *, now: Models, later: Models) -> Rows:
        if step.date == 0:
            return self._trajectory.today(self._side)
        running, discount = self._running, step.now.state.log_discount.exp()
        by_defaults = self._engine.case.labels == "defaults"
        if later:
            period = step.taken[1][self._side]
            losses = self._engine.by_client(period.loss) * discount if by_defaults else None
            running.go_back(self._joint.moves(step.date + 1), losses)
            self._integrated = torch.addcmul(period.expected, period.carry, self._integrated)
        nodes = running.occupied()
        (path, alive), counts = self._joint.rows(nodes), running.counts[nodes]
        if later and by_defaults and self._engine.case.within_step:
            running.add(nodes, self._of_survivors(period.timing(), path, alive) * discount[path])
        if later and self._mirror:
            taken, mirrored = (
                self._one_step_value(later[target], *way, path, alive) for way in (step.taken, step.mirrored)
            )
            running.add(nodes, (mirrored - taken) * discount[path] / 2)
        labels = (running.totals[nodes] / counts).float() / discount[path]
        if not by_defaults:
            labels += self._of_survivors(self._integrated, path, alive)
        features = self._features.joint(step.now, path, alive)
        return Rows(features, labels[None], counts.float()[None], self._trajectory.shard.batch[path])


def unmerged_rows(
    trajectory: Trajectory, features: Features, *, draws: int, steps: list[int]
) -> Iterator[tuple[int, Rows]]:
    """The paper's own rows at these dates: one for each iid draw."""
    engine, shard = trajectory.engine, trajectory.shard
    dates = trajectory.default_dates(draws=draws, stratified=False).flatten(0, 1).T.contiguous()
    path = torch.arange(len(shard.paths), device=engine.device).repeat_interleave(draws)
    losses = torch.zeros(dates.shape, device=engine.device)  # by client, if it is alive now
    for date in range(engine.steps, min(steps) - 1, -1):
        step = trajectory.step(date)
        if not step.is_last:
            period = step.taken[1]["cva"]
            losses = torch.where(
                dates == date + 1, engine.by_client(period.loss)[:, path], losses * period.discount[path]
            )
            if engine.case.within_step:
                losses += engine.by_client(period.timing())[:, path] * (dates > date)
        if date in steps:
            labels, joint = losses.sum(0, keepdim=True), features.joint(step.now, path, dates > date)
            yield date, Rows(joint, labels, torch.ones_like(labels), shard.batch[path])
