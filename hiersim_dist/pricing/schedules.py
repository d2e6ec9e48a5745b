"""Coupon periods of many legs at once, rolled back from maturity so that a stub comes first."""

from dataclasses import dataclass

import numpy as np

from hiersim_dist.inputs.book import Book, DayCount, Ints
from hiersim_dist.inputs.calendars import business_days
from hiersim_dist.inputs.dates import add_periods, month_and_day
from hiersim_dist.model.curves import Floats
from hiersim_dist.model.market import DAYS_A_YEAR, SAME_TIME, Market


@dataclass(frozen=True)
class Periods:
    """Grouped by trade, each trade's last period first. Times are years from today."""

    trade: Ints  # an index into the trades asked for
    start: Floats
    end: Floats
    accrual: Floats


def _today(market: Market) -> int:
    return int(np.datetime64(market.valuation_date or "1970-01-01", "D").astype(np.int64))


def _adjusted(book: Book, days: Ints, calendar: Ints) -> Ints:
    """Modified following, through a table of the days in range."""
    days = days.copy()
    for index in np.flatnonzero(np.bincount(calendar)):
        if (open_days := business_days(book.calendars[index])) is not None:
            rows = calendar == index
            span = np.arange(days[rows].min(), days[rows].max() + 1)
            moved = np.busday_offset(span.astype("datetime64[D]"), 0, "modifiedfollowing", busdaycal=open_days)
            days[rows] = moved.astype(np.int64)[days[rows] - span[0]]
    return days


def maturities(book: Book, market: Market) -> Floats:
    """Each trade's last payment, in years from today."""
    times, dated = book.maturity.copy(), book.dated
    days = _adjusted(book, times[dated].astype(np.int64), book.calendar[dated])
    times[dated] = (days - _today(market)) / DAYS_A_YEAR
    return times


def _accrual(start: Ints, end: Ints, day_count: Ints) -> Floats:
    accrual = (end - start) / np.where(day_count == DayCount.ACT_365F, 365.0, 360.0)
    thirty = np.flatnonzero(day_count >= DayCount.THIRTY_360)
    (first_month, first), (second_month, second) = month_and_day(start[thirty]), month_and_day(end[thirty])
    capped = (first >= 30) | (day_count[thirty] == DayCount.THIRTY_E_360)
    within = np.where(capped, np.minimum(second, 30), second) - np.minimum(first, 30)
    accrual[thirty] = (30 * (second_month - first_month) + within) / 360
    return accrual


def periods(book: Book, market: Market, trades: Ints, *, floating: bool) -> Periods:
    """Those that ended long ago may be left out."""
    dated = book.dated[trades]
    parts = [_periods(book, market, trades, np.flatnonzero(dated == kind), floating, kind) for kind in np.unique(dated)]
    if len(parts) == 1:
        return parts[0]
    order = np.argsort(np.concatenate([part.trade for part in parts]), kind="stable")
    return Periods(**{name: np.concatenate([vars(part)[name] for part in parts])[order] for name in vars(parts[0])})


def _periods(book: Book, market: Market, trades: Ints, chosen: Ints, floating: bool, dated: bool) -> Periods:
    trades, today = trades[chosen], _today(market) if dated else 0
    frequency = (book.float_frequency if floating else book.frequency)[trades]
    start, maturity = book.start[trades], book.maturity[trades]
    # A few dates too many are harmless: those before the start collapse onto it.
    years = np.maximum(maturity - np.maximum(start, today), 0) / (DAYS_A_YEAR if dated else 1.0)
    dates = np.ceil((years + 0.03) / frequency).astype(np.int64) + 3
    own = np.repeat(np.arange(len(trades)), dates)
    back = np.arange(len(own)) - (np.cumsum(dates) - dates)[own]
    if dated:
        unadjusted = np.maximum(
            add_periods(maturity.astype(np.int64), frequency, -back, own), start.astype(np.int64)[own]
        )
        days = _adjusted(book, unadjusted, book.calendar[trades][own])
        times = (days - today) / DAYS_A_YEAR
    else:  # a third of a year typed as 0.3333 must not leave a stub of hours
        times = maturity[own] - back * frequency[own]
        times = np.where((times < start[own] + 1e-3) & (back > 0), start[own], times)
    ends = np.flatnonzero((own[:-1] == own[1:]) & (times[:-1] > times[1:] + SAME_TIME))
    if dated:
        day_count = (book.float_day_count if floating else book.day_count)[trades]
        accrual = _accrual(days[ends + 1], days[ends], day_count[own[ends]])
    else:
        accrual = times[ends] - times[ends + 1]
    return Periods(chosen[own[ends]], times[ends + 1], times[ends], accrual)
