"""CPU loops for margin calls. kernels/margin.py describes their arguments."""

from typing import Any

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import kernel, widest_vectors
from hiersim_dist.kernels.formulas import margin as formulas

Array = Any


@kernel
def margin_call(first: int, last: int, terms: Array, time: float, marked: Array, previous: Array, out: Array) -> None:
    widest_vectors()
    has_minimum = len(previous) > 0
    for s in range(first, last):
        agreed, value, balance = formulas.terms_of(terms, s), marked[s], out[s]
        held = previous[s] if has_minimum else value
        for p in range(len(balance)):
            balance[p] = formulas.called_balance(agreed, value[p], time, held[p], has_minimum)


@kernel
def call_before_default(
    first: int,
    last: int,
    sets: Array,
    terms: Array,
    tilts: Array,
    tests: Array,
    start: float,
    length: float,
    fraction: Array,
    call_fraction: Array,
    log_discount: Array,
    queue: Array,
    marked: Array,
    values: Array,
    out: Array,
) -> None:
    widest_vectors()
    has_period, has_minimum, spans_today = len(marked) > 0, len(queue) > 0, tests[0] < 0
    for s in range(first, last):
        agreed, value, tilt, later_tilt = formulas.terms_of(terms, s), values[sets[s]], tilts[0, s], tilts[1, s]
        called, balance, from_call, from_default = out[0, s], out[1, s], out[2, s], out[3, s]
        given = marked[s] if has_period else value
        for p in range(len(value)):
            from_call[p] = formulas.discount_at(call_fraction[p], log_discount[p], tilt, later_tilt)
            called[p], balance[p] = given[p] / from_call[p], ar.f32(0)
        for p in range(len(value)):
            from_default[p] = formulas.discount_at(fraction[p], log_discount[p], tilt, later_tilt)
        for k in range(len(queue)):
            tested, held = tests[k], queue[k, s]
            for p in range(len(value)):
                balance[p] = held[p] if (k == 0) | (start + fraction[p] * length >= tested) else balance[p]
        opening = terms[s, formulas.OPENING] + terms[s, formulas.INDEPENDENT_AMOUNT]
        is_opened = spans_today and opening == opening
        for p in range(len(value)):
            time = start + fraction[p] * length
            due = formulas.called_balance(agreed, called[p], time, balance[p], has_minimum)
            balance[p] = opening if is_opened & (time < 0) else due
        if has_period:
            for p in range(len(value)):
                value[p] -= balance[p] * from_default[p]
        else:  # the balance comes from this very value, so that the two cancel exactly
            for p in range(len(value)):
                value[p] = (called[p] - balance[p]) * from_default[p]
