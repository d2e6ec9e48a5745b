"""The coupon periods of many legs at once, rolled as the market rolls them."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from hiersim_dist.arrays import Columns, Floats, Ints, Mask
from hiersim_dist.inputs.dates import day_in, in_months, month_and_day
from hiersim_dist.inputs.day_counts import accrual
from hiersim_dist.model.market import DAYS_A_YEAR, SAME_TIME
from hiersim_dist.products.adjustment import Adjustment
from hiersim_dist.products.steps import ListedDates

# A leg's roll is a day of the month from 1 to 31, or one of these.
INFERRED, MONTH_END, IMM, FROM_MATURITY = 0, 31, 32, 33
_SLIVER = 1e-3  # years; a third of a year typed as 0.3333 must not leave a stub of hours


class Stub(IntEnum):
    NOT_GIVEN = 0
    SHORT_INITIAL = 1
    LONG_INITIAL = 2
    SHORT_FINAL = 3
    LONG_FINAL = 4


@dataclass(frozen=True)
class Schedules(Columns):
    dated: Mask  # if so, start and end are days since 1970, before adjustment; otherwise years from today
    start: Floats
    end: Floats
    frequency: Floats  # years between payments; infinite for a single one
    roll: Ints
    stub: Ints
    day_count: Ints
    payment_lag: Ints  # business days after a period's end
    adjustment: Adjustment
    ending: Adjustment | None = None  # of the maturity, and
    paying: Adjustment | None = None  # of the payments, if they are not adjusted as the other dates are
    listed: ListedDates | None = None

    def last_payment(self, today: int) -> Floats:
        """In years from today."""
        times, own = self.end + self.payment_lag / DAYS_A_YEAR, self if self.dated.all() else self.take(self.dated)
        days = own.paid_days((own.ending or own.adjustment).adjusted(own.end.astype(np.int64)), own.payment_lag)
        times[self.dated] = (days - today) / DAYS_A_YEAR
        return times

    def paid_days(self, days: Ints, lag: Ints, of: Ints | slice = slice(None)) -> Ints:
        """For what falls due on these days, in the legs `of` them."""
        later = (self.paying or self.adjustment).advanced(days, lag, of)
        return later if self.paying is None else np.where(lag[of] > 0, later, self.paying.adjusted(days, of))

    def paid(self, times: Floats, lag: Ints, of: Ints, today: int) -> Floats:
        """The same in years, for legs that are all dated or all not."""
        if not self.dated.all():
            return times + lag[of] / DAYS_A_YEAR
        return (self.paid_days(np.rint(times * DAYS_A_YEAR).astype(np.int64) + today, lag, of) - today) / DAYS_A_YEAR


@dataclass(frozen=True)
class Periods(Columns):
    """Each leg's in order of time. Times are years from today."""

    leg: Ints
    number: Ints  # within the leg, from 0
    start: Floats
    end: Floats
    payment: Floats
    accrual: Floats

    @property
    def length(self) -> Floats:
        return self.end - self.start


def periods(legs: Schedules, today: int) -> Periods:
    """Those that were paid long ago may be left out."""
    is_listed = legs.dated & False if legs.listed is None else legs.listed.count > 0
    if legs.dated.all() and not is_listed.any():
        return _rolled_periods(legs, today)
    kinds = [(legs.dated & ~is_listed, _rolled_periods), (is_listed, _listed_periods), (~legs.dated, _periods_in_years)]
    parts = [(np.flatnonzero(own), made(legs.take(own), today)) for own, made in kinds if own.any()]
    joined = Periods.joined([replace(part, leg=chosen[part.leg]) for chosen, part in parts])
    return joined.take(np.argsort(joined.leg, kind="stable"))


def _roll_date(month: Ints, roll: Ints) -> Ints:
    """That day of the month, its last if it is shorter, or for IMM its third Wednesday."""
    days = day_in(month, np.minimum(roll, 31))
    if (is_imm := roll == IMM).any():
        fifteenth = day_in(month[is_imm], np.full(is_imm.sum(), 15))
        days[is_imm] = fifteenth + (6 - fifteenth) % 7  # day 6 since 1970 was a Wednesday
    return days


