"""The kernels of margin calls, as functions of tensors. formulas/margin.py names the columns of terms[set, 7]."""

import numpy as np
from torch import Tensor

from hiersim_dist.kernels.dispatch import dispatch


def margin_call(terms: Tensor, *, time: float, marked: Tensor, previous: Tensor | None) -> Tensor:
    """Returns [set, path]: the balance after a call on the values `marked`.

    The minimum transfers apply if the `previous` balance is given.
    """
    out = marked.new_empty(marked.shape)
    held = out[:0] if previous is None else previous.contiguous()
    dispatch("margin_call", *out.shape, terms, np.float32(time), marked.contiguous(), held, out)
    return out


def call_before_default(
    sets: Tensor,
    terms: Tensor,
    *,
    tilts: Tensor,
    tests: Tensor,
    start: float,
    length: float,
    fractions: tuple[Tensor, Tensor],
    log_discount: Tensor,
    queue: Tensor | None,
    marked: Tensor | None,
    values: Tensor,
) -> Tensor:
    """Takes the collateral from values[sets], which are at each path's default and discounted to the step's start.

    `fractions` are those of the step at the default and at the call before it.
    That call is made `start` + `length` x the first of them years from today.
    It sees the values `marked`, which are discounted alike, or with no margin period the `values` themselves.
    Under a minimum transfer, queue[test, set, path] holds the balance after each of the times `tests`.
    tilts[2, set] are MarginGroup's at the step's two ends, and log_discount[path] is that of the whole step.

    Returns [4, set, path]: the value and the balance in the money of the call's time, and the discount factors to the
    step's start from the call and from the default.
    """
    out = values.new_empty(4, len(sets), values.shape[1])
    timing = tests, np.float32(start), np.float32(length), *fractions, log_discount
    given = out[:0] if queue is None else queue, values[:0] if marked is None else marked
    dispatch("call_before_default", *out.shape[1:], sets, terms, tilts, *timing, *given, values, out)
    return out
