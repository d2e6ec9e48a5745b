"""An XVA job on one device: its learners, its training sample, and its values on fresh paths."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.blocks import halving
from hiersim_dist.kernels import launch
from hiersim_dist.learning.interface import Models, ModelsAt
from hiersim_dist.learning.learner import Learner
from hiersim_dist.learning.rows import Rows, Shard
from hiersim_dist.simulation.streams import Purpose, stream
from hiersim_dist.validation.samples import Request, Samples
from hiersim_dist.xva.book_values import BookValues
from hiersim_dist.xva.exposure import ExposureMeter, histogram_bounds
from hiersim_dist.xva.exposure_sums import ExposureSums
from hiersim_dist.xva.inner import FreshStates, InnerPaths
from hiersim_dist.xva.labels.default_loss import unmerged_rows
from hiersim_dist.xva.learners import paper_learner
from hiersim_dist.xva.sample import XvaSample, training_block
from hiersim_dist.xva.scene import Scene
from hiersim_dist.xva.spec import XvaSpec
from hiersim_dist.xva.trajectory import Trajectory
from hiersim_dist.xva.workbench import Workbench

_PROFILE_DRAWS, _VALIDATION_DRAWS = 2, 16


def _inner_pairs(request: Request) -> int:
    return len(request.states) * request.groups * request.pairs


class XvaProcess(Workbench):
    def __init__(self, job: XvaSpec, device: torch.device) -> None:
        rules = {name: rule for metric in job.metrics for name, rule in metric.rules().items()}
        super().__init__(job.case, job.settings, job.shared_sets, rules, device)
        self.job = job

    @cached_property
    def histogram_bounds(self) -> Tensor:
        return histogram_bounds(self.engine, paths=self.job.paths, seed=self.job.settings.seed)

    def learners(self) -> dict[str, Learner]:
        return {target: metric.learner(self, target) for metric in self.job.metrics for target in metric.targets}

    def plain_learner(self) -> Learner:
        return paper_learner(self.settings)

    def plain_rows(self, shard: Shard, steps: list[int]) -> Iterator[tuple[int, Rows]]:
        meter = ExposureMeter(self.engine, self.histogram_bounds)
        stride = self.job.stride(len(shard.paths))
        trajectory = Trajectory(
            self.engine, shard, meter, sides=["cva"], ahead=False, stride=stride, seed=self.job.settings.seed
        )
        return unmerged_rows(trajectory, self.features, draws=self.job.draws, steps=steps)

    def simulate(self, shard: Shard) -> XvaSample:
        def sample(size: int) -> XvaSample:
            return XvaSample(self.job, self, self.histogram_bounds, shard, size=size)

        return halving(sample, training_block(self.job, self.engine, len(shard.paths)))[0]

    def exposure(self, paths: range) -> ExposureSums:
        return self.fitting(partial(self._exposure, paths), len(paths))

    def _exposure(self, paths: range, size: int) -> ExposureSums:
        meter = ExposureMeter(self.engine, self.histogram_bounds)
        for first in paths[::size]:
            block = torch.arange(first, min(first + size, paths.stop), device=self.device)
            meter.measure(self.engine.source(block, Purpose.TRAINING, self.settings.seed))
        return meter.sums()

    def client_values(self, models: Models, scene: Scene, side: str = "cva") -> Tensor:
        """[client, path]: each client's term if it is alive."""
        return self.engine.by_client(self.features.terms(models[side], scene, side))

    def values(self, models: Models, scene: Scene, alive: Tensor) -> dict[str, Tensor]:
        """Each metric [draw, path], for alive[client, draw, path]."""
        book = self.book_values(models, scene, alive)
        return {target: book[target].view(alive.shape[1:]) for target in self.job.targets}

    def is_beyond_training(self, models: Models, scene: Scene, alive: Tensor) -> Tensor:
        """[path]: whether an input of a network, such as the collateral, exceeds any that it was trained on.

        No one of n numbers lies more than the square root of n standard deviations from their mean.
        """
        paths = torch.arange(alive.shape[1], device=self.device)
        beyond = torch.zeros_like(paths, dtype=torch.bool)
        for side in self.sides:
            if (model := models[side]).network is None:
                continue
            if side in self.sides_by_client:
                shared, own = model.standardised(self.features.shared(scene), self.features.own(scene, side))
                inputs = shared if own is None else torch.cat([shared, own.flatten(0, 1)])
            else:  # a rare default is no new state
                inputs = model.standardised(self.features.joint(scene, paths, alive), None)[0][len(alive) :]
            beyond |= (inputs.abs() > 2 * max(self.job.paths, 1024) ** 0.5).any(0)
        return beyond

    def book_values(self, models: Models, scene: Scene, alive: Tensor) -> BookValues:
        path = torch.arange(alive.shape[2], device=self.device).repeat(alive.shape[1])
        return self.book(models, scene, path, alive.flatten(1))

    def alive(self, scene: Scene, paths: Tensor, *, draws: int, purpose: Purpose, seed: int) -> Tensor:
        """[client, draw, path], from independent draws that stay the same from date to date."""
        probability, key = self.engine.default_probability(scene.state)[None], stream(purpose, draws=True)
        dates = launch.default_dates(paths, probability, draws=draws, stratified=False, stream=key, seed=seed)
        return dates.permute(2, 1, 0).contiguous() > 0

    def profile(self, models: ModelsAt, paths: Tensor) -> dict[str, Tensor]:
        return self.fitting(partial(self._profile, models, paths), len(paths))

    def _profile(self, models: ModelsAt, paths: Tensor, size: int) -> dict[str, Tensor]:
        seed, blocks = self.job.settings.seed, []
        for block in paths.split(size):
            dates = []
            for scene in self.engine.walk(self.engine.source(block, Purpose.PROFILE, seed), ahead=self.needs_ahead):
                alive = self.alive(scene, block, draws=_PROFILE_DRAWS, purpose=Purpose.PROFILE, seed=seed)
                dates.append(self.values(models(scene.state.step), scene, alive))
            blocks.append({metric: torch.stack([date[metric].flatten() for date in dates]) for metric in dates[0]})
        return {metric: torch.cat([block[metric] for block in blocks], 1) for metric in blocks[0]}

    def fresh_scene(self, request: Request) -> tuple[Tensor, Scene]:
        paths = torch.arange(request.states.start, request.states.stop, device=self.device)
        engine, source = self.engine, self.engine.source(paths, Purpose.STATES, request.seed)
        snapshot = engine.start(len(paths)).snapshot
        for step in range(request.step):
            snapshot = engine.next_snapshot(snapshot, engine.simulator.shocks(source, step))
        return paths, engine.price(snapshot, ahead=True)

    def inner_labels(self, request: Request) -> dict[str, np.ndarray]:
        return self.fitting(partial(self._inner_labels, request), _inner_pairs(request))

    def _inner_labels(self, request: Request, size: int) -> dict[str, np.ndarray]:
        paths, scene = self.fresh_scene(request)
        inner = InnerPaths(self, scene, paths, request, block=size)
        return {side: each.cpu().numpy() for side, each in inner.default_losses.items()}

    def validate(
        self, models: ModelsAt, request: Request, inner_labels: dict[str, np.ndarray] | None = None
    ) -> dict[str, Samples]:
        return self.fitting(partial(self._validate, models, request, inner_labels), _inner_pairs(request))

    def _validate(
        self, models: ModelsAt, request: Request, inner_labels: dict[str, np.ndarray] | None, size: int
    ) -> dict[str, Samples]:
        paths, scene = self.fresh_scene(request)
        alive = self.alive(scene, paths, draws=_VALIDATION_DRAWS, purpose=Purpose.STATES, seed=request.seed)
        inner = InnerPaths(self, scene, paths, request, block=size)
        book = self.book_values(models(request.step), scene, alive)
        if inner_labels:
            inner.default_losses = {side: torch.tensor(each, device=self.device) for side, each in inner_labels.items()}
        fresh = FreshStates(self, models, request, inner, book, alive)
        return {metric.name: metric.validate(fresh) for metric in self.job.metrics}
