"""Notionals that are reset in each period, to an amount of another currency at the FX rate then."""

from dataclasses import dataclass

import numpy as np

from hiersim_dist.arrays import Columns, Floats, Ints
from hiersim_dist.inputs import calendars
from hiersim_dist.inputs.indices import fx_index_named
from hiersim_dist.model.market import Market
from hiersim_dist.products.floating import Missing, as_days, as_years, lacking
from hiersim_dist.products.schedule import Periods

_SPOT_DAYS = 2


@dataclass(frozen=True)
class Conversion(Columns):
    """Of each period's notional."""

    amount: Floats  # in the leg's currency; or where the rate is still to be fixed, in the base
    reset: Floats  # when that will be; NaN where the amount is known
    fixing: Floats  # when it was or will be; NaN where the notional is given
    forward: Floats  # the notional in the leg's currency, as forecast

    @classmethod
    def none(cls, notional: Floats) -> "Conversion":
        never = np.full(len(notional), np.nan)
        return cls(notional, never, never, notional)


@dataclass(frozen=True)
class FxReset(Columns):
    """Of each leg."""

    base: Ints  # the currency whose amount stays the same; -1 if the leg does not reset
    amount: Floats
    sources: tuple[str, ...]  # of fixings, such as ECB; empty takes the market's only one for the pair
    source: Ints

    def converted(self, market: Market, leg: int, periods: Periods, given: Floats, missing: Missing) -> Conversion:
        """For dated legs of one base and one source. The first period keeps the `given` notional, unless that is NaN.

        A rate is fixed two business days of both currencies before its period starts, for delivery then.
        """
        base, own = market.currencies[self.base[0]], market.currencies[leg]
        calendar = calendars.numbered(calendars.centres(base.name, own.name))
        days = calendar.moved(as_days(periods.start, market), -_SPOT_DAYS)
        fixing, delivery = as_years(days, market), as_years(calendar.moved(days, _SPOT_DAYS), market)
        at_fixing, forward = (
            base.spot / own.spot * np.exp(base.curve.log_discount(t) - own.curve.log_discount(t))
            for t in (fixing, delivery)
        )
        name, rates = _fixings(market, self.sources[self.source[0]], base.name.upper(), own.name.upper(), days)
        is_given, amount = (periods.number == 0) & ~np.isnan(given), self.amount[periods.leg]
        for row in np.flatnonzero((fixing < 0) & np.isnan(rates) & ~is_given).tolist():
            missing(row, f"fx_index: the notional was reset before today, and {lacking(name, days[row])}")
        notional = np.where(is_given, given, amount * np.where(np.isnan(rates), forward, rates))
        is_open = (fixing > 0) & ~is_given
        return Conversion(
            np.where(is_open, notional / at_fixing, notional),
            np.where(is_open, fixing, np.nan),
            np.where(is_given, np.nan, fixing),
            notional,
        )


def _fixings(market: Market, source: str, base: str, leg: str, days: Ints) -> tuple[str, Floats]:
    """(the index's name, the leg's currency for a unit of the base on these days), from either way of quoting it."""
    named = [(fx, index) for index in market.indices if (fx := fx_index_named(index.name))]
    found = [(fx, index) for fx, index in named if {*fx[1:]} == {base, leg} and source in ("", fx[0])]
    rates = np.full(len(days), np.nan)
    if len({fx[0] for fx, _ in found}) != 1:
        return f"FX-{source or 'SOURCE'}-{base}-{leg}", rates
    for fx, index in found:
        rates = np.where(np.isnan(rates), index.fixings(days) ** (1 if fx[1] == base else -1), rates)
    return found[0][1].name, rates
