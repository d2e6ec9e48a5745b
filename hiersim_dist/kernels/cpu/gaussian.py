"""CPU loops for the Gaussian approximation of xva/gaussian.py."""

import math
from typing import Any

import numpy as np

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import helper, kernel, widest_vectors
from hiersim_dist.kernels.cpu.rows import aligned, copy, fill
from hiersim_dist.kernels.formulas.stuck_balance import band_edge, within_band

Array = Any
_TILE = 256


@helper
def _add_product(total: Array, first: Array, second: Array) -> None:
    widest_vectors()
    for p in range(_TILE):
        total[p] += first[p] * second[p]


@helper
def _parts(
    weights: Array,
    own: Array,
    basis: Array,
    more: Array,
    has_more: bool,
    parts: Array,
    held: Array,
    mean: Array,
    variance: Array,
) -> int:
    """Adds each currency's value to the mean, and its own variance. Returns how many currencies have any.

    `more` has any other valuers' values and then their deltas, and a last row of zeros.
    `held` takes the currencies, and `parts` each one's
    value and then its derivative by the rate.
    """
    widest_vectors()
    count = 0
    for e in range(len(weights)):
        w, bonds, part, other = weights[e], basis[e], parts[count], more[e if has_more else -1]
        other_delta = more[len(weights) + e if has_more else -1]
        if not has_more and w[0, 0] == 0 and w[0, 1] == 0 and w[0, 2] == 0 and w[0, 3] == 0:
            continue
        m0, m1, m2, m3, d0, d1, d2, d3 = w[0, 0], w[0, 1], w[0, 2], w[0, 3], w[1, 0], w[1, 1], w[1, 2], w[1, 3]
        of_fx, of_both, of_rate = own[e, 0], own[e, 1], own[e, 2]
        for p in range(_TILE):
            a, b, c, d = bonds[p], bonds[_TILE + p], bonds[2 * _TILE + p], bonds[3 * _TILE + p]
            value = other[p] + m0 * a + m1 * b + m2 * c + m3 * d
            delta = other_delta[p] + d0 * a + d1 * b + d2 * c + d3 * d
            part[p], part[_TILE + p] = value, delta
            mean[p] += value
            variance[p] += value * (of_fx * value + of_both * delta) + of_rate * delta * delta
        held[count] = e
        count += 1
    return count


@helper
def _project(first: Array, second: Array, parts: Array, held: Array, out: Array) -> None:
    """The parts' sums with two sets of weights [currency, 2], one after the other in `out`."""
    widest_vectors()
    fill(out, 0.0)
    for i in range(0, len(held), 2):  # two currencies a pass; an odd one out is paired with 0
        j = min(i + 1, len(held) - 1)
        e, f, has_two, one, other = held[i], held[j], ar.f32(j > i), parts[i], parts[j]
        a0, a1, a2, a3 = first[e, 0], first[e, 1], has_two * first[f, 0], has_two * first[f, 1]
        b0, b1, b2, b3 = second[e, 0], second[e, 1], has_two * second[f, 0], has_two * second[f, 1]
        for p in range(_TILE):
            w, x, y, z = one[p], one[_TILE + p], other[p], other[_TILE + p]
            out[p] = out[p] + a0 * w + a1 * x + a2 * y + a3 * z
            out[_TILE + p] = out[_TILE + p] + b0 * w + b1 * x + b2 * y + b3 * z


