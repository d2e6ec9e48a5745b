"""One path's arithmetic for a margin call. The constants name the columns of an agreement's terms."""

from typing import Any

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.arithmetic import Real, f32

THRESHOLD, OWN_THRESHOLD, INDEPENDENT_AMOUNT = 0, 1, 2
LEAST_RISE, LEAST_FALL = 3, 4  # the minimum transfers
RETURNED = 5  # a call after this time returns everything
OPENING = 6  # the balance that is held today, without the independent amount; NaN if it is not given
Terms = tuple[Real, Real, Real, Real, Real, Real]


@ar.inlined
def terms_of(table: Any, row: int) -> Terms:
    return (
        table[row, THRESHOLD],
        table[row, OWN_THRESHOLD],
        table[row, INDEPENDENT_AMOUNT],
        table[row, LEAST_RISE],
        table[row, LEAST_FALL],
        table[row, RETURNED],
    )


@ar.inlined
def called_balance(terms: Terms, value: Real, time: Real, previous: Real, has_minimum: bool) -> Real:
    """Returns the balance after a call at this time, which finds the netting set's `value` and a `previous` balance."""
    threshold, own_threshold, independent, least_rise, least_fall, returned = terms
    uncovered = threshold if value > threshold else value
    uncovered = -own_threshold if value < -own_threshold else uncovered
    balance = value - uncovered + independent
    move = balance - previous
    is_too_small = has_minimum & (move < least_rise) & (move > -least_fall)
    return (previous if is_too_small else balance) * (f32(1) if returned >= time else f32(0))


@ar.inlined
def discount_at(fraction: Real, log_discount: Real, tilt: Real, later_tilt: Real) -> Real:
    """Returns the discount factor from this fraction of a step to its start, given its log over the whole step."""
    return ar.exp(fraction * log_discount - tilt - fraction * (later_tilt - tilt))
