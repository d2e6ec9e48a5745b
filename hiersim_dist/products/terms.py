"""What trades come to, whatever their product: cash flows and option terms. Each keeps its trade until netted.

Times are years from today. `trade` is a row of the book, and `currency` an index into the market's.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from hiersim_dist.arrays import Columns, Floats, Ints, Mask
from hiersim_dist.model.growth import Growths
from hiersim_dist.model.market import SAME_TIME, Market


@dataclass(frozen=True)
class About(Columns):
    """What a report of the flows says of each, beyond its amount. NaN where it does not apply."""

    kind: str
    leg: Ints
    start: Floats
    end: Floats
    accrual: Floats
    fixing: Floats
    notional: Floats  # signed as the flow is

    @classmethod
    def bare(cls, kind: str, leg: Ints) -> "About":
        return cls(kind, leg, *[np.full(len(leg), np.nan)] * 5)


@dataclass(frozen=True)
class Terms(Columns):
    trade: Ints
    about: About | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Payments(Terms):
    """Known amounts, positive if the bank receives them."""

    currency: int
    payment: Floats
    amount: Floats

    def value(self, market: Market, include_due: bool) -> Floats:
        """Today, in the reference currency."""
        currency, amounts = market.currencies[self.currency], self.amount * is_outstanding(self.payment, 0, include_due)
        return currency.spot * amounts * np.exp(currency.curve.log_discount(self.payment))


@dataclass(frozen=True)
class Coupons(Terms):
    """Amounts that are set after today: notional x (growth ^ power - 1) + rest.

    If `is_averaged`, log(growth / its forward) takes the place of the bracket. If `base` is not the `currency` in which
    they are paid, the notional and the rest are in `base`, and are converted at the reset.
    """

    currency: int
    base: int
    growth: Growths
    notional: Floats
    rest: Floats
    is_averaged: bool = False

    @property
    def payment(self) -> Floats:
        return self.growth.payment

    def value(self, market: Market, include_due: bool) -> Floats:
        growth, currency = self.growth, market.currencies[self.currency]
        if self.base == self.currency:
            unit = currency.curve.log_discount(growth.payment)
            interest = growth.log_moments(currency)[0] if self.is_averaged else np.expm1(growth.log_expected(currency))
        else:
            unit = Growths.known(growth.payment, growth.reset).log_value(market, self.base, self.currency)
            interest = growth.log_value(market, self.base, self.currency) - unit
            if self.is_averaged:
                interest += growth.log_moments(currency)[0] - growth.log_expected(currency)
            else:
                interest = np.expm1(interest)
        return market.currencies[self.base].spot * (self.notional * interest + self.rest) * np.exp(unit)


@dataclass(frozen=True)
class FxOptions(Terms):
    """At `expiry`, notional x max(side x (1 `currency` - strike x 1 `counter`), 0)."""

    currency: Ints
    counter: Ints
    expiry: Floats
    strike: Floats
    side: Floats  # 1 for a call, -1 for a put
    notional: Floats  # negative if sold


@dataclass(frozen=True)
class Caplets(Terms):
    """At the growth's payment, amount x max(side x (growth ^ power - strike), 0)."""

    currency: int
    growth: Growths
    amount: Floats
    strike: Floats  # positive
    side: Floats

    @property
    def payment(self) -> Floats:
        return self.growth.payment

    def value(self, market: Market, include_due: bool) -> Floats:
        unit = self.growth.option(market, self.currency, self.strike, self.side, 0.0, np.zeros(1))[:, 0]
        return market.currencies[self.currency].spot * self.amount * unit


@dataclass(frozen=True)
class Exercises:
    """The dates on which some swaptions can be exercised, each one's together and in order."""

    option: Ints
    time: Floats
    flows: list[Payments | Coupons]  # for the holder; the `trade` of each is the last of these dates that enters it


@dataclass(frozen=True)
class Swaptions(Terms):
    """Rights to enter some flows once: a `is_physical` one then holds them, and another is paid their value."""

    currency: Ints
    sign: Floats  # 1 if the bank holds it
    is_physical: Mask
    exercises: Exercises

    @property
    def payment(self) -> Floats:
        """The first exercise date."""
        return self.exercises.time[np.diff(self.exercises.option, prepend=-1) > 0]


Unfixed = list[tuple[int, str]]  # (row of the book, the column and the cause)


class UnfixedError(ValueError):
    """Coupons that were set in the past lack their rates."""

    def __init__(self, trades: Unfixed) -> None:
        self.trades = trades


def is_outstanding(payment: ArrayLike, time: ArrayLike, include_due: bool) -> Mask:
    """Whether a value at `time` still counts a payment."""
    return np.asarray(payment) > np.asarray(time) + (-SAME_TIME if include_due else SAME_TIME)
