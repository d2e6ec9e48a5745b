"""A parameter that is piecewise constant in time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hiersim_dist.arrays import Floats

Changes = tuple[tuple[float, float], ...]  # (the time from which it holds, the level), in order of time


@dataclass(frozen=True)
class Stepped:
    first: float
    changes: Changes = ()

    @property
    def knots(self) -> list[float]:
        return [time for time, _ in self.changes]

    @property
    def levels(self) -> list[float]:
        return [self.first, *(level for _, level in self.changes)]

    def at(self, time: ArrayLike) -> Floats:
        return np.asarray(self.levels)[np.searchsorted(self.knots, time, "right")]

    def times(self, other: "Stepped", factor: float = 1.0) -> "Stepped":
        knots = sorted({*self.knots, *other.knots})
        levels = factor * self.at(knots) * other.at(knots)
        return Stepped(factor * self.first * other.first, tuple(zip(knots, levels.tolist())))

    def integral(self, weight: Callable[[Floats], Floats], start: ArrayLike, end: ArrayLike) -> Floats:
        """Of level(u) x w(end - u) over [start, end], where weight(s) is the integral of w over [0, s]."""
        total, before = self.first * weight(np.subtract(end, start)), self.first
        for time, level in self.changes:
            total, before = total + (level - before) * weight(np.subtract(end, np.clip(time, start, end))), level
        return total