@dataclass(frozen=True)
class _Cycle(Columns):
    """Regular dates, numbered k, before adjustment: every so many months on the roll day, or every so many days."""

    month: Ints  # of date 0
    roll: Ints
    months: Ints
    days: Ints  # one of the two is 0

    def date(self, k: Ints, of: Ints | slice = slice(None)) -> Ints:
        dates = _roll_date(self.month[of] + self.months[of] * k, self.roll[of])
        return dates + self.days[of] * k if self.days.any() else dates

    def nearest(self, day: Ints) -> Ints:
        return np.rint((day - self.date(np.zeros_like(day))) / (30.436875 * self.months + self.days)).astype(np.int64)


def _through(day: Ints, roll: Ints, frequency: Floats) -> _Cycle:
    """The cycle on this roll whose date 0 is nearest to `day`. One that counts days starts on `day` itself."""
    is_monthly, (month, own) = in_months(frequency), month_and_day(day)
    roll = np.where(is_monthly & (roll != INFERRED) & (roll != FROM_MATURITY), roll, own)
    month = month + np.rint((own - np.where(roll == IMM, 18, roll)) / 31).astype(np.int64)
    return _Cycle(month, roll, *(np.rint(frequency * n).astype(np.int64) for n in (12 * is_monthly, 365 * ~is_monthly)))


def _meets(cycle: _Cycle, day: Ints, adjustment: Adjustment) -> Mask:
    """Whether one of the cycle's dates is this day, before or after adjustment."""
    return adjustment.adjusted(cycle.date(cycle.nearest(day))) == adjustment.adjusted(day)


def _regular_frequency(legs: Schedules) -> Floats:
    return np.where(np.isfinite(legs.frequency), legs.frequency, 1.0)


def _cycles(legs: Schedules) -> _Cycle:
    """With neither roll nor stub: the start's day, month ends or IMM dates if that gives whole periods.

    Otherwise the dates run through the end that has no stub: the maturity, unless only the start is on the roll.
    """
    start, end, frequency = legs.start.astype(np.int64), legs.end.astype(np.int64), _regular_frequency(legs)
    roll, forward = legs.roll.copy(), legs.stub >= Stub.SHORT_FINAL
    open_legs = np.flatnonzero((legs.stub == Stub.NOT_GIVEN) & (roll == INFERRED))
    for rule in (INFERRED, MONTH_END, IMM):
        adjustment = legs.adjustment.take(open_legs)
        cycle = _through(start[open_legs], np.full(len(open_legs), rule), frequency[open_legs])
        fits = _meets(cycle, end[open_legs], adjustment) & _meets(cycle, start[open_legs], adjustment)
        roll[open_legs[fits]], forward[open_legs[fits]], open_legs = rule, True, open_legs[~fits]
    given = np.flatnonzero((legs.stub == Stub.NOT_GIVEN) & (legs.roll != INFERRED) & (legs.roll != FROM_MATURITY))
    forward[given] = ~_meets(
        _through(end[given], roll[given], frequency[given]), end[given], legs.adjustment.take(given)
    )
    return _through(np.where(forward, start, end), roll, frequency)


def off_roll(legs: Schedules) -> Mask:
    """The dated legs whose given roll misses the end that has no stub."""
    found = np.zeros(len(legs.dated), bool)
    checked = legs.dated & (legs.roll != INFERRED) & (legs.roll != FROM_MATURITY) & np.isfinite(legs.frequency)
    own = legs.take(checked := checked & np.isfinite(legs.start + legs.end))
    cycle = _cycles(own)
    at_start, at_end = (_meets(cycle, day.astype(np.int64), own.adjustment) for day in (own.start, own.end))
    is_final, is_free = own.stub >= Stub.SHORT_FINAL, own.stub == Stub.NOT_GIVEN
    found[checked] = ~np.where(is_free, at_start | at_end, np.where(is_final, at_start, at_end))
    return found


def _first_inside(cycle: _Cycle, edge: Ints, adjustment: Adjustment, step: int) -> Ints:
    """The first regular date that lies beyond `edge` after adjustment, going forward (step 1) or backward (-1)."""
    k, edge = cycle.nearest(edge), adjustment.adjusted(edge)
    while (short := step * (adjustment.adjusted(cycle.date(k)) - edge) <= 0).any():
        k = k + step * short
    return k


