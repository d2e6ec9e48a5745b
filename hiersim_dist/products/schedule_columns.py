"""A table's columns to the schedules of its trades' legs."""

import re
from dataclasses import replace

import numpy as np

from hiersim_dist import limits
from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.inputs import calendars, day_counts, values
from hiersim_dist.inputs.dates import add_periods, in_months
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.units import Kind
from hiersim_dist.model.market import DAYS_A_YEAR
from hiersim_dist.products import adjustment, schedule
from hiersim_dist.products.adjustment import Adjustment
from hiersim_dist.products.base import TradeRows
from hiersim_dist.products.schedule import Schedules
from hiersim_dist.products.steps import ListedDates

_FREQUENCY, _DAY_COUNT = (
    r"frequency|periodicity|(float|index|reset|payment) (tenor|period)",
    r"day count|\bbasis\b|accrual",
)
COLUMNS = adjustment.COLUMNS | {
    "start": Column(Kind.TERM, "start_date effective effective_date", r"\bstart\b|effective"),
    "frequency": Column(
        Kind.TERM, "freq fixed_frequency fixed_freq payment_frequency fixed_payment_frequency", _FREQUENCY
    ),
    "day_count": Column(
        Kind.TEXT, "fixed_day_count dcc basis day_count_convention fixed_basis fixed_day_count_convention", _DAY_COUNT
    ),
    "roll": Column(Kind.TEXT, "roll_day roll_convention", r"\broll"),
    "stub": Column(Kind.TEXT, "stub_type stub_convention stub_period", r"\bstub"),
    "payment_lag": Column(Kind.DAYS, "pay_lag payment_delay pay_delay payment_offset"),
    "maturity_convention": Column(Kind.TEXT, "termination_convention end_date_convention", is_strict=True),
    "payment_date_calendar": Column(Kind.TEXT, is_strict=True),
    "payment_date_convention": Column(Kind.TEXT, is_strict=True),
    "schedule_dates": Column(Kind.TERM, is_strict=True),
}
_STUBS = {  # in the order of Stub
    "none": "no n no_stub regular",
    "short_initial": "short_first short_front front_short initial_short short_start initial front backward",
    "long_initial": "long_first long_front front_long initial_long long_start",
    "short_final": "short_last short_back back_short final_short short_end final back forward",
    "long_final": "long_last long_back back_long final_long long_end",
}
_FREQUENCIES = values.synonyms(
    {"1Y": "annual annually yearly a", "6M": "semiannual semiannually semi s sa", "3M": "quarterly q"}
    | {"1M": "monthly m", "1W": "weekly", "inf": "once term 1t t single bullet at_maturity maturity"}
)
_ROLLS = values.synonyms({"0": "none no standard", "31": "eom end_of_month month_end", "32": "imm third_wednesday"})
_LONGEST_LAG = 30


def read_dates(rows: TradeRows) -> Schedules:
    """What a trade's legs share. Each then needs its frequency and its day count."""
    table, (dated, start, end) = rows.table, _term(rows)
    stub = np.maximum(table.choice("stub", _STUBS, rows=rows.given("stub"), unsupported=True), 0)
    roll = table.parse("roll", _roll, fallback=schedule.INFERRED, rows=rows.given("roll"))
    if not rows.reading.infers_roll:
        roll[:] = schedule.FROM_MATURITY
    moves, unknown = Adjustment.read(rows, dated), np.full(len(start), np.nan)
    ending = moves.overridden(rows, "", "maturity_convention")
    paying = moves.overridden(rows, "payment_date_calendar", "payment_date_convention")
    has_dates = rows.stated("schedule_dates").any()
    listed = ListedDates.read(rows, "schedule_dates", *np.where(dated, [start, end], np.nan)) if has_dates else None
    lag = days_in(rows, "payment_lag")
    return Schedules(dated & rows.own, start, end, unknown, roll, stub, 0 * stub, lag, moves, ending, paying, listed)


def with_periods(rows: TradeRows, dates: Schedules, frequency: Floats, day_count: Ints) -> Schedules:
    if dates.listed is not None:
        frequency = np.where(dates.listed.count > 0, np.inf, frequency)
    found = replace(dates, frequency=frequency, day_count=day_count)
    if rows.given("roll").any():
        cause = "{} falls on neither the start nor the maturity, or only on the one that has the stub"
        rows.table.reject(schedule.off_roll(found), "roll", cause)
    return found


