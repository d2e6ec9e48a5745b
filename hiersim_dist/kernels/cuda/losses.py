"""CUDA loops for a step's default losses, the labels, and the exposure's sums."""

import math
from typing import Any

from numba import cuda

from hiersim_dist.kernels import arithmetic as ar

Array = Any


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


@cuda.jit
def next_date_loss(
    first: int,
    last: int,
    credit: Array,
    severity: Array,
    by_intensity: bool,
    length: float,
    shift: Array,
    discount: Array,
    levels: Array,
    hazards: Array,
    later_hazards: Array,
    uncovered: Array,
    later_uncovered: Array,
    out: Array,
) -> None:
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[2]:
        c, scale = credit[row], severity[row]
        out[0, row, p] = loss = ar.positive_part(scale * later_uncovered[row, p]) * discount[p]
        if by_intensity:
            step = length * ar.positive_part(levels[c, p] + shift[c])
            out[1, row, p], out[2, row, p] = (
                ar.positive_part(scale * uncovered[row, p]) * step,
                discount[p] * ar.exp(-step),
            )
        else:
            change = ar.expm1(hazards[c, p] - later_hazards[c, p])
            out[1, row, p], out[2, row, p] = -loss * change, discount[p] + discount[p] * change


@cuda.jit
def accumulate(first: int, last: int, expected: Array, carry: Array, out: Array) -> None:
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[2]:
        out[0, row, p] += out[1, row, p] * expected[row, p]
        out[1, row, p] *= carry[row, p]


@cuda.jit
def roll_back(
    first: int,
    last: int,
    drawn: bool,
    timed: bool,
    discount: Array,
    loss: Array,
    expected: Array,
    carry: Array,
    alive: Array,
    later_alive: Array,
    out: Array,
) -> None:
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[1]:
        label, mean, kept = out[row, p], expected[row, p], carry[row, p]
        if drawn:
            out[row, p] = ar.drawn_label(
                label, discount[p], loss[row, p], mean, kept, alive[row, p], later_alive[row, p], timed
            )
        else:
            out[row, p] = mean + kept * label


@cuda.jit
def tally(
    first: int,
    last: int,
    starts: Array,
    sets: Array,
    bounds: Array,
    discount: Array,
    mtm: Array,
    uncovered: Array,
    histogram: Array,
    out: Array,
) -> None:
    lane, client = cuda.grid(1), first + cuda.blockIdx.y
    if lane < out.shape[2]:
        low, per_width = bounds[client, 0], ar.f32(1) / max(bounds[client, 1], ar.f32(1e-20))
        value = positive = negative = ar.f32(0)
        for p in range(lane, discount.shape[0], out.shape[2]):
            exposure = ar.f32(0)
            for entry in range(starts[client], starts[client + 1]):
                owed = ar.positive_part(uncovered[sets[entry], p])
                exposure, value, positive = exposure + owed, value + mtm[sets[entry], p], positive + owed * discount[p]
                negative += (owed - uncovered[sets[entry], p]) * discount[p]
            cuda.atomic.add(histogram, (client, ar.histogram_bin(exposure, low, per_width, histogram.shape[1] - 2)), 1)
        out[client, 0, lane] += value
        out[client, 1, lane] += positive
        out[client, 2, lane] += negative
