"""The share of a year for which a period accrues."""

from enum import IntEnum

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.inputs.dates import month_and_day


class DayCount(IntEnum):
    ACT_365F = 0
    ACT_360 = 1
    THIRTY_360 = 2
    THIRTY_E_360 = 3
    THIRTY_U_360 = 4
    ACT_ACT = 5


NAMES = {  # in that order
    "ACT/365F": "ACT/365 A365 A365F Actual/365 Actual/365Fixed ACT/365Fixed",
    "ACT/360": "A360 Actual/360",
    "30/360": "bond_basis 30/360_bond_basis 30/360_ISDA",
    "30E/360": "eurobond_basis 30E/360_eurobond_basis 30/360_eurobond_basis 30E/360.ICMA 30E/360_ICMA",
    "30U/360": "30/360_US 30US/360 30/360_USA",
    "ACT/ACT": "ACT/ACT_ISDA Actual/Actual Actual/Actual_ISDA",
}


def accrual(start: Ints, end: Ints, day_count: Ints) -> Floats:
    """Between days since 1970."""
    years = (end - start) / np.where(day_count == DayCount.ACT_365F, 365.0, 360.0)
    thirty = np.flatnonzero(day_count >= DayCount.THIRTY_360)
    (first_month, first), (second_month, second) = month_and_day(start[thirty]), month_and_day(end[thirty])
    if len(us := np.flatnonzero(day_count[thirty] == DayCount.THIRTY_U_360)):
        opens, closes = (_ends_february(days[thirty[us]]) for days in (start, end))
        first[us[opens]], second[us[opens & closes]] = 30, 30
    capped = (first >= 30) | (day_count[thirty] == DayCount.THIRTY_E_360)
    within = np.where(capped, np.minimum(second, 30), second) - np.minimum(first, 30)
    years[thirty] = (30 * (second_month - first_month) + within) / 360
    actual = thirty[day_count[thirty] == DayCount.ACT_ACT]
    years[actual] = _in_calendar_years(end[actual]) - _in_calendar_years(start[actual])
    return years


def _ends_february(days: Ints) -> np.ndarray:
    month, day = month_and_day(days + 1)
    return np.asarray((day == 1) & (month % 12 == 2))


def _in_calendar_years(days: Ints) -> Floats:
    year = days.astype("datetime64[D]").astype("datetime64[Y]")
    first, after = (each.astype("datetime64[D]").astype(np.int64) for each in (year, year + 1))
    return np.asarray(year.astype(np.int64) + (days - first) / (after - first))
