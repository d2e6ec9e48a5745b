"""CPU loops for the market's step, the bridge inside it, and the cube's atoms."""

from typing import Any

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import kernel, widest_vectors

Array = Any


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
        total, constant = out[row], offset[row] if len(offset) else ar.f32(0)
        for p in range(len(total)):
            total[p] = constant
        for entry in range(starts[row], starts[row + 1], 2):  # two terms a pass; an odd one out is paired with 0
            paired = min(entry + 1, starts[row + 1] - 1)
            a, b, split = columns[entry], columns[paired], len(normals)
            one, other = normals[a] if a < split else state[a - split], normals[b] if b < split else state[b - split]
            on_one = weights[entry] * (sign if a < split else ar.f32(1))
            on_other = weights[paired] * (sign if b < split else ar.f32(1)) * ar.f32(paired > entry)
            for p in range(len(total)):
                total[p] = total[p] + on_one * one[p] + on_other * other[p]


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
            if noise == 0:
                for p in range(len(y)):
                    after = y[p] * decay + pull
                    y[p], total[p] = after, total[p] + ends * (y[p] + after)
            elif noise > ar.f32(3) * pull:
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
        value, spot, offset, lagged = out[row], fx[currency[row]], constant[row], False
        for lag in range(1, exponents.shape[1]):
            weight, x = exponents[row, lag], rates[lag, currency[row]]
            if weight != 0 and lagged:
                for p in range(len(value)):
                    value[p] += weight * x[p]
            elif weight != 0:
                lagged = True
                for p in range(len(value)):
                    value[p] = weight * x[p]
        weight, x = exponents[row, 0], rates[0, currency[row]]
        if lagged:
            for p in range(len(value)):
                value[p] = spot[p] * (ar.expm1(value[p] + weight * x[p]) + offset)
        elif weight != 0:
            for p in range(len(value)):
                value[p] = spot[p] * (ar.expm1(weight * x[p]) + offset)
        else:
            for p in range(len(value)):
                value[p] = spot[p] * offset


@kernel
def keep_within(first: int, last: int, windows: Array, fraction: Array, out: Array) -> None:
    widest_vectors()
    for row in range(first, last):
        opens, closes, value = windows[row, 0], windows[row, 1], out[row]
        for p in range(len(value)):
            value[p] = value[p] if (fraction[p] >= opens) & (fraction[p] < closes) else ar.f32(0)
