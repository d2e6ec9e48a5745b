"""Vols that are constant between expiries, fitted to at-the-money options one expiry at a time.

Each is the root of a closed form, found to rounding, so the fit is a smooth function of the quotes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hiersim_dist.market.swaps import QuotedSwap, UnfitError
from hiersim_dist.model.curves import Curve
from hiersim_dist.model.market import Market
from hiersim_dist.model.rates import decayed
from hiersim_dist.model.stepped import Stepped

_MOST_RATE_VOL, _MOST_FX_VOL = 0.25, 3.0


@dataclass(frozen=True)
class QuotedSwaption:
    expiry: float
    swap: QuotedSwap

    def normal_vol(self, curve: Curve, reversion: float, deviation: float) -> float:
        """Bachelier's, where x at the expiry has this standard deviation. The price is Jamshidian's."""
        from scipy.optimize import brentq
        from scipy.special import ndtr

        if deviation < 1e-13:
            return 0.0
        amounts = np.append(1.0, -self.swap.par_rate(curve, curve) * self.swap.accruals)
        amounts[-1] -= 1.0
        values, moves = (
            amounts * np.exp(curve.log_discount(self.swap.fixed)),
            deviation * decayed(reversion, self.swap.fixed - self.expiry),
        )

        def payoff(z: float) -> float:
            logs = -moves * (z + moves / 2)
            return float(values @ np.exp(logs - logs.max()))

        if not payoff(low := -10 - moves.max()) < 0 < payoff(10.0):
            return 0.0
        price = values @ ndtr(-brentq(payoff, low, 10.0, xtol=1e-10) - moves)
        return float(price / self.swap.annuity(curve) * math.sqrt(2 * math.pi / self.expiry))


def stepped(ends: Sequence[float], levels: Sequence[float]) -> Stepped:
    """Each level holds up to its end, and the last one beyond."""
    return Stepped(levels[0], tuple(zip((round(end, 9) for end in ends), levels[1:])))


def fit_rate_vols(
    options: Sequence[QuotedSwaption], quotes: Sequence[float], curve: Curve, reversion: float
) -> Stepped:
    from scipy.optimize import brentq

    def miss(deviation: float, option: QuotedSwaption, quote: float) -> float:
        return option.normal_vol(curve, reversion, deviation) - quote

    vols, variance, before = list[float](), 0.0, 0.0
    for number, (option, quote) in enumerate(zip(options, quotes)):
        if option.expiry <= before + 1e-6:
            raise UnfitError(number, "it has the same expiry, and one factor can fit only one swaption an expiry")
        span = float(decayed(2 * reversion, option.expiry - before))
        carried = variance * math.exp(-2 * reversion * (option.expiry - before))
        low, high = math.sqrt(carried), math.sqrt(carried + _MOST_RATE_VOL**2 * span)
        if (least := miss(low, option, quote)) > 1e-12:
            raise UnfitError(
                number, f"it needs a negative forward variance; the least that fits is {1e4 * (quote + least):.1f}bp"
            )
        if miss(high, option, quote) < 0:
            raise UnfitError(number, f"no vol up to {_MOST_RATE_VOL:.0%} reaches it with this reversion")
        variance, before = (
            (low if least >= 0 else brentq(miss, low, high, (option, quote), xtol=1e-16)) ** 2,
            option.expiry,
        )
        vols.append(math.sqrt(max(variance - carried, 0.0) / span))
    return stepped([option.expiry for option in options], vols)


def with_fx_vols(market: Market, currency: int, vols: Stepped) -> Market:
    """And with the drift that they give the currency's rate."""
    own, rho = market.currencies[currency], market.correlation.market[currency, len(market.currencies) + currency - 1]
    quanto = vols.times(own.vols, -float(rho))
    own = replace(own, fx_vol=vols.first, later_fx_vols=vols.changes, quanto=quanto.first, later_quantos=quanto.changes)
    return replace(market, currencies=(*market.currencies[:currency], own, *market.currencies[currency + 1 :]))


def fit_fx_vols(market: Market, currency: int, expiries: Sequence[float], quotes: Sequence[float]) -> Stepped:
    """The forward's variance is a quadratic in the latest vol, whose other terms come from both rates."""
    vols = list[float]()
    for number, (expiry, span, quote) in enumerate(zip(expiries, np.diff(expiries, prepend=0.0), quotes)):
        tried = (with_fx_vols(market, currency, stepped(expiries, [*vols, vol])) for vol in (0.0, 1.0))
        without, with_one = (float(each.forward_fx_variance(currency, expiry)) for each in tried)
        vertex = (without + span - with_one) / (2 * span)
        least = without - span * max(vertex, 0.0) ** 2
        if quote**2 * expiry < least - 1e-14:
            floor = f"with the rates' own vols, the least that fits is {math.sqrt(least / expiry):.2%}"
            raise UnfitError(number, f"it needs a negative forward variance; {floor}")
        vols.append(max(float(vertex) + math.sqrt(max(vertex**2 + (quote**2 * expiry - without) / span, 0.0)), 0.0))
        if vols[-1] > _MOST_FX_VOL:
            raise UnfitError(number, f"it needs a forward vol above {_MOST_FX_VOL:.0%}")
    return stepped(expiries, vols)
