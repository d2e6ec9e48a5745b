"""One Gaussian short rate a currency: r(t) = x(t) + shift(t), dx = -a x dt + vol(t) dW, x(0) = 0.

Hull-White takes the shift from today's curve. Vasicek is the same model on its own curve.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from hiersim_dist.arrays import Floats
from hiersim_dist.model.curves import Curve
from hiersim_dist.model.stepped import Changes, Stepped

Method = TypeVar("Method", bound=Callable[..., Any])
_LEAST_VARIANCE = 1e-30  # a year; it keeps a ratio of variances defined at zero vol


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


def _remembered(method: Method) -> Method:
    """For single times, which plans ask about again and again."""

    @wraps(method)
    def remembered(self: "Currency", *times: Any) -> Any:
        if not all(isinstance(time, float) for time in times):
            return method(self, *times)
        if (key := (method.__name__, *times)) not in self._known:
            self._known[key] = method(self, *times)
        return self._known[key]

    return cast(Method, remembered)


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
    # Those three hold from today, until these change them.
    later_vols: Changes = ()
    later_fx_vols: Changes = ()
    later_quantos: Changes = ()

    @cached_property
    def _known(self) -> dict[tuple[Any, ...], Any]:
        return {}

    @cached_property
    def _quantos(self) -> Stepped:
        return Stepped(self.quanto, self.later_quantos)

    @cached_property
    def vols(self) -> Stepped:
        return Stepped(self.vol, self.later_vols)

    @cached_property
    def fx_vols(self) -> Stepped:
        return Stepped(self.fx_vol, self.later_fx_vols)

    @cached_property
    def _variances(self) -> Stepped:
        later = tuple((time, max(vol**2, _LEAST_VARIANCE)) for time, vol in self.later_vols)
        return Stepped(max(self.vol**2, _LEAST_VARIANCE), later)

    @_remembered
    def variance(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """Of x(end), given x(start)."""
        return self._variances.integral(partial(decayed, 2 * self.reversion), start, end)

    @_remembered
    def integral_covariance(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """Of x(end) and the integral of x from `start` to then, given x(start)."""
        return self._variances.integral(lambda span: decayed(self.reversion, span) ** 2 / 2, start, end)

    @_remembered
    def integral_variance(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """Of that integral."""
        return self._variances.integral(partial(_squared_integral, self.reversion), start, end)

    def shift(self, time: ArrayLike) -> Floats:
        return self.curve.forward(time) + self.integral_covariance(0.0, time)

    def shift_integral(self, time: ArrayLike) -> Floats:
        return self.integral_variance(0.0, time) / 2 - self.curve.log_discount(time)

    def mean(self, time: ArrayLike, start: ArrayLike = 0.0) -> Floats:
        """Of x under the reference measure, if it is 0 at `start`."""
        return self._quantos.integral(partial(decayed, self.reversion), start, time)

    def integral_mean(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """Of its integral, likewise."""

        def weight(span: Floats) -> Floats:
            return self.reversion * _squared_integral(self.reversion, span) + decayed(self.reversion, span) ** 2 / 2

        return self._quantos.integral(weight, start, end)

    def covariance(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """Of x at two times."""
        variance = self.variance(0.0, np.minimum(first, second))
        return variance * np.exp(-self.reversion * np.abs(np.subtract(first, second)))

    def bond(self, time: ArrayLike, maturity: ArrayLike) -> tuple[Floats, Floats]:
        """(level, duration) such that P(time, maturity) = exp(level - duration x(time))."""
        duration = decayed(self.reversion, np.subtract(maturity, time))
        forward = self.curve.log_discount(maturity) - self.curve.log_discount(time)
        return forward + self.convexity(time, duration), duration

    def convexity(self, time: ArrayLike, duration: Floats) -> Floats:
        """The log of a bond's price at `time` and x = 0, over its forward price today."""
        return -duration * (self.integral_covariance(0.0, time) + duration * self.variance(0.0, time) / 2)

    def bridge(self, before: Floats, time: Floats, after: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """x(time) given x(before) and x(after): (constant, weight before, weight after, variance)."""
        a, so_far = self.reversion, self.variance(before, time)
        on_after = so_far * np.exp(-a * (after - time)) / np.maximum(self.variance(before, after), 1e-300)
        on_before = np.exp(-a * (time - before)) - on_after * np.exp(-a * (after - before))
        constant = self.mean(time) - on_before * self.mean(before) - on_after * self.mean(after)
        return constant, on_before, on_after, np.maximum(so_far * (1 - on_after * np.exp(-a * (after - time))), 0.0)

    @_remembered
    def integral_bridge(self, before: Floats, low: Floats, high: Floats, after: Floats) -> tuple[Floats, ...]:
        """The integral of x over [low, high], given x(before) and x(after): (weight before, weight after, variance)."""
        a, whole = self.reversion, np.maximum(self.variance(before, after), 1e-300)
        at_low, at_high = (self.integral_covariance(before, t) * np.exp(-a * (after - t)) for t in (low, high))
        on_after = (at_high - at_low) / whole
        on_before = decayed(a, high - before) - decayed(a, low - before) - on_after * np.exp(-a * (after - before))
        variance = decayed(a, high - low) ** 2 * self.variance(before, low) + self.integral_variance(low, high)
        return on_before, on_after, np.maximum(variance - on_after**2 * whole, 0.0)
