"""An XVA job on one device: its learners, its training sample, and its values on fresh paths."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.learning.learner import Learner
from hiersim_dist.learning.losses import Pinball
from hiersim_dist.learning.paper import LinearLearner, PaperLearner
from hiersim_dist.learning.rows import Rows, Shard
from hiersim_dist.learning.smooth import SmoothLearner
from hiersim_dist.learning.terms import TermsLearner
from hiersim_dist.simulation.streams import Purpose, stream
from hiersim_dist.validation.samples import Request, Samples
from hiersim_dist.validation.tails import mean_samples, tail_samples
from hiersim_dist.xva.book_values import BookValues
from hiersim_dist.xva.cva import unmerged_rows
from hiersim_dist.xva.engine import Engine, Scene
from hiersim_dist.xva.exposure import ExposureMeter, histogram_bounds
from hiersim_dist.xva.exposure_sums import ExposureSums
from hiersim_dist.xva.features import Features
from hiersim_dist.xva.inner import InnerPaths
from hiersim_dist.xva.job import XvaJob
from hiersim_dist.xva.sample import XvaSample
from hiersim_dist.xva.trajectory import Trajectory

if TYPE_CHECKING:
    from hiersim_dist.learning.interface import Models, ModelsAt

_PROFILE_DRAWS, _VALIDATION_DRAWS, _CAPITAL_DRAWS = 2, 16, 2
_TAIL_WIDTH, _TAIL_DECAY = 16, 2.0
_MANY_DRAWS = 256
_CPU_STREAM_VALUES = 1 << 19  # a walk that keeps nothing is fastest while it fits in the cache


class XvaProcess:
    def __init__(self, job: XvaJob, device: torch.device) -> None:
        self.job, self.device, self.engine = job, device, Engine(job.case, device)
        small = max(256, _CPU_STREAM_VALUES // job.case.width // 256 * 256)
        self.block = self.engine.block if device.type == "cuda" else small

    @cached_property
    def features(self) -> Features:
        return Features(self.engine, self.job.shared_sets)

    @cached_property
    def histogram_bounds(self) -> Tensor:
        return histogram_bounds(self.engine, paths=self.job.paths, seed=self.job.settings.seed)

    def learners(self) -> dict[str, Learner]:
        settings, training = self.job.settings, self.job.settings.training
        cva: Learner = LinearLearner(seed=settings.seed) if settings.learner == "linear" else self.plain_learner()
        if settings.per_client:
            # Few draws make a label a matter of luck, which weight decay keeps the network from learning.
            is_noisy = settings.labels == "defaults" and self.job.draws < _MANY_DRAWS
            decay = min(16 / self.job.draws, 4.0) if is_noisy else 0.0
            cva = TermsLearner(
                seed=settings.seed, width=training.width, epochs=training.epochs, rate=training.rate, decay=decay
            )
        return {"cva": cva} | {target: self._joint_learner(target) for target in self.job.targets[1:]}

    def _joint_learner(self, target: str) -> Learner:
        """A tail's labels are mostly noise, and a window's dates share it. A free network would learn it by heart."""
        settings = self.job.settings
        if target in ("fva", "kva"):
            return SmoothLearner(seed=settings.seed)
        loss = Pinball(settings.level) if target == "var" else None
        return SmoothLearner(seed=settings.seed, loss=loss, width=_TAIL_WIDTH, decay=_TAIL_DECAY)

    def plain_learner(self) -> Learner:
        training, seed = self.job.settings.training, self.job.settings.seed
        keep_best = training.keep == "best"
        return PaperLearner(
            seed=seed, width=training.width, epochs=training.epochs, rate=training.rate, keep_best=keep_best
        )

    def plain_rows(self, shard: Shard, steps: list[int]) -> Iterator[tuple[int, Rows]]:
        meter = ExposureMeter(self.engine, self.histogram_bounds, seed=self.job.settings.seed)
        stride = self.job.stride(len(shard.paths))
        trajectory = Trajectory(self.engine, shard, meter, stride=stride, seed=self.job.settings.seed)
        return unmerged_rows(trajectory, self.features, draws=self.job.draws, steps=steps)

    def simulate(self, shard: Shard) -> XvaSample:
        return XvaSample(self, shard)

    def exposure(self, paths: range) -> ExposureSums:
        meter = ExposureMeter(self.engine, self.histogram_bounds, seed=self.job.settings.seed)
        for first in paths[:: self.block]:
            meter.measure(torch.arange(first, min(first + self.block, paths.stop), device=self.device))
        return meter.sums()

    def client_values(self, models: Models, scene: Scene) -> Tensor | None:
        """[client, path]: each client's CVA if it is alive; None if only their sum was learned."""
        if self.job.settings.per_client or scene.state.step == 0:
            return self.engine.by_client(self.features.terms(models["cva"], scene))
        return None

    def values(self, models: Models, scene: Scene, alive: Tensor) -> dict[str, Tensor]:
        """Each metric [draw, path], for alive[client, draw, path]."""
        book = self._book_values(models, scene, alive)
        return {target: getattr(book, target).view(alive.shape[1:]) for target in self.job.targets}

    def is_beyond_training(self, models: Models, scene: Scene, alive: Tensor) -> Tensor:
        """[path]: whether an input of the CVA's network, such as the collateral, exceeds any that it was trained on.

        No one of n numbers lies more than the square root of n standard deviations from their mean.
        """
        model, paths = models["cva"], torch.arange(alive.shape[1], device=self.device)
        if model.network is None:
            return torch.zeros_like(paths, dtype=torch.bool)
        if self.job.settings.per_client:
            shared, own = model.standardised(self.features.shared(scene), self.features.own(scene))
            inputs = shared if own is None else torch.cat([shared, own.flatten(0, 1)])
        else:  # a rare default is no new state
            inputs = model.standardised(self.features.joint(scene, paths, alive), None)[0][len(alive) :]
        return (inputs.abs() > 2 * max(self.job.paths, 1024) ** 0.5).any(0)

    def _book_values(self, models: Models, scene: Scene, alive: Tensor) -> BookValues:
        path = torch.arange(alive.shape[2], device=self.device).repeat(alive.shape[1])
        return BookValues(self, models, scene, path, alive.flatten(1))

    def alive(self, scene: Scene, paths: Tensor, *, draws: int, purpose: Purpose, seed: int) -> Tensor:
        """[client, draw, path], from independent draws that stay the same from date to date."""
        probability, key = self.engine.default_probability(scene.state)[None], stream(purpose, draws=True)
        dates = launch.default_dates(paths, probability, draws=draws, stratified=False, stream=key, seed=seed)
        return dates.permute(2, 1, 0).contiguous() > 0

    def profile(self, models: ModelsAt, paths: Tensor) -> dict[str, Tensor]:
        seed, blocks = self.job.settings.seed, []
        for block in paths.split(self.block):
            dates = []
            for scene in self.engine.walk(block, stream=stream(Purpose.PROFILE), seed=seed, ahead=True):
                alive = self.alive(scene, block, draws=_PROFILE_DRAWS, purpose=Purpose.PROFILE, seed=seed)
                dates.append(self.values(models(scene.state.step), scene, alive))
            blocks.append({metric: torch.stack([date[metric].flatten() for date in dates]) for metric in dates[0]})
        return {metric: torch.cat([block[metric] for block in blocks], 1) for metric in blocks[0]}

    def fresh_scene(self, request: Request) -> tuple[Tensor, Scene]:
        paths = torch.arange(request.states.start, request.states.stop, device=self.device)
        scenes = self.engine.walk(paths, stream=stream(Purpose.STATES), seed=request.seed)
        return paths, self.engine.price(next(itertools.islice(scenes, request.step, None)).snapshot, ahead=True)

    def validate(self, models: ModelsAt, request: Request) -> dict[str, Samples]:
        paths, scene = self.fresh_scene(request)
        alive = self.alive(scene, paths, draws=_VALIDATION_DRAWS, purpose=Purpose.STATES, seed=request.seed)
        inner, learned = (
            InnerPaths(self, scene, paths, request),
            self.values(models(request.step), scene, alive),
        )
        samples = {
            "cva": mean_samples(learned["cva"], torch.einsum("cpg,cdp->gdp", inner.cva(), alive.float())[:, None])
        }
        if "fva" in learned:
            learned = {target: values[:_CAPITAL_DRAWS] for target, values in learned.items()}
            labels = inner.capital(models, alive[:, :_CAPITAL_DRAWS])
            samples |= {m: mean_samples(learned[m], labels[m]) for m in ("fva", "kva") if m in learned}
        if "ec" in learned:
            losses, level = labels["loss"] - learned["cva"] - learned["fva"], self.job.settings.level
            samples["ec"] = tail_samples(learned["var"], learned["ec"], losses, level=level, method=request.method)
        return samples
