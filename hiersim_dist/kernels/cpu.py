"""CPU loops. Each does rows [first, last) of its output, and its inner loop over paths vectorises."""

from typing import Any

import numpy as np

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import kernel, widest_vectors

Array = Any
_BLOCK = 512


@kernel
def normals(first: int, last: int, paths: Array, step: int, stream: int, seed: int, out: Array) -> None:
    widest_vectors()
    # Two short loops keep more paths in flight than one long one: 8 lanes of Philox, then 16 of floats.
    words = np.empty((4, _BLOCK), np.uint32)
    a, b, c, d = words[0], words[1], words[2], words[3]
    for group in range(first, last):
        for start in range(0, len(paths), _BLOCK):
            block = paths[start : start + _BLOCK]
            for p in range(len(block)):
                a[p], b[p], c[p], d[p] = ar.philox(ar.u32(block[p]), step, group, stream, seed)
            for pair in (0, 2):
                u, v = words[pair], words[pair + 1]
                x, y = out[4 * group + pair, start:], out[4 * group + pair + 1, start:]
                for p in range(len(block)):
                    x[p], y[p] = ar.box_muller(u[p], v[p])


@kernel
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
    widest_vectors()
    for row in range(first, last):
        total, constant = out[row], offset[row]
        for p in range(len(total)):
            total[p] = constant
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            if column < len(normals):
                weight, term = sign * weights[entry], normals[column]
            else:
                weight, term = weights[entry], state[column - len(normals)]
            for p in range(len(total)):
                total[p] += weight * term[p]


@kernel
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
    widest_vectors()
    for row in range(first, last):
        decay, pull, noise, ends = terms[row, 0], terms[row, 1], terms[row, 2], terms[row, 3]
        y, total, start, so_far, constant = out[0, row], out[1, row], level[row], hazard[row], drift[row]
        for p in range(len(y)):
            y[p], total[p] = start[p], constant
        for substep in range(row, len(shocks), len(level)):
            z = shocks[substep]
            if noise > ar.f32(3) * pull:
                for p in range(len(y)):
                    after = ar.cir_step(y[p], sign * z[p], decay, pull, noise, True)
                    y[p], total[p] = after, total[p] + ends * (y[p] + after)
            else:
                for p in range(len(y)):
                    after = ar.cir_step(y[p], sign * z[p], decay, pull, noise, False)
                    y[p], total[p] = after, total[p] + ends * (y[p] + after)
        for p in range(len(y)):
            total[p] = so_far[p] + ar.positive_part(total[p])


@kernel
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
    widest_vectors()
    for row in range(first, last):
        value, spot, offset = out[row], fx[currency[row]], constant[row]
        weight, x = exponents[row, 0], rates[0, currency[row]]
        for p in range(len(value)):
            value[p] = weight * x[p]
        for lag in range(1, exponents.shape[1]):
            weight, x = exponents[row, lag], rates[lag, currency[row]]
            if weight != 0:
                for p in range(len(value)):
                    value[p] += weight * x[p]
        for p in range(len(value)):
            value[p] = spot[p] * (ar.expm1(value[p]) + offset)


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
