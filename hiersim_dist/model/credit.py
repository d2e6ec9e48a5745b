"""Default intensities: a CIR process y, plus a shift that fits today's survival curve if there is one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hiersim_dist.arrays import Floats
from hiersim_dist.model.curves import Curve, PillarCurve
from hiersim_dist.model.rates import decayed


def riccati(reversion: Floats | float, vol: Floats | float, time: ArrayLike) -> tuple[Floats, Floats]:
    """A CIR bond's B(time) and its integral, in a form that holds at zero vol and zero reversion."""
    time, pace = np.asarray(time, float), np.hypot(reversion, np.sqrt(2) * vol)
    gamma = np.maximum(pace, 1e-7)
    span = -np.expm1(-gamma * time) / gamma
    u = vol**2 / (gamma + reversion) * span
    log_ratio = np.where(u > 1e-12, -np.log1p(-u) / np.maximum(u, 1e-12), 1.0)
    integral = 2 * (time - span * log_ratio) / (gamma + reversion)
    return np.where(pace < gamma, time, span / (1 - u)), np.where(pace < gamma, time**2 / 2, integral)


@dataclass(frozen=True)
class Cir:
    """dy = reversion (mean - y) dt + vol sqrt(y) dW. As a curve it gives survival probabilities."""

    initial: float = 0.0
    reversion: float = 0.0
    mean: float = 0.0
    vol: float = 0.0

    def log_discount(self, time: ArrayLike) -> Floats:
        b, integral = riccati(self.reversion, self.vol, time)
        return -self.initial * b - self.reversion * self.mean * integral

    def forward(self, time: ArrayLike) -> Floats:
        b, _ = riccati(self.reversion, self.vol, time)
        slope = 1 - self.reversion * b - (self.vol * b) ** 2 / 2
        return self.initial * slope + self.reversion * self.mean * b

    def moments(self, time: ArrayLike) -> tuple[Floats, Floats]:
        """The mean and variance of y(time)."""
        span = decayed(self.reversion, time)
        kept, gained = self.initial * (1 - self.reversion * span), self.mean * self.reversion * span
        return kept + gained, self.vol**2 * span * (kept + gained / 2)


@dataclass(frozen=True)
class Credit:
    """A default intensity, or the bank's funding spread."""

    name: str
    cir: Cir = Cir()
    survival: PillarCurve | None = None
    recovery: float = 0.0

    def shift(self, time: ArrayLike) -> Floats:
        if self.survival is None:
            return np.zeros_like(time, float)
        return self.survival.forward(time) - self.cir.forward(time)

    def shift_integral(self, time: ArrayLike) -> Floats:
        if self.survival is None:
            return np.zeros_like(time, float)
        return self.cir.log_discount(time) - self.survival.log_discount(time)

    def negative_share(self, horizon: float) -> float:
        """How much of the expected hazard lies below zero, where the simulation floors it."""
        times = (np.arange(200) + 0.5) * horizon / 200
        depth = np.maximum(-self.shift(times), 0.0)
        if not depth.any():
            return 0.0
        from scipy.special import gammainc

        mean, variance = self.cir.moments(times)
        shape = np.clip(mean**2 / np.maximum(variance, 1e-300), 1e-12, 1e8)  # y is nearly gamma
        x = depth * shape / np.maximum(mean, 1e-300)
        below = depth * gammainc(shape, x) - mean * gammainc(shape + 1, x)
        return float(below.sum() / max((mean + self.shift(times)).sum(), 1e-12))


def bootstrap_cds(*, terms: Floats, spreads: Floats, recovery: float, discount: Curve) -> PillarCurve:
    """Piecewise-flat hazard rates that put each CDS at par; ValueError if a quote allows none.

    Premiums are quarterly and accrue in years; a default settles at mid-period, with accrued premium.
    """
    from scipy.optimize import brentq

    def protection_less_premium(hazard: float, known: list[float], spread: float, dates: Floats) -> float:
        curve = PillarCurve.from_forwards(terms[: len(known) + 1], [*known, hazard])
        alive, accrual = np.exp(curve.log_discount(dates)), np.diff(dates)
        on_default = -np.diff(alive) * np.exp(discount.log_discount(dates[1:] - accrual / 2))
        annuity = accrual @ (alive[1:] * np.exp(discount.log_discount(dates[1:])) + on_default / 2)
        return float((1 - recovery) * on_default.sum() - spread * annuity)

    hazards: list[float] = []
    for term, spread in zip(terms, spreads):
        quote = (hazards, spread, np.append(0.0, np.arange(term, 1e-9, -0.25)[::-1]))
        at_zero = protection_less_premium(0.0, *quote)
        if at_zero > 1e-14:
            raise ValueError(f"the CDS quote at {term:g} years implies a negative hazard rate")
        if protection_less_premium(50.0, *quote) < 0:
            raise ValueError(f"no hazard rate fits the CDS quote at {term:g} years with this recovery")
        hazards.append(0.0 if at_zero >= 0 else brentq(protection_less_premium, 0.0, 50.0, quote, xtol=1e-14))
    return PillarCurve.from_forwards(terms, hazards)
