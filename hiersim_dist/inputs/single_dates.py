"""Calendar arithmetic on one trade's dates, for formats whose schedules our columns cannot state as rules."""

import calendar
import datetime
import re
from functools import lru_cache

import numpy as np

from hiersim_dist import limits
from hiersim_dist.inputs import calendars, values
from hiersim_dist.inputs.values import UnsupportedError

Day = datetime.date


@lru_cache(1 << 16)
def day_of(text: str) -> Day:
    if (day := values.date(text, "day_first")) is None or not 1900 < day.year < 2300:
        raise ValueError(f"{text!r} is not a date such as 2026-12-18")
    return day


@lru_cache(1 << 10)
def period_of(text: str) -> tuple[int, int]:
    """(months, days) of a tenor such as 6M or P1Y."""
    years = values.tenor(re.sub("^[Pp]", "", text))
    if years is None or not 0 <= years <= limits.YEARS:
        raise ValueError(f"{text!r} is not a tenor such as 6M")
    if re.search("[DdWw]", text) and re.search("[MmYy]", text):
        raise UnsupportedError(f"the tenor {text!r} mixes months and days")
    return (0, round(years * 365)) if re.search("[DdWw]", text) else (round(years * 12), 0)


def month_end(day: Day) -> Day:
    return day.replace(day=calendar.monthrange(day.year, day.month)[1])


def later(day: Day, period: tuple[int, int], count: int = 1) -> Day:
    year, month = divmod(day.year * 12 + day.month - 1 + period[0] * count, 12)
    last = month_end(Day(year, month + 1, 1))
    return last.replace(day=min(day.day, last.day)) + datetime.timedelta(period[1] * count)


def adjusted(day: Day, calendar_name: str, convention: str, lag: int = 0) -> Day:
    """So many business days later, or else under the convention."""
    if (roll := calendars.convention_named(convention)) is None:
        raise UnsupportedError(f"the business day convention {convention!r} is not supported")
    if (open_days := calendars.business_days(calendar_name)) is None or (roll == "unadjusted" and not lag):
        return day + datetime.timedelta(lag)
    roll = roll if not lag else "backward" if lag > 0 else "forward"
    return np.busday_offset(day, lag, roll, busdaycal=open_days).item()  # type: ignore[call-overload, no-any-return]


def rolled(seed: Day, bound: Day, period: tuple[int, int], *, month_ends: bool) -> list[Day]:
    """The regular dates from `seed` towards `bound`, with neither of the two, in ascending order."""
    sign, found = 1 if bound > seed else -1, list[Day]()
    while any(period):
        day = later(seed, period, sign * (len(found) + 1))
        if ((day := month_end(day) if month_ends else day) - bound).days * sign >= 0:
            break
        if len(found) > limits.PERIODS:
            raise ValueError(f"the schedule has over {limits.PERIODS:,} periods")
        found.append(day)
    return sorted(found)
