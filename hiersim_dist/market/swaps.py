"""The swaps that are quoted, and the curve on which they are all at par."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.inputs import calendars, day_counts
from hiersim_dist.inputs.dates import add_periods
from hiersim_dist.inputs.day_counts import DayCount
from hiersim_dist.inputs.indices import Index
from hiersim_dist.model.curves import Curve, PillarCurve
from hiersim_dist.model.indices import QuotedIndex
from hiersim_dist.model.market import DAYS_A_YEAR

_FORWARDS = (-1.0, 2.0)  # between which a pillar's is sought


class UnfitError(ValueError):
    """No parameter fits the quote of this number, given those before it."""

    def __init__(self, number: int, cause: str) -> None:
        super().__init__(cause)
        self.number = number


@dataclass(frozen=True)
class QuotedSwap:
    """Times are years from today, and both legs' begin with the start."""

    fixed: Floats
    accruals: Floats
    floating: Floats
    known: tuple[float, float] | None = None  # a time until which the first coupon's growth is fixed, and that growth

    def annuity(self, discount: Curve) -> float:
        return float(self.accruals @ np.exp(discount.log_discount(self.fixed[1:])))

    def floating_value(self, discount: Curve, forward: Curve) -> float:
        logs = forward.log_discount(self.floating)
        if self.known:
            logs[0] = forward.log_discount(self.known[0]) + np.log(self.known[1])
        return float(np.expm1(-np.diff(logs)) @ np.exp(discount.log_discount(self.floating[1:])))

    def par_rate(self, discount: Curve, forward: Curve) -> float:
        return self.floating_value(discount, forward) / self.annuity(discount)


class SwapRules:
    """How swaps on one index are quoted; docs/calibration.md lists the rules. `today` is None for model years."""

    def __init__(
        self, index: Index, own: QuotedIndex, today: int | None, fixed: tuple[float, int | None] = (1.0, None)
    ) -> None:
        """`fixed` is that leg's frequency and day count."""
        calendar, lag, days_a_year = index.conventions()
        self._index, self._own, self._today, self._days_a_year = index, own, today, own.days_a_year or days_a_year
        self._calendar = own.calendar or calendar or calendars.centres(index.currency)
        self._lag = (
            (2 * (index.currency != "GBP") if index.is_overnight else lag)
            if own.fixing_days is None
            else own.fixing_days
        )
        on_360 = DayCount.ACT_360 if index.is_overnight else DayCount.THIRTY_360
        usual = DayCount.ACT_365F if self._days_a_year == 365 else on_360
        self._frequencies = fixed[0], fixed[0] if index.is_overnight else index.tenor
        self._day_count = usual if fixed[1] is None else fixed[1]

    def expiry(self, years: float, is_date: bool) -> float:
        if self._today is None:
            return years
        day = (
            self._today + round(years * DAYS_A_YEAR)
            if is_date
            else self._after(self._today, years, np.ones(1, np.int64))[0]
        )
        return float(self._adjusted(np.array([day]))[0] - self._today) / DAYS_A_YEAR

    def swap(self, traded: float, term: float, is_date: bool = False) -> QuotedSwap:
        """One that is traded at some time, for a tenor or until a date. Raises ValueError if that is too soon."""
        if (today := self._today) is None:
            counts = (max(int(np.ceil(term / each - 1e-6)), 1) for each in self._frequencies)
            fixed, floating = (
                traded + np.append(0.0, term - f * np.arange(n)[::-1]) for f, n in zip(self._frequencies, counts)
            )
            return QuotedSwap(fixed, np.diff(fixed), floating)
        calendar, day = calendars.numbered(self._calendar), np.array([today + round(traded * DAYS_A_YEAR)])
        start = int(calendar.moved(day, self._lag)[0])
        end = today + round(term * DAYS_A_YEAR) if is_date else int(self._after(start, term, np.ones(1, np.int64))[0])
        first, second = (self._dates(start, end, frequency) for frequency in self._frequencies)
        if len(first) < 2:
            raise ValueError("it would end before it starts")
        accruals, known = day_counts.accrual(first[:-1], first[1:], np.full(len(first) - 1, self._day_count)), None
        fixing = np.array([start]) if self._index.is_overnight else calendar.moved(np.array([start]), -self._lag)
        if not np.isnan(rate := self._own.fixings(fixing)[0]):
            until = calendar.moved(fixing, 1)[0] if self._index.is_overnight else second[1]
            known = (until - today) / DAYS_A_YEAR, 1 + rate * (until - start) / self._days_a_year
        return QuotedSwap((first - today) / DAYS_A_YEAR, accruals, (second - today) / DAYS_A_YEAR, known)

    @staticmethod
    def _after(day: int, period: float, counts: Ints) -> Ints:
        return add_periods(np.full(len(counts), day), np.full(len(counts), period), counts)

    def _adjusted(self, days: Ints) -> Ints:
        calendar = calendars.numbered(self._calendar)
        return np.minimum(calendar.moved(days, 0), calendar.month_end(days))

    def _dates(self, start: int, end: int, frequency: float) -> Ints:
        """On the start's day if that gives whole periods, and otherwise back from the end."""
        counts, last = np.arange(int((end - start) / DAYS_A_YEAR / frequency) + 2), self._adjusted(np.array([end]))[0]
        if last not in (days := self._adjusted(self._after(start, frequency, counts))):
            days = self._adjusted(self._after(end, frequency, -counts))
        return np.unique(np.append(start, days[(days > start) & (days <= last)]))


def bootstrap(swaps: Sequence[QuotedSwap], rates: Sequence[float], discount: Curve | None) -> PillarCurve:
    """With a pillar at each swap's end. Without a `discount` curve it is its own."""
    from scipy.optimize import brentq

    times, forwards = np.round([swap.fixed[-1] for swap in swaps], 9), list[float]()

    def value(forward: float, swap: QuotedSwap, rate: float) -> float:
        curve = PillarCurve.from_forwards(times[: len(forwards) + 1], [*forwards, forward])
        return swap.floating_value(discount or curve, curve) - rate * swap.annuity(discount or curve)

    for number, quote in enumerate(zip(swaps, rates)):
        if number and times[number] <= times[number - 1]:
            raise UnfitError(number, "it ends on the same business day")
        if not value(_FORWARDS[0], *quote) < 0 < value(_FORWARDS[1], *quote):
            raise UnfitError(number, f"no forward rate from {_FORWARDS[0]:.0%} to {_FORWARDS[1]:.0%} puts it at par")
        forwards.append(brentq(value, *_FORWARDS, quote, xtol=1e-16, maxiter=300))
    return PillarCurve.from_forwards(times, forwards)