def _boundaries(count: Ints) -> tuple[Ints, Ints, Ints]:
    """For legs of so many dates: each date's leg, its number within the leg, and each leg's first position."""
    leg, firsts = np.repeat(np.arange(len(count)), count), np.cumsum(count) - count
    return leg, np.arange(len(leg)) - firsts[leg], firsts


def _rolled_periods(legs: Schedules, today: int) -> Periods:
    start, end, adjustment, cycle = (
        legs.start.astype(np.int64),
        legs.end.astype(np.int64),
        legs.adjustment,
        _cycles(legs),
    )
    first, last = _first_inside(cycle, start, adjustment, 1), _first_inside(cycle, end, adjustment, -1)
    if legs.stub.any():  # a long stub takes in the regular period beside it
        first = first + ((legs.stub == Stub.LONG_INITIAL) & ~_meets(cycle, start, adjustment))
        last = last - ((legs.stub == Stub.LONG_FINAL) & ~_meets(cycle, end, adjustment))
    last = np.where(np.isfinite(legs.frequency), np.maximum(last, first - 1), first - 1)
    # The start stands as date first - 1 and the maturity as last + 1. Dates well before today are skipped.
    opening = np.clip(cycle.nearest(today - 45 - 3 * legs.payment_lag) - 1, first - 1, last)
    leg, number, firsts = _boundaries(last + 2 - opening)
    days = cycle.date(opening[leg] + number, leg)
    days[firsts[opening < first]], days[firsts + last + 1 - opening] = start[opening < first], end
    return _between(legs, days, leg, number, opening - first + 1, today)


def _listed_periods(legs: Schedules, today: int) -> Periods:
    assert legs.listed is not None
    leg, number, firsts = _boundaries(legs.listed.count + 2)
    days = legs.listed.all.days.take(legs.listed.first[leg] + number - 1, mode="clip")
    days[firsts], days[firsts + legs.listed.count + 1] = legs.start, legs.end
    return _between(legs, days, leg, number, 0 * firsts, today)


def _between(legs: Schedules, days: Ints, leg: Ints, number: Ints, skipped: Ints, today: int) -> Periods:
    """From each leg's dates before adjustment, of which the first so many are `skipped`."""
    days = legs.adjustment.adjusted(days, leg)
    if legs.ending:
        days[np.diff(leg, append=-1) != 0] = (last := legs.ending.adjusted(legs.end.astype(np.int64)))
        days = np.minimum(days, last[leg])
    ends = np.flatnonzero((number[1:] > 0) & (days[1:] > days[:-1])) + 1
    leg, begins, days = leg[ends], days[ends - 1], days[ends]
    number, times = skipped[leg] + number[ends] - 1, (days - today) / DAYS_A_YEAR
    is_moved = legs.paying or legs.payment_lag.any()
    paid = (legs.paid_days(days, legs.payment_lag, leg) - today) / DAYS_A_YEAR if is_moved else times
    return Periods(leg, number, (begins - today) / DAYS_A_YEAR, times, paid, accrual(begins, days, legs.day_count[leg]))


def _periods_in_years(legs: Schedules, today: int) -> Periods:
    """These accrue exactly their years, and their lag is in calendar days."""
    life, is_final = legs.end - legs.start, legs.stub >= Stub.SHORT_FINAL
    frequency = np.minimum(legs.frequency, life)
    count = np.maximum(np.ceil((life - _SLIVER) / frequency), 1).astype(np.int64)
    is_long = np.isin(legs.stub, (Stub.LONG_INITIAL, Stub.LONG_FINAL)) & (count * frequency > life + _SLIVER)
    count = np.maximum(count - is_long, 1)
    leg, number, firsts = _boundaries(count + 1)
    forward, backward = (
        legs.start[leg] + number * frequency[leg],
        legs.end[leg] - (count[leg] - number) * frequency[leg],
    )
    times = np.where(is_final[leg], forward, backward)
    times[firsts], times[firsts + count] = legs.start, legs.end
    ends = np.flatnonzero((number[1:] > 0) & (times[1:] > times[:-1] + SAME_TIME)) + 1
    leg, begins, times = leg[ends], times[ends - 1], times[ends]
    return Periods(leg, number[ends] - 1, begins, times, times + legs.payment_lag[leg] / DAYS_A_YEAR, times - begins)
