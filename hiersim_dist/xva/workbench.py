"""What a metric works with on one device."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import torch
from torch import Tensor

from hiersim_dist.blocks import halving
from hiersim_dist.learning.interface import Models
from hiersim_dist.settings import RunSettings
from hiersim_dist.xva.book_values import BookValues, Rule
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.engine import Engine
from hiersim_dist.xva.features import Features
from hiersim_dist.xva.scene import Scene

T = TypeVar("T")
_CPU_STREAM_VALUES = 1 << 19  # a walk that keeps nothing is fastest while it fits in the cache


class Workbench:
    def __init__(
        self,
        case: Case,
        settings: RunSettings,
        shared_sets: Sequence[int],
        rules: Mapping[str, Rule],
        device: torch.device,
    ) -> None:
        """`rules` are those of every metric that is learned."""
        self.settings, self.device, self.engine, self._rules = settings, device, Engine(case, device), rules
        self.features = Features(self.engine, shared_sets)
        small = max(self.engine.least_block, _CPU_STREAM_VALUES // case.width // 256 * 256)
        self.block = self.engine.block if device.type == "cuda" else small
        self.sides = [side for side in case.sides if side in rules]
        # Those with a term for each client. A joint network learns only the clients' sum.
        self.sides_by_client = [side for side in self.sides if settings.per_client or case.sides[side].sign < 0]
        self.costs = [name.removesuffix(".cost") for name in rules if name.endswith(".cost")]
        self.has_window = "reserves" in rules
        # Whether a network reads the value of what is left at the next date.
        self.needs_ahead = case.ahead is None or not set(rules) <= set(self.sides)

    def fitting(self, work: Callable[[int], T], paths: int) -> T:
        """Returns work(block size), for work on so many paths. A size that ran out of memory is not tried again."""
        first = min(self.block, paths)
        result, size = halving(work, first)
        if size < first:
            self.block = size
        return result

    def book(self, models: Models, scene: Scene, path: Tensor, alive: Tensor) -> BookValues:
        return BookValues(self._rules, self.features, self.settings, models, scene, path, alive)
