"""Today's term structures, for discounting and for survival alike."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hiersim_dist.arrays import Floats


class Curve(Protocol):
    def log_discount(self, time: ArrayLike) -> Floats: ...

    def forward(self, time: ArrayLike) -> Floats: ...


@dataclass(frozen=True)
class PillarCurve:
    """Log-linear between pillars, with the last forward rate continued beyond them."""

    times: Floats  # starts at 0
    logs: Floats

    @classmethod
    def from_zero_rates(cls, times: ArrayLike, rates: ArrayLike) -> "PillarCurve":
        return cls(np.append(0.0, times), np.append(0.0, -np.multiply(times, rates)))

    @classmethod
    def from_forwards(cls, times: ArrayLike, forwards: ArrayLike) -> "PillarCurve":
        """Each forward rate holds up to its own time."""
        pillars = np.append(0.0, times)
        return cls(pillars, np.append(0.0, -np.cumsum(np.diff(pillars) * np.asarray(forwards))))

    def log_discount(self, time: ArrayLike) -> Floats:
        time = np.asarray(time, float)
        beyond = np.maximum(time - self.times[-1], 0.0)
        slope = (self.logs[-1] - self.logs[-2]) / (self.times[-1] - self.times[-2])
        return np.interp(time, self.times, self.logs) + beyond * slope

    def forward(self, time: ArrayLike) -> Floats:
        """At a pillar, the rate that starts there."""
        forwards = -np.diff(self.logs) / np.diff(self.times)
        piece = np.searchsorted(self.times, np.asarray(time) + 1e-9) - 1
        return forwards[np.clip(piece, 0, len(forwards) - 1)]
