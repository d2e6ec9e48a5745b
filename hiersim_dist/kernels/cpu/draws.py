"""CPU loops for random numbers: normals, Sobol points, default times and default draws."""

from typing import Any

import numpy as np

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import helper, kernel, widest_vectors
from hiersim_dist.kernels.cpu.rows import aligned, fill

Array = Any
_BLOCK = 512


@helper
def _four_normals(
    paths: Array, step: int, group: int, stream: int, seed: int, words: Array, out: Array, start: int
) -> None:
    """Two short loops keep more paths in flight than one long one: 8 lanes of Philox, then 16 of floats."""
    widest_vectors()
    a, b, c, d = words[0], words[1], words[2], words[3]
    for p in range(len(paths)):
        a[p], b[p], c[p], d[p] = ar.philox(ar.u32(paths[p]), step, group, stream, seed)
    for pair in (0, 2):
        u, v, x, y = words[pair], words[pair + 1], out[pair, start:], out[pair + 1, start:]
        for p in range(len(paths)):
            x[p], y[p] = ar.box_muller(u[p], v[p])


@helper
def add_leading(row: Array, scale: float, weights: Array, changes: Array, start: int, z: Array) -> None:
    widest_vectors()
    for k in range(0, row[1], 2):
        one, other = changes[row[0] + k, start:], changes[row[0] + k + 1, start:]
        on_one, on_other = scale * weights[k], scale * weights[k + 1]
        for p in range(len(z)):
            z[p] += on_one * one[p] + on_other * other[p]


@kernel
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
    widest_vectors()
    words = aligned(4, _BLOCK).view(np.uint32)
    for group in range(first, last):
        if group < len(groups) and not groups[group]:
            for row in range(4 * group, 4 * group + 4):
                fill(out[row], 0.0)
            continue
        number = groups[group] - 1 if group < len(groups) else group
        for start in range(0, len(paths), _BLOCK):
            block = paths[start : start + _BLOCK]
            _four_normals(block, step, number, stream, seed, words, out[4 * group :], start)
            for row in range(4 * group, min(4 * group + 4, len(rows))):
                add_leading(rows[row], scale[row], weights, changes, start, out[row, start : start + _BLOCK])


@kernel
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
    widest_vectors()
    words, four = aligned(4, _BLOCK).view(np.uint32), aligned(4, _BLOCK)
    for group in range(first, last):
        if not rows[4 * group : 4 * group + 4, 1].any():
            continue
        for start in range(0, len(paths), _BLOCK):
            block = paths[start : start + _BLOCK]
            for step in range(len(weights)):
                _four_normals(block, first_step + step, groups[group] - 1, stream, seed, words, four, 0)
                for row in range(4 * group, min(4 * group + 4, len(rows))):
                    for k in range(rows[row, 1]):
                        z, total, weight = four[row % 4], out[row, k, start:], scale[row] * weights[step, k]
                        for p in range(len(block)):
                            total[p] += weight * z[p]


@kernel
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
    widest_vectors()
    index, digits, shuffled_for = np.empty(len(point), np.uint32), np.empty(len(point), np.uint32), -1
    for row in range(first, last):
        dimension, z = dimensions[row], out[row]
        lap, numbers = dimension // len(directions), directions[dimension % len(directions)]
        if lap != shuffled_for:
            shuffled_for = lap
            for p in range(len(point)):
                index[p] = ar.shuffled_point(point[p], scramble[p], lap, stream, seed)
        fill(digits, 0)
        for bit in range(len(numbers)):
            number, mask = ar.u32(numbers[bit]), ar.u32(1 << bit)
            for p in range(len(point)):
                digits[p] = ar.u32(digits[p] ^ number) if ar.u32(index[p] & mask) else digits[p]
        for p in range(len(point)):
            z[p] = ar.sobol_normal(digits[p], scramble[p], dimension, stream, seed)


@kernel
def fractions(first: int, last: int, paths: Array, strata: int, step: int, stream: int, seed: int, out: Array) -> None:
    widest_vectors()
    fraction = out[0]
    for p in range(len(paths)):
        fraction[p] = ar.fraction_of_step(ar.u32(paths[p]), strata, step, stream, seed)


@kernel
def default_counts(
    first: int, last: int, paths: Array, draws: int, stream: int, seed: int, probability: Array, out: Array
) -> None:
    widest_vectors()
    for client in range(first, last):
        chance, count = probability[client], out[client]
        for p in range(len(paths)):
            count[p] = ar.stratified_count(chance[p], draws, ar.u32(paths[p]), client, stream, seed)


@kernel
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
    for p in range(len(paths)):
        for client in range(first, last):
            ar.draw_defaults(client, p, ar.u32(paths[p]), stream, seed, stratified, probability, out)
