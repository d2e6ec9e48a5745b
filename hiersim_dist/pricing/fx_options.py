"""The valuer of European FX options. Black's formula is exact, as Gaussian rates leave a forward log-normal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import ndtr

from hiersim_dist.arrays import Columns, Floats, Ints, members
from hiersim_dist.model.black import black
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.valuer import Outlook, Plan, Valuer
from hiersim_dist.products.terms import FxOptions, is_outstanding

if TYPE_CHECKING:
    from torch import Tensor

    from hiersim_dist.simulation.state import Factors

_LEAST_VARIANCE = 1e-24


@dataclass(frozen=True)
class OptionPlan(Plan):
    """The options are in the order of their netting sets."""

    starts: Any  # [netting set + 1]: each set's first option
    currencies: Any  # [option, 2]: the one that a call receives, and the one that it pays
    terms: Any  # [option, 8]: kernels/formulas/fx_options.py names the columns
    notionals: Any  # [view, option]; 0 in a view in which the option has expired

    def values(self, factors: Factors, views: int) -> Tensor:
        values = factors.rate.new_zeros(views, len(self.starts) - 1, factors.rate.shape[1])
        self.add_values(factors, values)
        return values

    def add_values(self, factors: Factors, values: Tensor) -> None:
        self._add_by_currency(factors, values[:, :, None])

    def by_currency(self, factors: Factors, views: int) -> Tensor:
        values = factors.rate.new_zeros(views, len(self.starts) - 1, *factors.rate.shape)
        self._add_by_currency(factors, values)
        return values

    def _add_by_currency(self, factors: Factors, values: Tensor) -> None:
        from hiersim_dist.kernels.option_sums import add_fx_options

        add_fx_options(
            (self.starts, self.currencies, self.terms, self.notionals),
            log_fx=factors.log_fx,
            rate=factors.rate,
            fraction=factors.fraction,
            variance=factors.rate_variance,
            values=values,
        )

    def sizes(self) -> Floats:
        sets, (_, _, log_strike, *_) = len(self.starts) - 1, self.terms.T
        amounts = np.abs(self.notionals[0]) * np.exp(log_strike)
        return np.bincount(np.repeat(np.arange(sets), np.diff(self.starts)), 0.05 * amounts, sets).astype(float)


@dataclass(frozen=True)
class OptionBook(Columns, Valuer):
    """Options do not net, so each is kept, with its netting set in place of its trade."""

    takes = (FxOptions,)

    sets: int
    netting_set: Ints
    currency: Ints
    counter: Ints
    expiry: Floats
    strike: Floats
    side: Floats
    notional: Floats

    @staticmethod
    def today(terms: FxOptions, market: Market, include_due: bool) -> Floats:
        options, spots = OptionBook.piece(terms, market, terms.trade, 0), np.log([c.spot for c in market.currencies])
        asset, cash = spots[[options.currency, options.counter]] + options._bonds(market, 0.0)[:, 0]
        deviation = np.sqrt(np.maximum(options._variance(market, 0.0), _LEAST_VARIANCE))
        live = is_outstanding(options.expiry, 0.0, include_due)
        return np.where(live, options.notional * sum(black(asset, cash, deviation, options.side, np.exp, ndtr)), 0.0)

    @staticmethod
    def piece(terms: FxOptions, market: Market, netting_set: Ints, sets: int) -> OptionBook:
        return OptionBook(
            sets, netting_set, terms.currency, terms.counter, terms.expiry, terms.strike, terms.side, terms.notional
        )

    @classmethod
    def of(cls, pieces: Sequence[OptionBook], market: Market, sets: int) -> Self:
        names = ("netting_set", "currency", "counter", "expiry", "strike", "side", "notional")
        columns: list[Any] = [
            np.concatenate([np.zeros(0, np.int64), *(getattr(p, name) for p in pieces)]) for name in names
        ]
        return cls(sets, *columns)

    def subset(self, sets: Ints) -> Self:
        rows, netting_set = members(self.netting_set, sets)
        return replace(self.take(rows), sets=len(sets), netting_set=netting_set)

    def payments(self, market: Market) -> tuple[Floats, Ints, Floats]:
        spots = np.array([currency.spot for currency in market.currencies])
        return self.expiry, self.netting_set, np.abs(self.notional) * spots[self.currency]

    def plan(self, market: Market, outlook: Outlook, views: list[float]) -> OptionPlan | None:
        live = self.take(is_outstanding(self.expiry, outlook.now, outlook.include_due))
        notionals = np.array([live.notional * is_outstanding(live.expiry, view, outlook.include_due) for view in views])
        variance = live._variance(market, outlook.now)
        return live._plan(market, outlook.now, notionals, np.stack([variance, 0 * variance]), variance * 0)

    def plan_step(self, market: Market, outlook: Outlook, *, start: float, since: float) -> OptionPlan | None:
        """The variance that is left runs down in a straight line, to the step's end or to the expiry."""
        live = self.take(is_outstanding(self.expiry, since, since <= 0 and outlook.include_due))
        first, until = (since - start) / (outlook.now - start), (live.expiry - start) / (outlook.now - start)
        at_first, at_last = live._variance(market, since), live._variance(market, outlook.now)
        slope = (at_last - at_first) / np.maximum(np.minimum(until, 1.0) - first, 1e-9)
        variance = np.stack([at_first - slope * first, slope])
        return live._plan(market, outlook.now, live.notional[None], variance, until + 1e-4 * (until == first))

    def _plan(
        self, market: Market, time: float, notionals: Floats, variance: Floats, until: Floats
    ) -> OptionPlan | None:
        if not len(self.expiry):
            return None
        order = np.argsort(self.netting_set, kind="stable")
        starts = np.searchsorted(self.netting_set[order], np.arange(self.sets + 1))
        terms = np.vstack([self._bonds(market, time).reshape(4, -1), self.side, variance, until]).T
        currencies = np.stack([self.currency, self.counter], 1)
        return OptionPlan(starts, currencies[order], terms[order], notionals[:, order].astype(float))

    def _bonds(self, market: Market, time: float) -> Floats:
        """[2, 2, option]: (level, duration) of a unit of the currency, and of the strike, at the expiry."""
        bonds = np.zeros((2, 2, len(self.expiry)))
        for table, currencies in zip(bonds, (self.currency, self.counter)):
            for e in np.unique(currencies):
                table[:, currencies == e] = market.currencies[e].bond(time, np.maximum(self.expiry[currencies == e], 0))
        bonds[1, 0] += np.log(self.strike)
        return bonds

    def _variance(self, market: Market, time: float) -> Floats:
        variance = np.zeros(len(self.expiry))
        for currency, counter in set(zip(self.currency.tolist(), self.counter.tolist())):
            rows = (self.currency == currency) & (self.counter == counter)
            left = np.maximum(self.expiry[rows] - time, 0)
            variance[rows] = market.forward_fx_variance(currency, left, counter, now=time)
        return variance
