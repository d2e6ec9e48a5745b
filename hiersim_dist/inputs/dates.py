"""Calendar arithmetic on arrays of days since 1970."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from hiersim_dist.arrays import Floats, Ints


@cache
def _tables() -> tuple[int, Ints, Ints]:
    """(the first day, each day's month, each month's first day). Looking up is far quicker than converting."""
    months = np.arange("1400-01", "2800-01", dtype="datetime64[M]")
    first = months.astype("datetime64[D]").astype(np.int64)
    return int(first[0]), np.repeat(np.arange(len(first) - 1), np.diff(first)), first


def month_and_day(days: Ints) -> tuple[Ints, Ints]:
    """A running count of months, and the day of the month."""
    origin, month_of, first = _tables()
    month = month_of[days - origin]
    return month, days - first[month] + 1


def day_in(month: Ints, day: Ints) -> Ints:
    """That day of the month, or the month's last if it is shorter."""
    first = _tables()[2]
    return np.minimum(first[month] + day, first[month + 1]) - 1


def add_months(days: Ints, months: Ints) -> Ints:
    month, day = month_and_day(days)
    return day_in(month + months, day)


def in_months(years: Floats) -> NDArray[np.bool_]:
    return np.abs(years * 12 - np.rint(years * 12)) < 1e-3


def add_periods(days: Ints, period: Floats, count: Ints, of: Ints | slice = slice(None)) -> Ints:
    """days[of] plus `count` times period[of]: calendar months if the period is whole months, else days."""
    monthly, (month, day) = in_months(period), month_and_day(days)
    months, more = (np.rint(period * unit).astype(np.int64) for unit in (12 * monthly, 365 * ~monthly))
    return day_in(month[of] + months[of] * count, day[of]) + more[of] * count
