"""Coupon periods of many legs at once, rolled back from maturity so that a stub comes first."""

from dataclasses import dataclass

import numpy as np

from hiersim_dist.inputs.book import Book, DayCount, Ints, add_periods
from hiersim_dist.inputs.calendars import business_days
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
            moved = np.busday_offset(
                span.astype("datetime64[D]"), 0, "modifiedfollowing", busdaycal=open_days
            )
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
    thirty = day_count >= DayCount.THIRTY_360
    if thirty.any():
        days = np.stack([start[thirty], end[thirty]]).astype("datetime64[D]")
        months = days.astype("datetime64[M]")
        first, second = (days - months).astype(np.int64) + 1
        capped = (first >= 30) | (day_count[thirty] == DayCount.THIRTY_E_360)
        within = np.where(capped, np.minimum(second, 30), second) - np.minimum(first, 30)
        accrual[thirty] = (30 * (months[1] - months[0]).astype(np.int64) + within) / 360
    return accrual


def periods(book: Book, market: Market, trades: Ints, *, floating: bool) -> Periods:
    frequency = (book.float_frequency if floating else book.frequency)[trades]
    day_count = (book.float_day_count if floating else book.day_count)[trades]
    start, maturity, dated = book.start[trades], book.maturity[trades], book.dated[trades]
    # A few dates too many are harmless: those before the start collapse onto it.
    dates = np.ceil((maturity - start) / np.where(dated, DAYS_A_YEAR, 1.0) / frequency).astype(np.int64) + 3
    trade = np.repeat(np.arange(len(trades)), dates)
    back = np.arange(len(trade)) - (np.cumsum(dates) - dates)[trade]
    rolled = maturity[trade] - back * frequency[trade]
    # A third of a year typed as 0.3333 must not leave a stub of hours.
    times = np.where((rolled < start[trade] + 1e-3) & (back > 0), start[trade], rolled)
    rows = dated[trade]
    own = trade[rows]
    days = np.zeros(len(trade), np.int64)
    unadjusted = add_periods(maturity[own].astype(np.int64), frequency[own], -back[rows])
    days[rows] = _adjusted(
        book, np.maximum(unadjusted, start[own].astype(np.int64)), book.calendar[trades][own]
    )
    times[rows] = (days[rows] - _today(market)) / DAYS_A_YEAR
    ends = np.flatnonzero((trade[:-1] == trade[1:]) & (times[:-1] > times[1:] + SAME_TIME))
    accrual = times[ends] - times[ends + 1]
    counted = ends[rows[ends]]
    accrual[rows[ends]] = _accrual(days[counted + 1], days[counted], day_count[trade[counted]])
    return Periods(trade[ends], times[ends + 1], times[ends], accrual)
