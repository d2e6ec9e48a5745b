"""CUDA loops: a thread a (row, path), with neighbouring threads on neighbouring paths."""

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


def launch(name: str, rows: int, paths: int, arguments: list[Any], stream: Any = 0) -> None:
    for first in range(0, rows, MAX_GRID_ROWS):
        last = min(rows, first + MAX_GRID_ROWS)
        globals()[name][(-(-paths // THREADS), last - first), THREADS, stream](first, last, *arguments)
