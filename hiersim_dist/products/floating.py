"""A floating leg's index and how it is observed, and the interest that its periods come to."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hiersim_dist.arrays import Columns, Floats, Ints, Mask
from hiersim_dist.inputs import calendars
from hiersim_dist.inputs.indices import Index
from hiersim_dist.model.curves import Curve
from hiersim_dist.model.growth import Growths
from hiersim_dist.model.indices import QuotedIndex
from hiersim_dist.model.market import DAYS_A_YEAR, Market


@dataclass(frozen=True)
class RateIndex:
    """One without conventions is only a tenor: it has no lag, and is quoted on its leg's own day count."""

    name: str  # empty if the leg names none
    currency: int
    is_overnight: bool
    tenor: float
    has_conventions: bool
    calendar: str
    fixing_days: int
    days_a_year: int

    @classmethod
    def of(cls, index: Index | None, currency: int, market: Market, *, by_conventions: bool) -> "RateIndex":
        """It has them if the market file knows of it, or if the book's format always has."""
        centre = calendars.centres(market.currencies[currency].name)
        if index is None:
            return cls("", currency, False, np.nan, False, centre, 0, 365)
        quoted, (calendar, lag, days_a_year) = market.index(index.name), index.conventions()
        own = quoted or QuotedIndex("")
        return cls(
            index.name,
            currency,
            index.is_overnight,
            index.tenor,
            by_conventions or quoted is not None,
            own.calendar or calendar or centre,
            lag if own.fixing_days is None else own.fixing_days,
            own.days_a_year or days_a_year,
        )

    def quotes(self, market: Market) -> QuotedIndex:
        return market.index(self.name) or QuotedIndex(self.name)

    def curve(self, market: Market) -> Curve:
        return self.quotes(market).curve or market.currencies[self.currency].curve

    def log_growth(self, market: Market, start: Floats, end: Floats) -> Floats:
        curve = self.curve(market)
        return curve.log_discount(start) - curve.log_discount(end)


@dataclass(frozen=True)
class Observation(Columns):
    """Of each leg. Days are business days of the index, or calendar days in a trade that is given in years."""

    indices: tuple[RateIndex, ...]
    index: Ints  # -1 for a fixed leg
    fixing_days: Ints  # before a term rate's period starts, or ends if it is `in_arrears`
    in_arrears: Mask
    spans_tenor: Mask  # a term rate covers its own tenor, which is not its leg's frequency
    last_fixing: Floats  # of the latest coupon to be set; NaN if not given
    previous_fixing: Floats  # of the one before, if that is still to be paid
    takes_todays_fixing: bool
    is_averaged: Mask
    lookback: Ints  # each night takes the rate of so many days before
    shift: Ints  # the rates and their weights are those of a period so many days before
    shifts_accrual: Mask  # and so is the accrual of that rate, though not of the spread, as in ORE
    lockout: Ints  # the last so many nights take the rate of the night before them


@dataclass(frozen=True)
class Interest(Columns):
    """Of each period, on a unit: `known`, and where it is not yet set, also on_growth x (growth - 1).

    For an averaged rate, log(growth / its forward) takes the place of that bracket.
    """

    known: Floats
    is_open: Mask
    on_growth: Floats
    growth: Growths
    fixing: Floats  # when its last rate is published

    @classmethod
    def fixed(cls, known: Floats, payment: Floats) -> "Interest":
        nothing = np.zeros(len(known))
        return cls(known, nothing > 0, nothing, Growths.known(payment), nothing + np.nan)


Missing = Callable[[int, str], None]
"""Is told which period lacks a fixing, and the cause."""


def as_days(times: Floats, market: Market) -> Ints:
    return np.rint(times * DAYS_A_YEAR).astype(np.int64) + market.today


def as_years(days: Ints, market: Market) -> Floats:
    return (days - market.today) / DAYS_A_YEAR


def lacking(name: str, day: int) -> str:
    return f"the market's fixings lack {name} on {np.datetime64(int(day), 'D')}"
