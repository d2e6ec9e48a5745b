"""European FX options. The forward FX rate is log-normal under Gaussian rates, so Black's formula is exact."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hiersim_dist.arrays import Columns, Floats, Ints
from hiersim_dist.model.market import Market
from hiersim_dist.products.terms import FxOptions, is_outstanding

Array = TypeVar("Array", bound=Any)


@dataclass(frozen=True)
class Options(Columns):
    netting_set: Ints
    currency: Ints
    counter: Ints
    expiry: Floats
    strike: Floats
    side: Floats  # 1 for a call, -1 for a put
    notional: Floats

    @classmethod
    def of(cls, pieces: list[FxOptions], netting_set: Ints) -> "Options":
        def joined(name: str) -> Any:
            return np.concatenate([np.zeros(0, np.int64), *(getattr(piece, name) for piece in pieces)])

        names = ("currency", "counter", "expiry", "strike", "side", "notional")
        return cls(netting_set[joined("trade")], *map(joined, names))

    def live(self, time: float, include_due: bool) -> "Options":
        return self.take(is_outstanding(self.expiry, time, include_due))

    def terms(self, market: Market, time: float) -> Floats:
        """[7, option]: the arguments of `black` that no path changes, in its order."""
        expiry = np.maximum(self.expiry, time)
        level, duration, strike_level, counter_duration, variance = np.zeros((5, len(expiry)))
        for currency, counter in set(zip(self.currency.tolist(), self.counter.tolist())):
            rows = (self.currency == currency) & (self.counter == counter)
            level[rows], duration[rows] = market.currencies[currency].bond(time, expiry[rows])
            strike_level[rows], counter_duration[rows] = market.currencies[counter].bond(time, expiry[rows])
            variance[rows] = market.forward_fx_variance(currency, expiry[rows] - time, counter)
        strike_level, deviation = strike_level + np.log(self.strike), np.maximum(np.sqrt(variance), 1e-12)
        return np.array([level, duration, strike_level, counter_duration, deviation, self.side, self.notional])


def black(
    terms: Array, *, log_fx: Any, counter_log_fx: Any, rate: Any, counter_rate: Any, exp: Callable, ndtr: Callable
) -> Array:
    """Values in the reference currency, on NumPy or torch arrays. The rates are the states x."""
    level, duration, strike_level, counter_duration, deviation, side, notional = terms
    log_asset, log_cash = (
        log_fx + level - duration * rate,
        counter_log_fx + strike_level - counter_duration * counter_rate,
    )
    d1 = (log_asset - log_cash) / deviation + deviation / 2
    return notional * side * (exp(log_asset) * ndtr(side * d1) - exp(log_cash) * ndtr(side * (d1 - deviation)))
