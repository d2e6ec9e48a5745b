"""CUDA loops for random numbers: normals, Sobol points, default times and default draws."""

from typing import Any

from numba import cuda

from hiersim_dist.kernels import arithmetic as ar

Array = Any


@cuda.jit
def normals(
    first: int,
    last: int,
    paths: Array,
    step: int,
    stream: int,
    seed: int,
    groups: Array,
    rows: Array,
    scale: Array,
    weights: Array,
    changes: Array,
    out: Array,
) -> None:
    p, group = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[1]:
        number = groups[group] - 1 if group < groups.shape[0] and groups[group] else group
        a, b, c, d = ar.philox(ar.u32(paths[p]), step, number, stream, seed)
        out[4 * group, p], out[4 * group + 1, p] = ar.box_muller(a, b)
        out[4 * group + 2, p], out[4 * group + 3, p] = ar.box_muller(c, d)
        for row in range(4 * group, 4 * group + 4):
            if group < groups.shape[0] and not groups[group]:
                out[row, p] = ar.f32(0)
            elif row < rows.shape[0]:
                for k in range(rows[row, 1]):
                    out[row, p] += scale[row] * weights[k] * changes[rows[row, 0] + k, p]


@cuda.jit
def components(
    first: int,
    last: int,
    paths: Array,
    first_step: int,
    stream: int,
    seed: int,
    groups: Array,
    rows: Array,
    scale: Array,
    weights: Array,
    out: Array,
) -> None:
    p, group = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[2]:
        for step in range(weights.shape[0]):
            a, b, c, d = ar.philox(ar.u32(paths[p]), first_step + step, groups[group] - 1, stream, seed)
            for row in range(4 * group, min(4 * group + 4, rows.shape[0])):
                one, other = ar.box_muller(c, d) if row & 2 else ar.box_muller(a, b)
                for k in range(rows[row, 1]):
                    out[row, k, p] += scale[row] * weights[step, k] * (other if row & 1 else one)


@cuda.jit
def sobol(
    first: int,
    last: int,
    directions: Array,
    dimensions: Array,
    scramble: Array,
    point: Array,
    stream: int,
    seed: int,
    out: Array,
) -> None:
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[1]:
        dimension, digits = dimensions[row], ar.u64(0)
        index = ar.shuffled_point(point[p], scramble[p], dimension // directions.shape[0], stream, seed)
        for bit in range(directions.shape[1]):
            if (index >> ar.u64(bit)) & ar.u64(1):
                digits ^= ar.u64(directions[dimension % directions.shape[0], bit])
        out[row, p] = ar.sobol_normal(digits, scramble[p], dimension, stream, seed)


@cuda.jit
def fractions(first: int, last: int, paths: Array, strata: int, step: int, stream: int, seed: int, out: Array) -> None:
    p = cuda.grid(1)
    if p < out.shape[1]:
        out[0, p] = ar.fraction_of_step(ar.u32(paths[p]), strata, step, stream, seed)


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
