"""The description of an XVA run that travels to the workers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from hiersim_dist.learning.interface import Process
from hiersim_dist.settings import RunSettings
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.footprint import snapshot_numbers
from hiersim_dist.xva.memory import TrainingMemory
from hiersim_dist.xva.metric import Metric
from hiersim_dist.xva.planner import MANY_SETS

if TYPE_CHECKING:
    import torch

_MANY_PATHS = 16384  # on half of these, a Gaussian start with 3 views has more error from its shape than from noise
_SHARED_SETS = 16
_WIDE = 500  # numbers a path and date
_KEEP_ALL_BELOW = 1 << 30  # bytes of snapshots on one worker


def effort(settings: RunSettings, sets: int) -> dict[str, int]:
    """The settings whose defaults depend on the number of netting sets."""
    views = settings.views
    if views is None:
        views = (8 if sets <= MANY_SETS else 3) if settings.with_learner_defaults().per_client else 0
    is_large = bool(views) and sets > MANY_SETS and settings.paths >= _MANY_PATHS
    return {"views": views, "regress_every": settings.regress_every or 1 + is_large}


def largest_sets(case: Case) -> list[int]:
    """The netting sets whose values the shared layers see: those that move most with rates and FX."""
    size = np.sum([plan.sizes() for plans in list(case.plans.values())[::10] for plan in plans], axis=0)
    return sorted(np.argsort(-size, kind="stable")[:_SHARED_SETS].tolist())


@dataclass(frozen=True)
class XvaSpec(ABC):
    case: Case
    settings: RunSettings  # with the learner's defaults filled in
    shared_sets: list[int]
    metrics: tuple[Metric, ...]  # those asked for, and those that they need
    gpu_bytes: int | None = None  # what each worker's GPU has free
    halvings: int = 0  # of the training's blocks, after they have run out of memory

    @property
    def steps(self) -> int:
        return self.case.grid.steps

    @property
    def paths(self) -> int:
        return self.settings.paths

    @property
    def batches(self) -> int:
        return self.settings.training.batches

    @property
    def draws(self) -> int:
        return self.settings.draws_a_path

    @property
    def targets(self) -> list[str]:
        """What is learned at each date, in order."""
        return [target for metric in self.metrics for target in metric.targets]

    @property
    def joint_tables(self) -> int:
        return sum(metric.joint_tables for metric in self.metrics)

    @property
    def times(self) -> np.ndarray:
        return self.case.grid.times

    @property
    def profile_paths(self) -> int:
        most = 2048 if self.case.width >= _WIDE else 4096 if self.case.sobol else 8192
        return min(max(self.paths, 1024), most)

    @property
    def values_a_path(self) -> int:
        return self.case.width * (1 if self.settings.per_client and not self.joint_tables else min(self.draws, 20))

    def validation_size(self, method: str, step: int) -> tuple[int, int]:
        """Many clients diversify an inner path's noise, and need fewer of them.

        Late errors sit in rare states, and late inner paths are short, so late dates get more states. A Gaussian
        start spreads its errors more evenly, and needs half as many.
        """
        if self.case.width >= _WIDE:
            return (256, 256) if method == "nested" else (512, 32)
        if method == "nested":
            return 1024, 2048
        states = 256 if self.settings.views and self.validates_ahead else 512
        return states if 2 * step < self.steps else 2 * states, int(np.clip(self.paths // 64, 32, 256))

    @property
    def validates_ahead(self) -> bool:
        return all(metric.name in self.case.sides for metric in self.metrics)

    def models_needed(self, step: int) -> range:
        return range(step, (self.steps if any(m.reads_later_models for m in self.metrics) else step) + 1)

    def resized(self, *, paths: int, draws: int) -> Self:
        return replace(self, settings=self.settings.model_copy(update={"paths": paths, "draws": draws}))

    @abstractmethod
    def on(self, device: torch.device) -> Process: ...

    def on_gpus(self, *, free: int, halvings: int) -> Self:
        """Returns the job for GPUs with so many `free` bytes, whose training blocks are halved so many times."""
        return replace(self, gpu_bytes=free, halvings=halvings)

    def stride(self, paths: int) -> int:
        """A worker keeps every date if that is small, and otherwise recomputes from every stride-th."""
        fits = paths * (self.steps + 1) * 4 * snapshot_numbers(self.case) <= _KEEP_ALL_BELOW
        return 1 if fits else math.isqrt(self.steps) + 1

    def training_memory(self, paths: int) -> TrainingMemory:
        """Returns the needs of a worker whose shard has so many paths."""
        kept = -(-paths // (self.settings.regress_every or 1))
        return TrainingMemory(self.case, self.settings, self.metrics, kept, self.stride(kept))

    def memory(self, workers: int) -> int:
        """Returns an estimate of one worker's peak in bytes: on its GPU after `on_gpus`, and otherwise on its host."""
        needs = self.training_memory(-(-self.paths // workers))
        return needs.on_host() if self.gpu_bytes is None else needs.on_gpu(self.gpu_bytes)
