"""A parameter that is piecewise constant in time."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hiersim_dist.arrays import Floats

Changes = tuple[tuple[float, float], ...]  # (the time from which it holds, the level), in order of time


@dataclass(frozen=True)
class Stepped:
    first: float
    changes: Changes = ()

    @cached_property
    def knots(self) -> list[float]:
        return [time for time, _ in self.changes]

    @cached_property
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
        if not self.changes or not (np.size(start) and np.size(end)):
            return self.first * weight(np.subtract(end, start))
        (knots, levels, jumps), start, end = self._tables, np.asarray(start), np.asarray(end)
        earliest, latest = min(start.min(), end.min()), end.max()
        low, high = bisect_right(self.knots, earliest), bisect_left(self.knots, latest)
        total = levels[low] * weight(end - start)
        if high > low:
            since = np.minimum(np.maximum(knots[low:high], start[..., None]), end[..., None])
            total = total + weight(end[..., None] - since) @ jumps[low:high]
        return total

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, Floats]:
        return np.array(self.knots), np.array(self.levels), np.diff(self.levels)
