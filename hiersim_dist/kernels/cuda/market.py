"""CUDA loops for the market's step, the bridge inside it, and the cube's atoms."""

from typing import Any

from numba import cuda

from hiersim_dist.kernels import arithmetic as ar

Array = Any


@cuda.jit
def affine(
    first: int,
    last: int,
    starts: Array,
    columns: Array,
    weights: Array,
    offset: Array,
    sign: float,
    normals: Array,
    state: Array,
    out: Array,
) -> None:
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[1]:
        total, split = offset[row] if offset.shape[0] else ar.f32(0), normals.shape[0]
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            total += weights[entry] * (sign * normals[column, p] if column < split else state[column - split, p])
        out[row, p] = total


@cuda.jit
def credit(
    first: int,
    last: int,
    terms: Array,
    drift: Array,
    sign: float,
    shocks: Array,
    level: Array,
    hazard: Array,
    out: Array,
) -> None:
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p < level.shape[1]:
        decay, pull, noise, ends = terms[row, 0], terms[row, 1], terms[row, 2], terms[row, 3]
        y, total = level[row, p], drift[row]
        for substep in range(row, shocks.shape[0], level.shape[0]):
            after = ar.cir_step(y, sign * shocks[substep, p], decay, pull, noise, noise > ar.f32(3) * pull)
            y, total = after, total + ends * (y + after)
        out[0, row, p], out[1, row, p] = y, hazard[row, p] + ar.positive_part(total)


@cuda.jit
def bridge(
    first: int,
    last: int,
    terms: Array,
    sign: float,
    fraction: Array,
    before: Array,
    after: Array,
    residual: Array,
    out: Array,
) -> None:
    p, e = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[2]:
        count, x, pace = terms.shape[0], before[e, p], terms[e, 4]
        share = ar.variance_share(fraction[p], pace, ar.f32(1) / ar.expm1(pace))
        out[0, e, p] = ar.bridged(terms[e, 0] * x + terms[e, 1], after[e, p], share, sign * residual[e, p])
        out[1, e, p] = (ar.f32(1) - share) * terms[e, 5]
        start, end = terms[e, 2] - terms[e, 3] * x, after[count, p] - before[count, p]
        if e > 0:
            start, end = start + before[count + e, p], end + after[count + e, p]
        out[2, e, p] = log = ar.bridged(start, end, fraction[p], sign * residual[count + e, p])
        out[3, e, p] = ar.exp(log)


@cuda.jit
def atoms(
    first: int,
    last: int,
    currency: Array,
    constant: Array,
    exponents: Array,
    rates: Array,
    fx: Array,
    out: Array,
) -> None:
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[1]:
        exponent = ar.f32(0)
        for lag in range(exponents.shape[1]):
            if exponents[row, lag] != ar.f32(0):
                exponent += exponents[row, lag] * rates[lag, currency[row], p]
        out[row, p] = fx[currency[row], p] * (ar.expm1(exponent) + constant[row])


@cuda.jit
def keep_within(first: int, last: int, windows: Array, fraction: Array, out: Array) -> None:
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[1] and not windows[row, 0] <= fraction[p] < windows[row, 1]:
        out[row, p] = ar.f32(0)
