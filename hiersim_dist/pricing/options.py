"""European FX options. The forward FX rate is log-normal under Gaussian rates, so Black's formula is exact."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hiersim_dist.inputs.book import Book, Ints, Kind
from hiersim_dist.model.curves import Floats
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.flows import counts

Array = TypeVar("Array", bound=Any)


@dataclass(frozen=True)
class Options:
    trade: Ints
    netting_set: Ints
    currency: Ints
    expiry: Floats
    strike: Floats
    side: Floats  # 1 for a call, -1 for a put
    notional: Floats

    @classmethod
    def of(cls, book: Book, expiries: Floats) -> "Options":
        trade = np.flatnonzero(book.kind == Kind.FX_OPTION)
        side = np.where(book.is_call[trade], 1.0, -1.0)
        where = book.netting_set[trade], book.currency[trade]
        return cls(trade, *where, expiries[trade], book.strike[trade], side, book.notional[trade])

    def live(self, time: float, include_due: bool) -> "Options":
        return self.select(counts(self.expiry, time, include_due))

    def select(self, rows: np.ndarray) -> "Options":
        return Options(**{name: column[rows] for name, column in vars(self).items()})

    def terms(self, market: Market, time: float) -> Floats:
        """[7, option]: the arguments of `black` that no path changes, in its order."""
        expiry = np.maximum(self.expiry, time)
        level, duration, variance = np.zeros((3, len(expiry)))
        for currency in np.unique(self.currency):
            rows = self.currency == currency
            level[rows], duration[rows] = market.currencies[currency].bond(time, expiry[rows])
            variance[rows] = market.forward_fx_variance(currency, expiry[rows] - time)
        home_level, home_duration = market.currencies[0].bond(time, expiry)
        strike_level, deviation = home_level + np.log(self.strike), np.maximum(np.sqrt(variance), 1e-12)
        return np.array([level, duration, strike_level, home_duration, deviation, self.side, self.notional])


def black(terms: Array, *, log_fx: Any, rate: Any, home_rate: Any, exp: Callable, ndtr: Callable) -> Array:
    """Values in the reference currency, on NumPy or torch arrays. The rates are the states x."""
    level, duration, strike_level, home_duration, deviation, side, notional = terms
    log_asset, log_cash = log_fx + level - duration * rate, strike_level - home_duration * home_rate
    d1 = (log_asset - log_cash) / deviation + deviation / 2
    return notional * side * (exp(log_asset) * ndtr(side * d1) - exp(log_cash) * ndtr(side * (d1 - deviation)))
