"""The description of an XVA run that travels to the workers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from hiersim_dist.learning.interface import RUNTIME_BYTES, Process
from hiersim_dist.settings import RunSettings
from hiersim_dist.xva.case import Case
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

    def _snapshot_bytes(self) -> int:
        case = self.case
        calls = sum(len(group.sets) * (1 + (group.minimum is not None)) for group in case.margins)
        return 4 * (
            len(case.scheme.drift[0])
            + sum(depth for kind, depth in case.history.items() if kind != "rate") * len(case.market.currencies)
            + 2 * len(case.market.credits)
            + calls
            + (len(case.decisions.names) if case.decisions else 0)
        )

    def stride(self, paths: int) -> int:
        """A worker keeps every date if that is small, and otherwise recomputes from every stride-th."""
        fits = paths * (self.steps + 1) * self._snapshot_bytes() <= _KEEP_ALL_BELOW
        return 1 if fits else math.isqrt(self.steps) + 1

    def memory(self, workers: int) -> int:
        case, paths = self.case, -(-self.paths // (workers * (self.settings.regress_every or 1)))
        stride, clients = self.stride(paths), len(case.market.clients)
        a_path = (self.steps // stride + stride) * self._snapshot_bytes()
        a_path += 4 * (18 * len(case.netting_sets) + 12 * len(case.market.currencies))
        if views := self.settings.views:
            a_path += 4 * (2 * views + 5) * len(case.netting_sets) * sum(m.name in case.sides for m in self.metrics)
        a_path += 8 * case.sobol * (len(case.market.credits) + 4 * len(case.market.currencies))
        if self.settings.per_client and self.settings.sampling == "iid":
            a_path += 4 * (self.steps + 1) * clients
        if not self.settings.per_client:
            a_path += self._joint_bytes(self.draws)
        if self.joint_tables:
            draws, grid = self.settings.joint_draws_a_path, case.grid
            window = max(grid.nearest_after(date, self.settings.window) - date for date in range(self.steps))
            a_path += self._joint_bytes(draws) * self.joint_tables
            a_path += 8 * draws * window * any(metric.quantile for metric in self.metrics)
        plans = 100 * (1 + case.within_step) * (self.steps + 1) * len(case.netting_sets) * len(case.market.currencies)
        return RUNTIME_BYTES + 2 * plans + 12 * case.step_entries + 400 * (self.steps + 1) * clients + paths * a_path

    def _joint_bytes(self, draws: int) -> int:
        """A path's events, nodes and merged rows."""
        market, horizon = self.case.market, self.case.grid.horizon
        chance = -np.expm1([c.cir.log_discount(horizon) - c.shift_integral(horizon) for c in market.clients])
        states = 2.0 ** min(len(chance), 40)
        events = draws * chance.sum()
        nodes = min(states, 1 + len(chance) + events - draws * (1 - np.prod(1 - chance)))
        features = 2 * len(chance) + 3 * len(market.currencies)
        return int(32 * events + (32 + len(chance)) * nodes + 4 * (3 * features + 64) * min(nodes / 2, draws))
