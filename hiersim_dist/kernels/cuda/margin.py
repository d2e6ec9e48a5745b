"""CUDA loops for margin calls. kernels/margin.py describes their arguments."""

from typing import Any

from numba import cuda

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.formulas import margin as formulas

Array = Any


@cuda.jit
def margin_call(first: int, last: int, terms: Array, time: float, marked: Array, previous: Array, out: Array) -> None:
    p, s = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[1]:
        has_minimum = previous.shape[0] > 0
        held = previous[s, p] if has_minimum else ar.f32(0)
        out[s, p] = formulas.called_balance(formulas.terms_of(terms, s), marked[s, p], time, held, has_minimum)


@cuda.jit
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
    p, s = cuda.grid(1), first + cuda.blockIdx.y
    if p >= out.shape[2]:
        return
    has_period, time, value = marked.shape[0] > 0, start + fraction[p] * length, values[sets[s], p]
    out[2, s, p] = from_call = formulas.discount_at(call_fraction[p], log_discount[p], tilts[0, s], tilts[1, s])
    out[3, s, p] = from_default = formulas.discount_at(fraction[p], log_discount[p], tilts[0, s], tilts[1, s])
    out[0, s, p] = (marked[s, p] if has_period else value) / from_call
    called, held = out[0, s, p], ar.f32(0)
    for k in range(queue.shape[0]):
        if k == 0 or time >= tests[k]:
            held = queue[k, s, p]
    balance = formulas.called_balance(formulas.terms_of(terms, s), called, time, held, queue.shape[0] > 0)
    opening = terms[s, formulas.OPENING] + terms[s, formulas.INDEPENDENT_AMOUNT]
    if tests[0] < ar.f32(0) and time < ar.f32(0) and opening == opening:
        balance = opening
    out[1, s, p] = balance
    # With no margin period the balance comes from this very value, so that the two cancel exactly.
    values[sets[s], p] = value - balance * from_default if has_period else (called - balance) * from_default