def days_in(rows: TradeRows, name: str) -> Ints:
    """A number of business days, which is 0 if it is not given."""
    return np.asarray(rows.table.parse(name, _lag, fallback=0, rows=rows.stated(name)))


def _term(rows: TradeRows) -> tuple[Mask, Floats, Floats]:
    """(dated, start, maturity). In a dated trade, a tenor for the maturity counts from the start."""
    (start_dated, start), (end_dated, end) = rows.moments("start"), rows.moments("maturity")
    dated = start_dated | end_dated
    for years, origin, is_date in [
        (start, np.full(len(start), rows.market.today), start_dated),
        (end, start, end_dated),
    ]:
        tenors = dated & ~is_date & np.isfinite(years) & np.isfinite(origin)
        years[tenors] = add_periods(origin[tenors].astype(np.int64), years[tenors], np.ones(tenors.sum(), np.int64))
    life = (end - start) / np.where(dated, DAYS_A_YEAR, 1.0)
    rows.table.reject(rows.own & (life < 1e-6), "maturity", "{} is not after the start")
    return dated, start, end


def read_frequency(rows: TradeRows, name: str, given: Mask, dates: Schedules) -> Floats:
    """In years, and NaN where it is not given."""
    table, unit, dated = rows.table, rows.table.dialect.frequency_unit, dates.dated
    life = (dates.end - dates.start) / np.where(dated, DAYS_A_YEAR, 1.0)

    def period(text: str) -> tuple[float, float]:
        """(years, the number if it is bare)."""
        word = _FREQUENCIES(text) or table.pointed(text)
        years, is_bare = values.years(word.removesuffix("/Y")), word[-1:] in "0123456789."
        if word.endswith("/Y") or (is_bare and unit == "per_year"):
            return {52: 7 / DAYS_A_YEAR, 26: 14 / DAYS_A_YEAR, 0: -1}.get(years) or 1 / years, np.nan  # type: ignore[call-overload]
        return years, years if is_bare else np.nan

    years, bare = table.parse(name, period, fallback=(np.nan, np.nan), rows=given).T
    if unit is None:
        doubt = "{} could be years or payments a year; write a tenor, or set frequency_unit=per_year or years"
        table.reject(given & dated & np.isin(bare, (4, 12, 52)), name, doubt)
        table.warn(
            given & dated & np.isin(bare, (2, 3, 6)),
            name,
            "{} is read as years; if it is not, write a tenor such as 6M, or set frequency_unit=per_year",
        )
    is_period = (years > 0) & ((years <= limits.YEARS) | np.isinf(years))
    table.reject(given & ~is_period, name, "{} is not a positive period in years")
    years = np.where(is_period, years, np.nan)
    table.reject(given & (life > years * limits.PERIODS), name, f"{{}} gives over {limits.PERIODS:,} periods")
    regular = np.where(np.isinf(years), 1.0, years)
    uneven = ~in_months(regular) & (np.abs(regular * 365 - np.rint(regular * 365)) > 1e-3)
    table.reject(given & dated & uneven, name, "{} is not whole months or days, as a dated trade needs")
    return np.where(life > years * limits.PERIODS, np.nan, years)


def read_day_count(rows: TradeRows, name: str, default: Ints) -> Ints:
    given = rows.given(name)
    return np.where(given, rows.table.choice(name, day_counts.NAMES, rows=given, unsupported=True), default)


def _roll(text: str) -> int:
    if calendars.convention_named(text):  # Adjustment reads it
        return schedule.INFERRED
    if named := _ROLLS(text):
        return int(named)
    if (day := re.fullmatch(r"(?:day\W*)?(\d\d?)(?:\.0|st|nd|rd|th)?", text, re.I)) and int(day[1]) <= 31:
        return int(day[1])
    raise ValueError(f"{text!r} is not a day of the month, EOM or IMM")


def _lag(text: str) -> int:
    found = re.fullmatch(r"(?:t\s*\+\s*)?(\d+)(?:[.,]0*)?\s*(?:b|bd|d|days?|business days?)?", text, re.I)
    if not found or int(found[1]) > _LONGEST_LAG:
        raise ValueError(f"{text!r} is not a number of business days from 0 to {_LONGEST_LAG}")
    return int(found[1])
