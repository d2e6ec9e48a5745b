"""The book: trades as plain columns."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hiersim_dist.model.curves import Floats
from hiersim_dist.model.market import NettingSet

Ints = NDArray[np.int64]


class Kind(IntEnum):
    SWAP = 0
    FX_FORWARD = 1
    FX_OPTION = 2


class DayCount(IntEnum):
    ACT_365F = 0
    ACT_360 = 1
    THIRTY_360 = 2
    THIRTY_E_360 = 3


@dataclass(frozen=True)
class Book:
    """Every array has one entry a trade, in the file's order."""

    file: str
    unit: str  # "line" or "row"
    lines: Ints
    ids: pa.Array
    netting_sets: tuple[NettingSet, ...]  # those that have trades
    netting_set: Ints
    kind: Ints
    currency: Ints
    notional: Floats  # positive for paying fixed and for buying
    dated: NDArray[np.bool_]  # if so, start and maturity are days since 1970, else years from today
    start: Floats
    maturity: Floats
    frequency: Floats  # years
    float_frequency: Floats
    day_count: Ints
    float_day_count: Ints
    calendars: tuple[str, ...]
    calendar: Ints
    fixed_rate: Floats  # NaN means par
    spread: Floats
    last_fixing: Floats  # NaN means not given
    strike: Floats
    is_call: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, trade: int) -> str:
        return f"{self.file}, {self.unit} {self.lines[trade]} (trade {self.ids[int(trade)].as_py()})"


def add_months(days: Ints, months: Ints) -> Ints:
    """The same day of the month, or the month's last if it is shorter."""
    month = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    target = month + months
    if not len(days):
        return days
    # Converting each date is slow, so look the first days up in a table of the months in range.
    lowest = min(month.min(), target.min())
    span = np.arange(lowest, max(month.max(), target.max()) + 2)
    first = span.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
    return np.minimum(first[target - lowest] + days - first[month - lowest], first[target - lowest + 1] - 1)


def in_months(years: Floats) -> NDArray[np.bool_]:
    return np.abs(years * 12 - np.rint(years * 12)) < 1e-3


def add_periods(days: Ints, period: Floats, count: Ints) -> Ints:
    """Steps by calendar months where the period is whole months, and otherwise by days."""
    months = np.rint(period * 12).astype(np.int64) * count
    return np.where(
        in_months(period), add_months(days, months), days + np.rint(period * 365).astype(int) * count
    )
