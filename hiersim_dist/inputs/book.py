"""The book: trades as plain columns."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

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

    def select(self, trades: NDArray[np.bool_]) -> "Book":
        columns = {name: value[trades] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        used, columns["netting_set"] = np.unique(columns["netting_set"], return_inverse=True)
        changes: dict[str, Any] = columns | {"ids": self.ids.filter(trades)}
        return replace(self, netting_sets=tuple(self.netting_sets[s] for s in used), **changes)
