"""CPU loops for looking back from a path's own time in a step. kernels/bridges.py describes their arguments."""

from typing import Any

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import kernel, widest_vectors
from hiersim_dist.kernels.formulas import bridge as formulas

Array = Any


@kernel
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
    widest_vectors()
    count = len(terms)
    for e in range(first, last):
        decay, shift, level, duration, pace = terms[e, 0], terms[e, 1], terms[e, 2], terms[e, 3], terms[e, 4]
        variance, foreign = terms[e, 5], ar.f32(e > 0)
        rate_today, fx_today, clock_today = origins[0, e], origins[1, e], origins[2, e]
        x, earlier = before[e], out[3, e]
        for p in range(len(x)):
            earlier[p] = max(fraction[p] - lag, today)
        later, noise, found, left = rate[e], residual[e], out[0, e], out[1, e]
        for p in range(len(x)):
            clock = formulas.rate_clock(earlier[p], pace, clock_today)
            clocks = clock_today, clock, formulas.rate_clock(fraction[p], pace, clock_today)
            values = rate_today, decay * x[p] + shift, later[p]
            found[p] = formulas.earlier_value(earlier[p] >= 0, values, clocks, sign * noise[p])
            left[p] = (ar.f32(1) - clock) * variance
        later, noise, found = log_fx[e], residual[count + e], out[2, e]
        spot, discount = before[count + e], before[count]
        for p in range(len(x)):
            values = fx_today - discount[p], foreign * spot[p] + level - duration * x[p], later[p]
            clocks = today, earlier[p], fraction[p]
            found[p] = ar.exp(formulas.earlier_value(earlier[p] >= 0, values, clocks, sign * noise[p]))


@kernel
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
    widest_vectors()
    for e in range(first, last):
        total, weights, start, end, noise, expected = out[e], table[e], before[e], after[e], residual[e], rate[e]
        for p in range(len(total)):
            cell = ar.u64(formulas.nearest_cell(fraction[p], len(weights) - 1))
            on_ends = weights[cell, 0] + weights[cell, 1] * start[p] + weights[cell, 2] * end[p]
            total[p] = on_ends + weights[cell, 3] * sign * noise[p] + weights[cell, 4] * expected[p]


@kernel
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
    widest_vectors()
    count = len(terms)
    for e in range(first, last):
        level, duration, foreign = terms[e, 2], terms[e, 3], ar.f32(e > 0)
        x, spots, later, noise = before[e], before[count + e], log_fx[e], residual[count + e]
        for k in range(len(knots)):
            knot, found = knots[k], out[k, e]
            for p in range(len(found)):
                spot = foreign * spots[p]
                start = spot + level - duration * x[p]
                found[p] = formulas.log_fx_at(knot, fraction[p], spot, start, later[p], sign * noise[p])
