"""Coupons that compound or average an overnight rate.

Today's forecast goes night by night. What is random is the short rate's integral over the nights that are left.
"""

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.inputs.calendars import numbered
from hiersim_dist.model.growth import Growths
from hiersim_dist.model.market import DAYS_A_YEAR, SAME_TIME, Market
from hiersim_dist.products.floating import Interest, Missing, Observation, RateIndex, as_days, as_years, lacking
from hiersim_dist.products.schedule import Periods


def overnight_interest(
    market: Market, index: RateIndex, legs: Observation, periods: Periods, *, dated: bool, missing: Missing
) -> Interest:
    """The legs are all averaged, or none is."""
    total, scale, start, last, end = (_dated if dated else _in_years)(market, index, legs, periods, missing)
    is_open = last >= start - SAME_TIME
    fixing = np.where(legs.lockout[periods.leg] > 0, last, end).clip(start, periods.payment)
    growth = Growths(fixing, end, periods.payment, start, np.ones(len(end)), np.minimum(start, fixing))
    is_open &= fixing > SAME_TIME
    if legs.is_averaged.any():
        return Interest(scale * total, is_open, scale, growth, last)
    on_growth = scale * np.exp(total - np.where(is_open, growth.log_forward(market.currencies[index.currency]), 0.0))
    return Interest(on_growth - scale, is_open, on_growth, growth, last)


def shifted_days(market: Market, index: RateIndex, legs: Observation, periods: Periods) -> tuple[Ints, Ints]:
    """The ends of each dated period, once it is shifted. ORE's start goes back to a business day first."""
    calendar, shift = numbered(index.calendar), legs.shift[periods.leg]
    first, after = (as_days(times, market) for times in (periods.start, periods.end))
    first = np.where(legs.shifts_accrual[periods.leg] & (shift > 0), calendar.preceding(first), first)
    first, after = (np.where(shift > 0, calendar.moved(days, -shift), days) for days in (first, after))
    return first, np.maximum(after, first + 1)


def _dated(
    market: Market, index: RateIndex, legs: Observation, periods: Periods, missing: Missing
) -> tuple[Floats, ...]:
    """For each period: its log growth or its sum, as forecast; its accrual over the index's; and the time of its first
    unknown rate, of its last rate, and at which the nights from the first of those are over."""
    calendar, leg = numbered(index.calendar), periods.leg
    lookback, lockout = legs.lookback[leg], legs.lockout[leg]
    first, after = shifted_days(market, index, legs, periods)
    # Nights are numbered by the business day on which they start, from the first that is read.
    low, high = calendar.before(first + 1) - 1, calendar.before(after)
    origin = int((low - lookback).min())
    low, high, days = low - origin, high - origin, calendar.days[origin : high.max() + 1]
    times, weights = as_years(days, market), np.diff(days) / index.days_a_year
    rates, is_past = index.quotes(market).fixings(days[:-1]), days[:-1] < market.today
    is_missing, unknown = np.isnan(rates) & is_past, int((is_past | ~np.isnan(rates)).sum())
    forecast = np.expm1(index.log_growth(market, times[:-1], times[1:])) / weights
    rates, locked = np.where(np.isnan(rates), forecast, rates), np.maximum(high - 1 - lockout, low)
    gaps = np.append(np.flatnonzero(is_missing), len(days))
    gap = gaps[np.searchsorted(gaps, low - lookback)]
    for row in np.flatnonzero(gap <= locked - lookback).tolist():
        missing(row, f"index: {_began(periods, row)}, and {lacking(index.name, days[gap[row]])}")
    worth = (lambda interest: interest) if legs.is_averaged.any() else np.log1p

    def night(number: Ints) -> Floats:
        """Within the period, at the rate that it takes."""
        nights = np.minimum(days[number + 1], after) - np.maximum(days[number], first)
        return worth(rates[np.minimum(number, locked) - lookback] * nights / index.days_a_year)

    total = night(low)
    for back in range(int(lockout.max()) + 1):
        total += np.where((number := high - 1 - back) >= np.maximum(locked, low + 1), night(np.maximum(number, low)), 0)
    for lag in np.flatnonzero(np.bincount(lookback)):  # the whole nights between those
        sums, own = np.append(0.0, np.cumsum(worth(np.roll(rates, lag) * weights))), lookback == lag
        total[own] += sums[np.maximum(locked, low + 1)[own]] - sums[low[own] + 1]
    opening = np.clip(unknown + lookback, low, high)  # the first night whose rate is not known
    start = np.maximum(times[opening - lookback], 0.0)
    end = start + np.maximum(after - np.maximum(days[opening], first), 0) / DAYS_A_YEAR
    scale = periods.accrual * index.days_a_year if index.has_conventions else np.rint(periods.length * DAYS_A_YEAR)
    return total, scale / (after - first), start, times[locked - lookback], end


def _in_years(
    market: Market, index: RateIndex, legs: Observation, periods: Periods, missing: Missing
) -> tuple[Floats, ...]:
    """The same for a rate that compounds continuously."""
    earlier, lockout = (days[periods.leg] / DAYS_A_YEAR for days in (legs.shift + legs.lookback, legs.lockout))
    start, end = periods.start - earlier, periods.end - earlier
    for row in np.flatnonzero(start < -SAME_TIME).tolist():
        missing(row, f"index: {_began(periods, row)}, so give the trade's dates")
    start = np.maximum(start, 0.0)
    return index.log_growth(market, start, end), np.ones(len(end)), start, np.maximum(end - lockout, start), end


def _began(periods: Periods, row: int) -> str:
    age = round(-periods.start[row] * DAYS_A_YEAR)
    when = f"began {age} days ago" if age > 0 else "looks back before today"
    return f"the overnight coupon that {when} needs its daily fixings"
