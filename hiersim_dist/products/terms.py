"""What trades come to, whatever their product: cash flows and option terms. Each keeps its trade until netted.

Times are years from today. `trade` is a row of the book, and `currency` an index into the market's.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hiersim_dist.arrays import Columns, Floats, Ints, Mask
from hiersim_dist.model.market import SAME_TIME


@dataclass(frozen=True)
class Terms(Columns):
    trade: Ints


@dataclass(frozen=True)
class Payments(Terms):
    """Known amounts, positive if the bank receives them."""

    currency: int
    payment: Floats
    amount: Floats


@dataclass(frozen=True)
class Coupons(Terms):
    """Floating interest that is set after today: notional x (1 / P(fixing, end) - 1), received at `payment`."""

    currency: int
    fixing: Floats
    end: Floats
    payment: Floats  # not before the end
    notional: Floats


@dataclass(frozen=True)
class FxOptions(Terms):
    """At `expiry`, notional x max(side x (1 `currency` - strike x 1 `counter`), 0)."""

    currency: Ints
    counter: Ints
    expiry: Floats
    strike: Floats
    side: Floats  # 1 for a call, -1 for a put
    notional: Floats  # negative if sold


class UnfixedError(ValueError):
    """Coupons that were set in the past lack their rates."""

    def __init__(self, trades: list[tuple[int, str]]) -> None:
        self.trades = trades  # (row of the book, the column and the cause)


def is_outstanding(payment: ArrayLike, time: ArrayLike, include_due: bool) -> Mask:
    """Whether a value at `time` still counts a payment."""
    return np.asarray(payment) > np.asarray(time) + (-SAME_TIME if include_due else SAME_TIME)
