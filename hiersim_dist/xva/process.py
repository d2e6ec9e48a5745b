"""An XVA job on one device: its learners, its training sample, and its values on fresh paths."""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.learning.learner import Learner
from hiersim_dist.learning.paper import LinearLearner, PaperLearner
from hiersim_dist.learning.rows import Shard
from hiersim_dist.learning.terms import TermsLearner
from hiersim_dist.simulation.streams import Purpose, stream
from hiersim_dist.validation.samples import Request, Samples
from hiersim_dist.xva.engine import Engine, FutureLoss, Scene, Snapshot
from hiersim_dist.xva.exposure import ExposureMeter, histogram_bounds
from hiersim_dist.xva.exposure_sums import ExposureSums
from hiersim_dist.xva.features import Features
from hiersim_dist.xva.job import XvaJob
from hiersim_dist.xva.sample import XvaSample

if TYPE_CHECKING:
    from hiersim_dist.learning.interface import Models, ModelsAt

_PROFILE_DRAWS, _VALIDATION_DRAWS = 2, 16
_CPU_STREAM_VALUES = 1 << 19  # a walk that keeps nothing is fastest while it fits in the cache


class XvaProcess:
    def __init__(self, job: XvaJob, device: torch.device) -> None:
        self.job, self.device, self.engine = job, device, Engine(job.case, device)
        small = max(256, _CPU_STREAM_VALUES // job.case.width // 256 * 256)
        self._block = self.engine.block if device.type == "cuda" else small

    @cached_property
    def features(self) -> Features:
        return Features(self.engine, self.job.shared_sets)

    @cached_property
    def histogram_bounds(self) -> Tensor:
        return histogram_bounds(self.engine, paths=self.job.paths, seed=self.job.settings.seed)

    def learners(self) -> dict[str, Learner]:
        settings, training = self.job.settings, self.job.settings.training
        if settings.learner == "linear":
            return {"cva": LinearLearner(seed=settings.seed)}
        if settings.per_client:
            return {
                "cva": TermsLearner(
                    seed=settings.seed, width=training.width, epochs=training.epochs, rate=training.rate
                )
            }
        keep_best = training.keep == "best"
        return {
            "cva": PaperLearner(
                seed=settings.seed,
                width=training.width,
                epochs=training.epochs,
                rate=training.rate,
                keep_best=keep_best,
            )
        }

    def simulate(self, shard: Shard) -> XvaSample:
        return XvaSample(self, shard)

    def exposure(self, paths: range) -> ExposureSums:
        meter = ExposureMeter(self.engine, self.histogram_bounds, seed=self.job.settings.seed)
        for first in paths[:: self._block]:
            meter.measure(torch.arange(first, min(first + self._block, paths.stop), device=self.device))
        return meter.sums()

    def client_values(self, models: Models, scene: Scene) -> Tensor | None:
        """[client, path]: each client's CVA if it is alive; None if only their sum was learned."""
        if self.job.settings.per_client or scene.state.step == 0:
            return self.engine.by_client(self.features.terms(models["cva"], scene))
        return None

    def values(self, models: Models, scene: Scene, alive: Tensor) -> dict[str, Tensor]:
        """Each metric [draw, path], for alive[client, draw, path]."""
        if (terms := self.client_values(models, scene)) is not None:
            return {"cva": (terms[:, None] * alive).sum(0)}
        path = torch.arange(alive.shape[2], device=self.device).repeat(alive.shape[1])
        return {
            "cva": models["cva"](self.features.joint(scene, path, alive.flatten(1))).view(alive.shape[1:])
        }

    def alive(self, scene: Scene, paths: Tensor, *, draws: int, purpose: Purpose, seed: int) -> Tensor:
        """[client, draw, path], from independent draws that stay the same from date to date."""
        probability, key = self.engine.default_probability(scene.state)[None], stream(purpose, draws=True)
        dates = launch.default_dates(paths, probability, draws=draws, stratified=False, stream=key, seed=seed)
        return dates.permute(2, 1, 0).contiguous() > 0

    def profile(self, models: ModelsAt, paths: Tensor) -> dict[str, Tensor]:
        seed, blocks = self.job.settings.seed, []
        for block in paths.split(self._block):
            dates = []
            for scene in self.engine.walk(block, stream=stream(Purpose.PROFILE), seed=seed, ahead=True):
                alive = self.alive(scene, block, draws=_PROFILE_DRAWS, purpose=Purpose.PROFILE, seed=seed)
                dates.append(self.values(models(scene.state.step), scene, alive))
            blocks.append(
                {metric: torch.stack([date[metric].flatten() for date in dates]) for metric in dates[0]}
            )
        return {metric: torch.cat([block[metric] for block in blocks], 1) for metric in blocks[0]}

    def fresh_scene(self, request: Request) -> tuple[Tensor, Scene]:
        paths = torch.arange(request.states.start, request.states.stop, device=self.device)
        scenes = self.engine.walk(paths, stream=stream(Purpose.STATES), seed=request.seed)
        return paths, self.engine.price(
            next(itertools.islice(scenes, request.step, None)).snapshot, ahead=True
        )

    def validate(self, models: ModelsAt, request: Request) -> dict[str, Samples]:
        paths, scene = self.fresh_scene(request)
        alive = self.alive(scene, paths, draws=_VALIDATION_DRAWS, purpose=Purpose.STATES, seed=request.seed)
        predicted = self.values(models(request.step), scene, alive)["cva"]
        labels = torch.einsum(
            "cpg,cdp->gdp", self.inner_values(scene.snapshot, paths, request), alive.float()
        )
        return {"cva": Samples(predicted.cpu().numpy(), labels.cpu().numpy())}

    def inner_values(self, origin: Snapshot, paths: Tensor, request: Request) -> Tensor:
        """[client, state, group]: the CVA by inner Monte Carlo, with the defaults integrated out."""
        engine, each = self.engine, request.groups * request.pairs
        key = stream(Purpose[request.method.upper()], restart=request.step)
        sums = torch.zeros(len(engine.case.netting_sets), len(paths) * request.groups, device=self.device)
        for inner in torch.arange(len(paths) * each, device=self.device).split(self._block):
            state = inner // each
            start = engine.price(origin.map(lambda values, state=state: values[:, state]))  # type: ignore[misc]
            index = paths[state] * each + inner % each
            scenes, future = [start, start], [FutureLoss(start.mtm), FutureLoss(start.mtm)]
            for step in range(request.step, engine.steps):
                normals = engine.normals(index, step=step, stream=key, seed=request.seed)
                for side, sign in enumerate((1.0, -1.0)):
                    after = engine.advance(scenes[side].snapshot, normals, sign)
                    future[side].add(engine.period(scenes[side], after))
                    scenes[side] = after
            sums.index_add_(1, inner // request.pairs, future[0].total + future[1].total)
        return engine.by_client(sums).unflatten(1, (len(paths), -1)) / (2 * request.pairs)
