"""CUDA loops: a thread a (row, path), with neighbouring threads on neighbouring paths."""

import math
from typing import Any

from numba import cuda

from hiersim_dist.kernels import arithmetic as ar

Array = Any
THREADS = 128
MAX_GRID_ROWS = 65535


@cuda.jit
def normals(first: int, last: int, paths: Array, step: int, stream: int, seed: int, out: Array) -> None:
    p, group = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[1]:
        a, b, c, d = ar.philox(ar.u32(paths[p]), step, group, stream, seed)
        out[4 * group, p], out[4 * group + 1, p] = ar.box_muller(a, b)
        out[4 * group + 2, p], out[4 * group + 3, p] = ar.box_muller(c, d)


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
        total, split = offset[row], normals.shape[0]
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
def default_counts(
    first: int, last: int, paths: Array, draws: int, stream: int, seed: int, probability: Array, out: Array
) -> None:
    p, client = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[1]:
        out[client, p] = ar.stratified_count(probability[client, p], draws, ar.u32(paths[p]), client, stream, seed)


@cuda.jit
def default_dates(
    first: int,
    last: int,
    paths: Array,
    stream: int,
    seed: int,
    stratified: bool,
    probability: Array,
    out: Array,
) -> None:
    p, client = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[0]:
        ar.draw_defaults(client, p, ar.u32(paths[p]), stream, seed, stratified, probability, out)


@cuda.jit
def fractions(first: int, last: int, paths: Array, strata: int, step: int, stream: int, seed: int, out: Array) -> None:
    p = cuda.grid(1)
    if p < out.shape[1]:
        out[0, p] = ar.fraction_of_step(ar.u32(paths[p]), strata, step, stream, seed)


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
def keep_within(first: int, last: int, windows: Array, fraction: Array, out: Array) -> None:
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[1] and not windows[row, 0] <= fraction[p] < windows[row, 1]:
        out[row, p] = ar.f32(0)


@cuda.jit
def default_loss(
    first: int,
    last: int,
    credit: Array,
    severity: Array,
    length: float,
    sign: float,
    cells: Array,
    vols: Array,
    fraction: Array,
    discount: Array,
    levels: Array,
    later_levels: Array,
    hazards: Array,
    later_hazards: Array,
    residual: Array,
    uncovered: Array,
    out: Array,
) -> None:
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[2]:
        c, share = credit[row], fraction[p]
        cell, y, later_y = ar.i32(share * ar.f32(cells.shape[2])), levels[c, p], later_levels[c, p]
        extra, step = cells[0, c, cell], later_hazards[c, p] - hazards[c, p]
        if residual.shape[0]:
            variance = length * share * (ar.f32(1) - share) * ar.f32(0.5) * (y + later_y)
            extra += sign * vols[c] * length * ar.f32(math.sqrt(abs(variance))) * residual[c, p]
        out[0, row, p] = loss = ar.positive_part(severity[row] * uncovered[row, p])
        out[1, row, p] = loss * ar.default_density(share, step, length * (later_y - y), extra, cells[1, c, cell])
        out[2, row, p] = discount[p] * ar.exp(-step)


def launch(name: str, rows: int, paths: int, arguments: list[Any], stream: Any = 0) -> None:
    for first in range(0, rows, MAX_GRID_ROWS):
        last = min(rows, first + MAX_GRID_ROWS)
        globals()[name][(-(-paths // THREADS), last - first), THREADS, stream](first, last, *arguments)
