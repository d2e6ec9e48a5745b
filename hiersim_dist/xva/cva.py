"""The CVA's labels, for a network by client and for the paper's network on the joint state.

With `mirror`, each step subtracts (v(z) - v(-z)) / 2, where v is that step's expected loss plus the next
date's network under the normals z. It is odd in z, so its mean is zero however poor the network is.
"""

from collections.abc import Iterator

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.learning.model import Model
from hiersim_dist.learning.rows import Rows
from hiersim_dist.simulation.joint import JointDefaults, RunningLabels
from hiersim_dist.xva.engine import Period, Scene
from hiersim_dist.xva.features import Features
from hiersim_dist.xva.trajectory import DRAWS, Leg, Trajectory


class ClientLabels:
    """A netting set's label is its mean loss over the draws in which its client is alive, weighted by them."""

    def __init__(
        self, trajectory: Trajectory, features: Features, *, draws: int, stratified: bool, mirror: bool
    ) -> None:
        self._trajectory, self._engine, self._features = trajectory, trajectory.engine, features
        self._draws, self._mirror = draws, mirror
        self._counts = None if stratified else self._count_every_draw()
        self._labels = torch.zeros_like(trajectory.todays_labels)

    def _count_every_draw(self) -> Tensor:
        """[date, client, path]: defaults so far."""
        dates = self._trajectory.default_dates(draws=self._draws, stratified=False).permute(1, 2, 0)
        counts = torch.zeros(self._engine.steps + 2, *dates.shape[1:], device=dates.device)
        for part in dates.split(64):
            counts.scatter_add_(0, part.long(), counts.new_ones(()).expand(part.shape))
        return counts.cumsum_(0)

    def _alive(self, scene: Scene) -> Tensor:
        """[netting set, path]: the share of draws in which the client is alive."""
        if self._counts is None:
            paths, probability = self._trajectory.shard.paths, self._engine.default_probability(scene.state)
            dead = launch.default_counts(
                paths, probability, draws=self._draws, stream=DRAWS, seed=self._trajectory.seed
            )
        else:
            dead = self._counts[scene.state.step]
        return self._engine.by_set((self._draws - dead).div_(self._draws))

    def _one_step_value(self, later: Model, after: Scene, period: Period) -> Tensor:
        return torch.addcmul(period.expected, period.carry, self._features.terms(later, after))

    def rows(self, leg: Leg, later: Model | None) -> Rows:
        alive = self._alive(leg.now)
        if later is not None:
            after, period = leg.taken
            if self._engine.case.labels == "defaults":
                surviving = self._alive(after).div_(alive.clamp_min(1e-30))
                self._labels = torch.lerp(period.loss, self._labels * period.discount, surviving)
            else:
                self._labels = torch.addcmul(period.expected, period.carry, self._labels)
            if self._mirror:
                odd = self._one_step_value(later, *leg.taken) - self._one_step_value(later, *leg.mirrored)
                self._labels.sub_(odd, alpha=0.5)
        shared, own = self._features.shared(leg.now), self._features.own(leg.now)
        return Rows(shared, self._labels, alive, self._trajectory.shard.batch, own)


class JointLabels:
    """A row for each default state of each path: its draws' mean label, weighted by their number."""

    def __init__(
        self, trajectory: Trajectory, features: Features, *, draws: int, stratified: bool, mirror: bool
    ) -> None:
        self._trajectory, self._engine, self._features, self._mirror = (
            trajectory,
            trajectory.engine,
            features,
            mirror,
        )
        dates = trajectory.default_dates(draws=draws, stratified=stratified)
        self._joint = JointDefaults(dates, self._engine.steps)
        self._running = RunningLabels(self._joint)  # in today's money, so that a sum needs no rolling back
        self._integrated = torch.zeros_like(trajectory.todays_labels)

    def _of_survivors(self, values: Tensor, path: Tensor, alive: Tensor) -> Tensor:
        return (self._engine.by_client(values).index_select(1, path) * alive).sum(0)

    def _one_step_value(self, later: Model, after: Scene, period: Period, path: Tensor, alive: Tensor) -> Tensor:
        value = period.discount[path] * later(self._features.joint(after, path, alive))[0]
        return value + self._of_survivors(period.expected, path, alive)

    def rows(self, leg: Leg, later: Model | None) -> Rows:
        running, discount = self._running, leg.now.state.log_discount.exp()
        by_defaults = self._engine.case.labels == "defaults"
        if later is not None:
            period = leg.taken[1]
            losses = self._engine.by_client(period.loss) * discount if by_defaults else None
            running.go_back(self._joint.moves(leg.step + 1), losses)
            self._integrated = torch.addcmul(period.expected, period.carry, self._integrated)
        nodes = running.occupied()
        (path, alive), counts = self._joint.rows(nodes), running.counts[nodes]
        if later is not None and self._mirror:
            taken, mirrored = (self._one_step_value(later, *side, path, alive) for side in (leg.taken, leg.mirrored))
            running.add(nodes, (mirrored - taken) * discount[path] / 2)
        labels = (running.totals[nodes] / counts).float() / discount[path]
        if not by_defaults:
            labels += self._of_survivors(self._integrated, path, alive)
        features = self._features.joint(leg.now, path, alive)
        return Rows(features, labels[None], counts.float()[None], self._trajectory.shard.batch[path])


def unmerged_rows(
    trajectory: Trajectory, features: Features, *, draws: int, steps: list[int]
) -> Iterator[tuple[int, Rows]]:
    """The paper's own rows at these dates: one for each iid draw."""
    engine, shard = trajectory.engine, trajectory.shard
    dates = trajectory.default_dates(draws=draws, stratified=False).flatten(0, 1).T.contiguous()
    path = torch.arange(len(shard.paths), device=engine.device).repeat_interleave(draws)
    losses = torch.zeros(dates.shape, device=engine.device)  # by client, if it is alive now
    for step in range(engine.steps, min(steps) - 1, -1):
        leg = trajectory.leg(step)
        if not leg.is_last:
            period = leg.taken[1]
            losses = torch.where(
                dates == step + 1, engine.by_client(period.loss)[:, path], losses * period.discount[path]
            )
        if step in steps:
            labels = losses.sum(0, keepdim=True)
            yield (
                step,
                Rows(
                    features.joint(leg.now, path, dates > step),
                    labels,
                    torch.ones_like(labels),
                    shard.batch[path],
                ),
            )
