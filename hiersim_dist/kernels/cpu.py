"""CPU loops. Each does rows [first, last) of its output, and its inner loop over paths vectorises."""

import math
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


@kernel
def fractions(first: int, last: int, paths: Array, strata: int, step: int, stream: int, seed: int, out: Array) -> None:
    widest_vectors()
    fraction = out[0]
    for p in range(len(paths)):
        fraction[p] = ar.fraction_of_step(ar.u32(paths[p]), strata, step, stream, seed)


@kernel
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
    widest_vectors()
    count = len(terms)
    for e in range(first, last):
        decay, shift, level, duration, pace, variance = (
            terms[e, 0],
            terms[e, 1],
            terms[e, 2],
            terms[e, 3],
            terms[e, 4],
            terms[e, 5],
        )
        whole, foreign = ar.f32(1) / ar.expm1(pace), ar.f32(e > 0)
        x, later_x, noise, rate, left = before[e], after[e], residual[e], out[0, e], out[1, e]
        for p in range(len(x)):
            share = ar.variance_share(fraction[p], pace, whole)
            rate[p] = ar.bridged(decay * x[p] + shift, later_x[p], share, sign * noise[p])
            left[p] = (ar.f32(1) - share) * variance
        spot, later_spot, noise, logs, fx = (
            before[count + e],
            after[count + e],
            residual[count + e],
            out[2, e],
            out[3, e],
        )
        discount, later_discount = before[count], after[count]
        for p in range(len(x)):
            start, end = (
                foreign * spot[p] + level - duration * x[p],
                foreign * later_spot[p] + (later_discount[p] - discount[p]),
            )
            logs[p] = ar.bridged(start, end, fraction[p], sign * noise[p])
        for p in range(len(x)):
            fx[p] = ar.exp(logs[p])


@kernel
def keep_within(first: int, last: int, windows: Array, fraction: Array, out: Array) -> None:
    widest_vectors()
    for row in range(first, last):
        opens, closes, value = windows[row, 0], windows[row, 1], out[row]
        for p in range(len(value)):
            value[p] = value[p] if (fraction[p] >= opens) & (fraction[p] < closes) else ar.f32(0)


@kernel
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
    widest_vectors()
    count = ar.f32(cells.shape[2])
    for row in range(first, last):
        c, scale, value, loss, expected, carry = (
            credit[row],
            severity[row],
            uncovered[row],
            out[0, row],
            out[1, row],
            out[2, row],
        )
        y, later_y, hazard, later_hazard = levels[c], later_levels[c], hazards[c], later_hazards[c]
        extra_rate, extra_hazard, vol = cells[0, c], cells[1, c], sign * vols[c] * length * ar.f32(math.sqrt(length))
        if len(residual) and vol != 0:  # `loss` and `carry` hold parts of the density until they are due
            z = residual[c]
            for p in range(len(y)):
                variance = fraction[p] * (ar.f32(1) - fraction[p]) * ar.f32(0.5) * (y[p] + later_y[p])
                loss[p] = extra_rate[ar.u32(fraction[p] * count)] + vol * ar.f32(math.sqrt(abs(variance))) * z[p]
        else:
            for p in range(len(y)):
                loss[p] = extra_rate[ar.u32(fraction[p] * count)]
        for p in range(len(y)):
            carry[p] = extra_hazard[ar.u32(fraction[p] * count)]
        for p in range(len(y)):
            step, rise = later_hazard[p] - hazard[p], length * (later_y[p] - y[p])
            expected[p] = ar.default_density(fraction[p], step, rise, loss[p], carry[p])
        for p in range(len(y)):
            loss[p] = ar.positive_part(scale * value[p])
            expected[p] *= loss[p]
        for p in range(len(y)):
            carry[p] = discount[p] * ar.exp(hazard[p] - later_hazard[p])
