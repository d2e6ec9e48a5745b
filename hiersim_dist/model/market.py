"""Everything that the market file says, in a fixed order that does not depend on the file's."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hiersim_dist.arrays import Floats
from hiersim_dist.model.correlation import Correlation
from hiersim_dist.model.credit import Credit
from hiersim_dist.model.indices import QuotedIndex
from hiersim_dist.model.rates import Currency, decayed

DAYS_A_YEAR = 365.0  # model time is ACT/365F from the valuation date
SAME_TIME = 1e-7  # years; two times this close are one date
_EPOCH = datetime.date(1970, 1, 1)
_PIECES_AT_ONCE = 512
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


@dataclass(frozen=True)
class Collateral:
    """Amounts are in the reference currency, and the margin period in years."""

    threshold: float
    own_threshold: float
    independent_amount: float
    margin_period: float
    minimum_transfer: float = 0.0  # the least by which the balance rises
    own_minimum_transfer: float = 0.0  # and falls
    balance: float | None = None  # held today, without the independent amount


@dataclass(frozen=True)
class NettingSet:
    name: str
    client: int  # -1 in a market whose file leaves it to the trades
    collateral: Collateral | None = None
    unsupported: str = ""  # where and why its agreement cannot be priced


@dataclass(frozen=True)
class Market:
    """Market factors are each currency's rate, then each foreign currency's FX rate."""

    currencies: tuple[Currency, ...]  # the reference currency first
    clients: tuple[Credit, ...]
    bank: Credit | None  # its funding spread
    netting_sets: tuple[NettingSet, ...]
    correlation: Correlation
    valuation_date: datetime.date | None = None
    bank_default: Credit | None = None  # its own default, for the DVA
    indices: tuple[QuotedIndex, ...] = ()

    @property
    def today(self) -> int:
        """In days since 1970."""
        return ((self.valuation_date or _EPOCH) - _EPOCH).days

    @property
    def knots(self) -> list[float]:
        """The times at which any vol changes."""
        return sorted({time for c in self.currencies for time in (*c.vols.knots, *c.fx_vols.knots)})

    def index(self, name: str) -> QuotedIndex | None:
        return next((index for index in self.indices if index.name == name), None)

    @property
    def credits(self) -> tuple[Credit, ...]:
        """Every intensity that is simulated: the clients', the bank's spread, and its default's if it has one."""
        return (*self.clients, self.bank or Credit("bank"), *filter(None, [self.bank_default]))

    @property
    def spread_row(self) -> int:
        return len(self.clients)

    @property
    def credit_factors(self) -> list[str]:
        """The names of `credits`, in correlations and in states."""
        names = [*(f"intensity.{client.name}" for client in self.clients), "spread.bank", "hazard.bank"]
        return names[: len(self.credits)]

    def covariance(self, currencies: Sequence[int], start: ArrayLike, end: ArrayLike) -> Floats:
        """[..., 2n, 2n]: of these currencies' x at `end`, then of their discounted log FX rates, given `start`."""
        own, count = [self.currencies[e] for e in currencies], len(currencies)
        start, end = (time[..., None] for time in np.broadcast_arrays(np.asarray(start, float), end))
        factors = [*currencies, *(len(self.currencies) + e - 1 for e in currencies)]
        correlation, total = self.correlation.market[np.ix_(factors, factors)], 0.0
        longest, fastest = float((end - start).max(initial=0.0)), max(c.reversion for c in own)
        knots = {time for c in own for time in (*c.vols.knots, *c.fx_vols.knots)}
        earliest, latest = start.min(initial=np.inf), end.max(initial=0.0)
        cuts = [start, *(np.clip(t, start, end) for t in knots if earliest < t < latest), end]
        cuts += [np.maximum(end - 2**k / fastest, start) for k in range(1, 7) if 2**k < fastest * longest]
        edges = np.sort(cuts, axis=0)
        size = max(1, _PIECES_AT_ONCE // max(end.size, 1))
        for some in (edges[first : first + size + 1] for first in range(0, len(edges) - 1, size)):
            low, high = some[:-1], some[1:]
            times = low + (high - low) * (_NODES + 1) / 2
            loadings = np.zeros((*times.shape, 2 * count, 2 * count))
            for i, c in enumerate(own):
                vol = c.vols.at(times)
                loadings[..., i, i] = vol * np.exp(-c.reversion * (end - times))
                loadings[..., count + i, i] = -vol * decayed(c.reversion, end - times)
                loadings[..., count + i, count + i] = c.fx_vols.at(times)
            rate = loadings @ correlation @ loadings.swapaxes(-1, -2)
            total = total + np.einsum("...k,...kij->...ij", (high - low) * _WEIGHTS / 2, rate).sum(0)
        return total + np.zeros((*end.shape[:-1], 2 * count, 2 * count))

    def forward_fx_variance(self, currency: int, term: ArrayLike, counter: int = 0, *, now: float = 0.0) -> Floats:
        """The variance of a log FX rate, in `counter` a unit, `term` years after `now`."""
        terms, which = np.unique(term, return_inverse=True)
        both = self.covariance([currency, counter], now, now + terms)
        return np.maximum(both[:, 2, 2] - 2 * both[:, 2, 3] + both[:, 3, 3], 0.0)[which].reshape(np.shape(term))
