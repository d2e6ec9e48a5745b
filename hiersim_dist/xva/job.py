"""The description of an XVA run that travels to the workers."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hiersim_dist.learning.interface import RUNTIME_BYTES
from hiersim_dist.settings import RunSettings
from hiersim_dist.xva.case import Case

if TYPE_CHECKING:
    import torch

    from hiersim_dist.xva.process import XvaProcess

_SHARED_SETS = 16
_WIDE = 500  # numbers a path and date
_KEEP_ALL_BELOW = 1 << 30  # bytes of snapshots on one worker
_METRICS = ["cva", "fva", "ec", "kva"]


def largest_sets(case: Case) -> list[int]:
    """The netting sets whose values the shared layers see: those that move most with rates and FX."""
    size = np.zeros(len(case.netting_sets))
    for plan in list(case.plans.values())[::10]:
        moves = 0.01 * plan.exponents[:, :1] + 0.1 * plan.constant[:, None]
        size += np.abs(plan.weights[0] @ (np.eye(len(case.market.currencies))[plan.currency] * moves)).sum(1)
        size += 0.05 * np.bincount(
            plan.options.netting_set, np.abs(plan.options.notional * plan.options.strike), len(size)
        )
    return sorted(np.argsort(-size, kind="stable")[:_SHARED_SETS].tolist())


@dataclass(frozen=True)
class XvaJob:
    case: Case
    settings: RunSettings  # with the learner's defaults filled in
    shared_sets: list[int]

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
        """Until the pilot has settled `auto`, a size to estimate memory by."""
        return self.settings.draws if isinstance(self.settings.draws, int) else 256

    @property
    def joint_draws(self) -> int:
        return min(self.draws, self.settings.joint_draws)

    @property
    def metrics(self) -> list[str]:
        """Those asked for, and those that they are built on."""
        return _METRICS[: 1 + max(map(_METRICS.index, self.settings.metrics))]

    @property
    def targets(self) -> list[str]:
        """What is learned at each date, in order."""
        return [target for metric in self.metrics for target in (["var", "ec"] if metric == "ec" else [metric])]

    @property
    def window_steps(self) -> int:
        return min(max(1, round(self.settings.window / self.case.grid.length)), self.steps)

    @property
    def times(self) -> np.ndarray:
        return self.case.grid.times

    @property
    def profile_paths(self) -> int:
        return min(max(self.paths, 1024), 8192 if self.case.width < _WIDE else 2048)

    @property
    def values_a_path(self) -> int:
        return self.case.width * (1 if self.settings.per_client and self.metrics == ["cva"] else min(self.draws, 20))

    def validation_size(self, method: str, step: int) -> tuple[int, int]:
        """Many clients diversify an inner path's noise, and need fewer of them.

        Late errors sit in rare states, and late inner paths are short, so late dates get more states.
        """
        if self.case.width >= _WIDE:
            return (256, 256) if method == "nested" else (512, 32)
        if method == "nested":
            return 1024, 2048
        return 512 if 2 * step < self.steps else 1024, int(np.clip(self.paths // 64, 32, 256))

    def models_needed(self, step: int) -> range:
        return range(step, (self.steps if "fva" in self.metrics else step) + 1)

    def resized(self, *, paths: int, draws: int) -> XvaJob:
        return replace(self, settings=self.settings.model_copy(update={"paths": paths, "draws": draws}))

    def on(self, device: torch.device) -> XvaProcess:
        from hiersim_dist.xva.process import XvaProcess

        return XvaProcess(self, device)

    def _snapshot_bytes(self) -> int:
        case = self.case
        calls = sum(len(group.sets) for group in case.margins)
        return 4 * (len(case.scheme.drift[0]) + 2 * len(case.market.credits) + calls)

    def stride(self, paths: int) -> int:
        """A worker keeps every date if that is small, and otherwise recomputes from every stride-th."""
        fits = paths * (self.steps + 1) * self._snapshot_bytes() <= _KEEP_ALL_BELOW
        return 1 if fits else math.isqrt(self.steps) + 1

    def memory(self, workers: int) -> int:
        case, paths = self.case, -(-self.paths // workers)
        stride, clients = self.stride(paths), len(case.market.clients)
        a_path = (self.steps // stride + stride) * self._snapshot_bytes()
        a_path += 4 * (18 * len(case.netting_sets) + 12 * len(case.market.currencies))
        if self.settings.per_client and self.settings.sampling == "iid":
            a_path += 4 * (self.steps + 1) * clients
        if not self.settings.per_client:
            a_path += self._joint_bytes(self.draws)
        if "fva" in self.metrics:
            a_path += self._joint_bytes(self.joint_draws) * (3 if "ec" in self.metrics else 2)
            a_path += 8 * self.joint_draws * self.window_steps * ("ec" in self.metrics)
        plans = 100 * (self.steps + 1) * len(case.netting_sets) * len(case.market.currencies)
        return RUNTIME_BYTES + 2 * plans + 400 * (self.steps + 1) * clients + paths * a_path

    def _joint_bytes(self, draws: int) -> int:
        """A path's events, nodes and merged rows."""
        market, horizon = self.case.market, self.case.grid.horizon
        chance = -np.expm1([c.cir.log_discount(horizon) - c.shift_integral(horizon) for c in market.clients])
        states = 2.0 ** min(len(chance), 40)
        events = draws * chance.sum()
        nodes = min(states, 1 + len(chance) + events - draws * (1 - np.prod(1 - chance)))
        features = 2 * len(chance) + 3 * len(market.currencies)
        return int(32 * events + (32 + len(chance)) * nodes + 4 * (3 * features + 64) * min(nodes / 2, draws))
