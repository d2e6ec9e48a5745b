"""Coupons on a term rate such as EURIBOR, which is fixed once for each period."""

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.inputs.calendars import BusinessDays, numbered
from hiersim_dist.inputs.dates import add_periods, month_and_day
from hiersim_dist.model.growth import Growths
from hiersim_dist.model.market import DAYS_A_YEAR, SAME_TIME, Market
from hiersim_dist.products.floating import Interest, Missing, Observation, RateIndex, as_days, as_years, lacking
from hiersim_dist.products.schedule import Periods


def term_interest(
    market: Market, index: RateIndex, legs: Observation, periods: Periods, *, dated: bool, missing: Missing
) -> Interest:
    """A rate is forecast over its coupon's own period, as QuantLib's and ORE's par coupons are."""
    fixing, start, end, scale = periods.start, periods.start, periods.end, np.ones(len(periods.leg))
    if (dated and index.has_conventions) or (legs.fixing_days | legs.in_arrears | legs.spans_tenor).any():
        fixing, start, end = (_dated if dated else _in_years)(market, index, legs, periods)
        if dated and index.has_conventions:
            scale = periods.accrual * index.days_a_year / np.rint((end - start) * DAYS_A_YEAR)
    at = np.minimum(fixing, periods.payment)
    growth, on_growth = Growths(at, end, periods.payment, start, np.ones(len(at)), at), scale
    currency, known = market.currencies[index.currency], np.zeros(len(at))
    if index.quotes(market).curve:
        on_growth = scale * np.exp(index.log_growth(market, start, end) - growth.log_forward(currency))
        known = on_growth - scale
    is_open = at > SAME_TIME
    rows = np.flatnonzero(~is_open)
    rate = _past_rates(
        market, index, legs, periods.leg[rows], fixing[rows], dated, lambda k, why: missing(rows[k], why)
    )
    forecast = scale[rows] * np.expm1(index.log_growth(market, np.maximum(start[rows], 0), end[rows]))
    known[rows] = np.where(np.isnan(rate), forecast, rate * periods.accrual[rows])
    return Interest(known, is_open, on_growth, growth, fixing)


def _dated(market: Market, index: RateIndex, legs: Observation, periods: Periods) -> tuple[Floats, ...]:
    """(fixing, start, end) of each period's rate."""
    calendar, leg = numbered(index.calendar), periods.leg
    first, last, lag = as_days(periods.start, market), as_days(periods.end, market), legs.fixing_days[leg]
    spot = index.fixing_days if index.has_conventions else lag
    anchor = np.where(legs.in_arrears[leg], last, first)
    fixing = np.where(lag > 0, calendar.moved(anchor, -lag), calendar.preceding(anchor))
    start = calendar.moved(fixing, spot)
    end = np.maximum(calendar.moved(calendar.moved(last, -lag), spot), start + 1)
    if len(own := np.flatnonzero((legs.in_arrears | legs.spans_tenor)[leg])):
        length = (last - first)[own]
        end[own] = start[own] + length if np.isnan(index.tenor) else _maturity(calendar, start[own], index.tenor)
    return tuple(as_years(days, market) for days in (fixing, start, end))


def _maturity(calendar: BusinessDays, start: Ints, tenor: float) -> Ints:
    """Of a deposit: modified following, and from a month's last business day to another's."""
    end = add_periods(start, np.full(len(start), tenor), np.ones(len(start), np.int64))
    if tenor < 0.08:
        return calendar.moved(end, 0)
    is_month_end = month_and_day(calendar.moved(start, 1))[0] > month_and_day(start)[0]
    last = calendar.month_end(end)
    return np.where(is_month_end, last, np.minimum(calendar.moved(end, 0), last))


def _in_years(market: Market, index: RateIndex, legs: Observation, periods: Periods) -> tuple[Floats, ...]:
    start = np.where(legs.in_arrears[periods.leg], periods.end, periods.start)
    length = periods.end - periods.start
    length = np.where(legs.spans_tenor[periods.leg], index.tenor, length)
    return start - legs.fixing_days[periods.leg] / DAYS_A_YEAR, start, start + length


def _past_rates(
    market: Market, index: RateIndex, legs: Observation, leg: Ints, fixing: Floats, dated: bool, missing: Missing
) -> Floats:
    """For the unpaid coupons that were set today or before; NaN for one of today's that is to be forecast.

    The latest takes `last_fixing` and the one before it `previous_fixing`. Today's rate may not be out yet: it is then
    forecast, which leaves `last_fixing` to the coupon before. Where a trade gives neither, the market's fixings do.
    """
    is_today, days = fixing > -SAME_TIME, as_days(fixing, market)
    later = np.searchsorted(leg, leg, "right") - 1 - np.arange(len(leg))  # how many of the leg's come after it
    has_earlier, latest_is_today = np.diff(leg, prepend=-1) == 0, is_today[np.arange(len(leg)) + later]
    order = later - (latest_is_today & np.isnan(legs.previous_fixing[leg]) & (has_earlier | (later > 0)))
    rate = np.select([order == 0, order == 1], [legs.last_fixing[leg], legs.previous_fixing[leg]], np.nan)
    rate[is_today & (not legs.takes_todays_fixing)] = np.nan
    if dated:
        rate = np.where(np.isnan(rate), index.quotes(market).fixings(days), rate)
    for row in np.flatnonzero(~is_today & np.isnan(rate)).tolist():
        column, age = f"{'previous' if order[row] else 'last'}_fixing", f"{-fixing[row] * DAYS_A_YEAR:.0f} days ago"
        source = f", as {lacking(index.name, days[row])}" if index.name and dated else ""
        missing(row, f"{column}: is needed for the coupon set {age}{source}")
    return rate
