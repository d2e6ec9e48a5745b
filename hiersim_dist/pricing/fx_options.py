"""The valuer of European FX options. Black's formula is exact, as Gaussian rates leave a forward log-normal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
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

_VALUES_AT_ONCE = 1 << 20
_LEAST_VARIANCE = 1e-24


@dataclass(frozen=True)
class OptionPlan(Plan):
    sets: int
    netting_set: Any  # [option]
    currencies: Any  # [2, option]: the one that a call receives, and the one that it pays
    bonds: Any  # [2, 2, option, 1]: for each of those amounts, its level and its duration
    side: Any  # [option, 1]
    notionals: Any  # [view, option, 1]; 0 in a view in which the option has expired
    variance: Any  # [2, option, 1]: what is left of it, as a constant and a slope in the fraction of the step
    until: Any  # [option, 1]: inside a step, the fraction at which it expires

    def values(self, factors: Factors, views: int) -> Tensor:
        values = factors.rate.new_zeros(views, self.sets, factors.rate.shape[1])
        for rows, (asset, cash), notionals in self._parts(factors, views):
            values.index_add_(1, self.netting_set[rows], asset.add_(cash) * notionals)
        return values

    def by_currency(self, factors: Factors, views: int) -> Tensor:
        values = factors.rate.new_zeros(views, self.sets * len(factors.rate), factors.rate.shape[1])
        for rows, parts, notionals in self._parts(factors, views):
            for currency, part in zip(self.currencies[:, rows], parts):
                values.index_add_(1, self.netting_set[rows] * len(factors.rate) + currency, part * notionals)
        return values.unflatten(1, (self.sets, -1))

    def _parts(self, factors: Factors, views: int) -> Iterator[tuple[slice, tuple[Tensor, Tensor], Tensor]]:
        """For some options at a time: their rows, the two parts of a unit's value, and their notionals."""
        import torch

        chunk = max(1, _VALUES_AT_ONCE // max(factors.rate.shape[1], 1))
        for rows in (slice(first, first + chunk) for first in range(0, len(self.side), chunk)):
            currencies, (level, duration) = self.currencies[:, rows], self.bonds[:, :, rows].unbind(1)
            logs = factors.log_fx[currencies] + level - duration * factors.rate[currencies]
            variance, notionals = self.variance[0, rows], self.notionals[:views, rows]
            if factors.fraction is not None and factors.rate_variance is not None:
                logs += duration**2 / 2 * factors.rate_variance[currencies]
                variance = variance + self.variance[1, rows] * factors.fraction
                notionals = notionals * (factors.fraction < self.until[rows])
            deviation = variance.clamp_min(_LEAST_VARIANCE).sqrt()
            yield rows, black(logs[0], logs[1], deviation, self.side[rows], torch.exp, torch.special.ndtr), notionals

    def sizes(self) -> Floats:
        amounts = np.abs(self.notionals[0, :, 0]) * np.exp(self.bonds[1, 0, :, 0])
        return np.bincount(self.netting_set, 0.05 * amounts, self.sets).astype(float)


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
        tables = (self._bonds(market, time), self.side, notionals, variance, until)
        currencies = np.stack([self.currency, self.counter])
        return OptionPlan(
            self.sets, self.netting_set, currencies, *(table[..., None].astype(float) for table in tables)
        )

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
