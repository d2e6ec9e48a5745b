"""A Problem with its settings, as it travels to the workers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch

from hiersim_dist.learning.interface import RUNTIME_BYTES, Process
from hiersim_dist.learning.problem import Problem
from hiersim_dist.settings import LearnSettings


@dataclass(frozen=True)
class ProblemSpec(ABC):
    problem: Problem
    settings: LearnSettings

    @property
    def steps(self) -> int:
        return self.problem.steps

    @property
    def paths(self) -> int:
        return self.settings.paths

    @property
    def draws(self) -> int:
        return self.settings.draws if isinstance(self.settings.draws, int) else 32

    @property
    def batches(self) -> int:
        return self.settings.training.batches

    @property
    def times(self) -> np.ndarray:
        return np.arange(self.steps + 1.0)

    @property
    def profile_paths(self) -> int:
        return 4096

    @property
    def values_a_path(self) -> int:
        return self.draws * sum(map(len, self.problem.start()))

    def validation_size(self, method: str, step: int) -> tuple[int, int]:
        return 1024, 256

    @property
    def validates_ahead(self) -> bool:
        return False

    def models_needed(self, step: int) -> range:
        return range(step, step + 1)

    def resized(self, *, paths: int, draws: int) -> Self:
        return replace(self, settings=self.settings.model_copy(update={"paths": paths, "draws": draws}))

    def memory(self, workers: int) -> int:
        x, y = map(len, self.problem.start())
        a_path = (self.steps + 1) * (self.draws * x + y) + self.draws * (3 * (x + y) + 100)
        return RUNTIME_BYTES + 4 * -(-self.paths // workers) * a_path

    @abstractmethod
    def on(self, device: torch.device) -> Process: ...
