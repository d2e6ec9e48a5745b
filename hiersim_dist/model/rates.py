"""One Gaussian short rate a currency: r(t) = x(t) + shift(t), dx = -a x dt + vol dW, x(0) = 0.

Hull-White takes the shift from today's curve. Vasicek is the same model on its own curve.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hiersim_dist.arrays import Floats
from hiersim_dist.model.curves import Curve


def decayed(rate: float, time: ArrayLike) -> Floats:
    """The integral of exp(-rate s) over [0, time]."""
    time = np.asarray(time, float)
    return time if abs(rate) < 1e-14 else -np.expm1(-rate * time) / rate


def _squared_integral(rate: float, time: ArrayLike) -> Floats:
    """The integral of `decayed` squared. The closed form cancels for small rate x time."""
    time = np.asarray(time, float)
    y = rate * time
    series = time * time * time * (1 / 3 + y * (-1 / 4 + y * (7 / 60 + y * (-1 / 24 + y * 31 / 2520))))
    if abs(rate) < 1e-14:
        return series
    fallen = -np.expm1(-y)
    return np.where(np.abs(y) < 1e-2, series, (y - fallen * (1 + fallen / 2)) / rate**3)


@dataclass(frozen=True)
class VasicekCurve:
    initial: float
    reversion: float
    mean: float
    vol: float

    def log_discount(self, time: ArrayLike) -> Floats:
        drift = self.mean * np.asarray(time) + (self.initial - self.mean) * decayed(self.reversion, time)
        return self.vol**2 / 2 * _squared_integral(self.reversion, time) - drift

    def forward(self, time: ArrayLike) -> Floats:
        mean = self.mean + (self.initial - self.mean) * np.exp(-self.reversion * np.asarray(time))
        return mean - (self.vol * decayed(self.reversion, time)) ** 2 / 2


@dataclass(frozen=True)
class Currency:
    name: str
    curve: Curve
    reversion: float
    vol: float
    spot: float = 1.0  # reference currency per unit
    fx_vol: float = 0.0
    quanto: float = 0.0  # the drift that x gains under the reference measure

    def shift(self, time: ArrayLike) -> Floats:
        return self.curve.forward(time) + (self.vol * decayed(self.reversion, time)) ** 2 / 2

    def shift_integral(self, time: ArrayLike) -> Floats:
        return self.vol**2 / 2 * _squared_integral(self.reversion, time) - self.curve.log_discount(time)

    def mean(self, time: ArrayLike) -> Floats:
        """Of x, under the reference measure."""
        return self.quanto * decayed(self.reversion, time)

    def covariance(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """Of x at two times."""
        variance = self.vol**2 * decayed(2 * self.reversion, np.minimum(first, second))
        return variance * np.exp(-self.reversion * np.abs(np.subtract(first, second)))

    def bond(self, time: ArrayLike, maturity: ArrayLike) -> tuple[Floats, Floats]:
        """(level, duration) such that P(time, maturity) = exp(level - duration x(time))."""
        duration = decayed(self.reversion, np.subtract(maturity, time))
        forward = self.curve.log_discount(maturity) - self.curve.log_discount(time)
        return forward + self.convexity(time, duration), duration

    def convexity(self, time: ArrayLike, duration: Floats) -> Floats:
        """The log of a bond's price at `time` and x = 0, over its forward price today."""
        drift, variance = decayed(self.reversion, time) ** 2, decayed(2 * self.reversion, time)
        return -(self.vol**2) / 2 * duration * (drift + duration * variance)

    def delay_convexity(self, time: float, fixing: Floats, end: Floats, payment: Floats) -> Floats:
        """Seen from `time`, the log of the factor by which paying after its `end` changes a coupon's forward growth."""
        tenor = decayed(self.reversion, end - fixing)
        variance = self.vol**2 * decayed(2 * self.reversion, fixing - time)
        return -(decayed(self.reversion, payment - fixing) - tenor) * tenor * variance

    def forward_interest(self, fixing: Floats, end: Floats, payment: Floats) -> Floats:
        """The amount at `payment` that is worth as much today as a floating coupon on a unit."""
        growth = self.curve.log_discount(fixing) - self.curve.log_discount(end)
        return np.expm1(
            growth if np.array_equal(end, payment) else growth + self.delay_convexity(0.0, fixing, end, payment)
        )

    def bridge(self, before: Floats, time: Floats, after: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """x(time) given x(before) and x(after): (constant, weight before, weight after, variance)."""
        a = self.reversion
        so_far = decayed(2 * a, time - before)
        on_after = so_far * np.exp(-a * (after - time)) / np.maximum(decayed(2 * a, after - before), 1e-300)
        on_before = np.exp(-a * (time - before)) - on_after * np.exp(-a * (after - before))
        constant = self.mean(time) - on_before * self.mean(before) - on_after * self.mean(after)
        variance = self.vol**2 * so_far * (1 - on_after * np.exp(-a * (after - time)))
        return constant, on_before, on_after, variance
