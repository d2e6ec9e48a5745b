"""CUDA loops for looking back from a path's own time in a step. kernels/bridges.py describes their arguments."""

from typing import Any

from numba import cuda

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.formulas import bridge as formulas

Array = Any


@cuda.jit
def bridge_earlier(
    first: int,
    last: int,
    terms: Array,
    origins: Array,
    today: float,
    lag: float,
    sign: float,
    fraction: Array,
    before: Array,
    rate: Array,
    log_fx: Array,
    residual: Array,
    out: Array,
) -> None:
    p, e = cuda.grid(1), first + cuda.blockIdx.y
    if p >= out.shape[2]:
        return
    count, x, pace = terms.shape[0], before[e, p], terms[e, 4]
    out[3, e, p] = earlier = max(fraction[p] - lag, today)
    is_within = earlier >= ar.f32(0)

    clock = formulas.rate_clock(earlier, pace, origins[2, e])
    clocks = origins[2, e], clock, formulas.rate_clock(fraction[p], pace, origins[2, e])
    values = origins[0, e], terms[e, 0] * x + terms[e, 1], rate[e, p]
    out[0, e, p] = formulas.earlier_value(is_within, values, clocks, sign * residual[e, p])
    out[1, e, p] = (ar.f32(1) - clock) * terms[e, 5]

    spot = before[count + e, p] if e > 0 else ar.f32(0)
    values = origins[1, e] - before[count, p], spot + terms[e, 2] - terms[e, 3] * x, log_fx[e, p]
    clocks = today, earlier, fraction[p]
    out[2, e, p] = ar.exp(formulas.earlier_value(is_within, values, clocks, sign * residual[count + e, p]))


@cuda.jit
def accrued(
    first: int,
    last: int,
    table: Array,
    sign: float,
    fraction: Array,
    before: Array,
    after: Array,
    residual: Array,
    rate: Array,
    out: Array,
) -> None:
    p, e = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[1]:
        cell = formulas.nearest_cell(fraction[p], table.shape[1] - 1)
        on_ends = table[e, cell, 0] + table[e, cell, 1] * before[e, p] + table[e, cell, 2] * after[e, p]
        out[e, p] = on_ends + table[e, cell, 3] * sign * residual[e, p] + table[e, cell, 4] * rate[e, p]


@cuda.jit
def log_fx_at(
    first: int,
    last: int,
    terms: Array,
    knots: Array,
    sign: float,
    fraction: Array,
    before: Array,
    log_fx: Array,
    residual: Array,
    out: Array,
) -> None:
    p, e = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[2]:
        count = terms.shape[0]
        spot = before[count + e, p] if e > 0 else ar.f32(0)
        start, noise = spot + terms[e, 2] - terms[e, 3] * before[e, p], sign * residual[count + e, p]
        for k in range(knots.shape[0]):
            out[k, e, p] = formulas.log_fx_at(knots[k], fraction[p], spot, start, log_fx[e, p], noise)