@kernel
def gaussian_terms(
    first: int,
    last: int,
    sets: Array,
    terms: Array,
    survival: Array,
    weights: Array,
    own: Array,
    common: Array,
    wrong_way: Array,
    roots: Array,
    basis: Array,
    discount: Array,
    levels: Array,
    others: Array,
    mtm: Array,
    moments: Array,
    out: Array,
) -> None:
    widest_vectors()
    currencies, views, fixed = len(basis), len(roots), len(out) - 5
    tile, parts, held = aligned(currencies, 4 * _TILE), aligned(currencies, 2 * _TILE), np.zeros(currencies, np.int64)
    sums, found, space, extra = aligned(len(out), _TILE), aligned(5, _TILE), aligned(7, _TILE), aligned(1, 2 * _TILE)[0]
    more = aligned(2 * currencies + 1, _TILE)
    y, alive, chance, rest, bond, mean, variance = space[0], space[1], space[2], space[3], space[4], space[5], space[6]
    for start in range(0, mtm.shape[1], _TILE):
        for e in range(currencies):
            for j in range(4):
                copy(basis[e, j, start : start + _TILE], tile[e, j * _TILE :])
        for s in range(first, last):
            sign, severity, high, low, independent = terms[s, 0], terms[s, 1], terms[s, 2], terms[s, 3], terms[s, 4]
            copy(levels[sets[s, 0], start:], y)
            copy(mtm[s, start:], rest)
            fill(alive, 1.0)
            has_more = sets[s, 2] >= 0
            for row in range(len(sums)):
                fill(sums[row], 0.0)
            for view in range(views + 1):  # view 0 is the value now
                fill(mean, 0.0)
                for e in range(2 * currencies * has_more):
                    copy(others[view, sets[s, 2], e, start:], more[e])
                if not view:
                    for e in range(currencies):
                        w, bonds, other = weights[s, 0, e, 0], tile[e], more[e]
                        for p in range(_TILE * has_more):
                            mean[p] += other[p]
                        m0, m1, m2, m3 = w[0], w[1], w[2], w[3]
                        for p in range(_TILE if m0 or m1 or m2 or m3 else 0):
                            mean[p] += (
                                m0 * bonds[p]
                                + m1 * bonds[_TILE + p]
                                + m2 * bonds[2 * _TILE + p]
                                + m3 * bonds[3 * _TILE + p]
                            )
                    for p in range(_TILE):
                        rest[p] = sign * (rest[p] - mean[p])
                    continue
                k = view - 1
                fill(variance, 0.0)
                count = _parts(weights[s, view], own[k], tile, more, has_more, parts, held, mean, variance)
                if not count and terms[s, 5] < 0:
                    continue  # nothing is left, in this view or a later one
                for factor in range(0, common.shape[1], 2):
                    _project(common[k, factor], common[k, factor + 1], parts, held[:count], extra)
                    for p in range(_TILE):
                        variance[p] += extra[p] * extra[p] + extra[_TILE + p] * extra[_TILE + p]
                if sets[s, 3] >= 0:
                    copy(mean, moments[0, sets[s, 3], k, start:])
                    copy(variance, moments[1, sets[s, 3], k, start:])
                level, slope = survival[s, k, 0], survival[s, k, 1]
                for p in range(_TILE):
                    later = ar.exp(level - slope * y[p])
                    chance[p], alive[p] = severity * ar.positive_part(alive[p] - later), later
                if terms[s, 5] < 0:
                    for p in range(_TILE):
                        found[0, p], found[1, p], found[2, p], found[3, p], found[4, p] = ar.open_terms(
                            sign * mean[p], variance[p]
                        )
                else:
                    copy(discount[k, start:], bond)
                    lag = terms[s, 5] / roots[k]
                    for p in range(_TILE):
                        found[0, p], found[1, p], found[2, p], found[3, p], found[4, p] = ar.margined_terms(
                            sign * mean[p], variance[p], high * bond[p], low * bond[p], independent * bond[p], lag
                        )
                _add_product(sums[k], chance, found[0])
                _add_product(sums[fixed // 2 + k], chance, found[1])
                _add_product(sums[fixed], chance, found[2])
                _add_product(sums[fixed + 1], chance, found[3])
                for p in range(_TILE):
                    sums[fixed + 4, p] += chance[p]
                if k < 2:
                    for p in range(_TILE):
                        sums[fixed + 2, p] += chance[p] * found[4, p] * rest[p]
                if sets[s, 1] >= 0:
                    _project(wrong_way[sets[s, 1], k], wrong_way[sets[s, 1], k], parts, held[:count], extra)
                    for p in range(_TILE):
                        sums[fixed + 3, p] += ar.f32(math.sqrt(abs(chance[p]))) * found[4, p] * extra[p]
            for row in range(len(out)):
                copy(sums[row], out[row, s, start:])


@kernel
def stuck_terms(
    first: int,
    last: int,
    members: Array,
    agreed: Array,
    sets: Array,
    terms: Array,
    survival: Array,
    discount: Array,
    levels: Array,
    held: Array,
    moments: Array,
    usual: Array,
    out: Array,
) -> None:
    widest_vectors()
    space = aligned(5, out.shape[2])
    low, high, alive, stays, weight = space[0], space[1], space[2], space[3], space[4]
    for j in range(first, last):
        s, balance = members[j], held[j]
        threshold, own_threshold, independent = agreed[j, 0], agreed[j, 1], agreed[j, 2]
        rise, fall, sign, severity = agreed[j, 3], agreed[j, 4], terms[s, 0], terms[s, 1]
        y, stuck_loss, replaced_loss = levels[sets[s, 0]], out[0, s], out[1, s]
        for p in range(len(y)):
            low[p] = band_edge(balance[p] - independent - fall, threshold, own_threshold)
            high[p] = band_edge(balance[p] - independent + rise, threshold, own_threshold)
        fill(alive, 1.0)
        fill(stays, 1.0)
        for k in range(len(discount)):
            level, slope, bond = survival[s, k, 0], survival[s, k, 1], discount[k]
            mean, variance, usual_loss = moments[0, j, k], moments[1, j, k], usual[k, s]
            for p in range(len(y)):
                later = ar.exp(level - slope * y[p])
                weight[p], alive[p] = (alive[p] - later) * bond[p] * severity * stays[p], later
            for p in range(len(y)):
                chance, exposure = within_band((low[p], high[p]), balance[p], sign, mean[p], variance[p], bond[p])
                weight[p], stays[p] = weight[p] * exposure, stays[p] * chance
            for p in range(len(y)):
                stuck_loss[p] += weight[p]
                replaced_loss[p] += stays[p] * usual_loss[p]
