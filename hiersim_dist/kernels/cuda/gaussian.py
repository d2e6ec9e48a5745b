"""CUDA loops for the Gaussian approximation of xva/gaussian.py."""

import math
from typing import Any

from numba import cuda

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.formulas.stuck_balance import band_edge, within_band

Array = Any


@ar.inlined
def _part(
    weights: Array, basis: Array, others: Array, row: int, s: int, view: int, e: int, p: int
) -> tuple[ar.Real, ar.Real]:
    """One currency's value and its derivative by the rate. A thread has no room to keep them all."""
    value, delta = ar.f32(0), ar.f32(0)
    if row >= 0:
        value, delta = others[view, row, e, p], others[view, row, basis.shape[0] + e, p]
    for j in range(4):
        value, delta = (
            value + weights[s, view, e, 0, j] * basis[e, j, p],
            delta + weights[s, view, e, 1, j] * basis[e, j, p],
        )
    return value, delta


@cuda.jit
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
    p, s = cuda.grid(1), first + cuda.blockIdx.y
    if p >= out.shape[2]:
        return
    fixed, sign, alive, rest = out.shape[0] - 5, terms[s, 0], ar.f32(1), ar.f32(0)
    for row in range(out.shape[0]):
        out[row, s, p] = ar.f32(0)
    for view in range(roots.shape[0] + 1):  # view 0 is the value now
        k, mean = view - 1, ar.f32(0)
        variance, extra, is_left = ar.f32(0), ar.f32(0), sets[s, 2] >= 0 or terms[s, 5] >= ar.f32(0)
        for e in range(basis.shape[0]):
            value, delta = _part(weights, basis, others, sets[s, 2], s, view, e, p)
            mean += value
            for j in range(4):
                is_left |= weights[s, view, e, 0, j] != ar.f32(0)
            if view and sets[s, 1] >= 0:
                extra += wrong_way[sets[s, 1], k, e, 0] * value + wrong_way[sets[s, 1], k, e, 1] * delta
            if view:
                variance += value * (own[k, e, 0] * value + own[k, e, 1] * delta) + own[k, e, 2] * delta * delta
        for factor in range(common.shape[1] if view else 0):
            move = ar.f32(0)
            for e in range(basis.shape[0]):
                value, delta = _part(weights, basis, others, sets[s, 2], s, view, e, p)
                move += common[k, factor, e, 0] * value + common[k, factor, e, 1] * delta
            variance += move * move
        if not view:
            rest = sign * (mtm[s, p] - mean)
        elif is_left:
            if sets[s, 3] >= 0:
                moments[0, sets[s, 3], k, p], moments[1, sets[s, 3], k, p] = mean, variance
            later = ar.exp(survival[s, k, 0] - survival[s, k, 1] * levels[sets[s, 0], p])
            chance, alive = terms[s, 1] * ar.positive_part(alive - later), later
            if terms[s, 5] < ar.f32(0):
                found = ar.open_terms(sign * mean, variance)
            else:
                bond, lag = discount[k, p], terms[s, 5] / roots[k]
                found = ar.margined_terms(
                    sign * mean, variance, terms[s, 2] * bond, terms[s, 3] * bond, terms[s, 4] * bond, lag
                )
            out[k, s, p] += chance * found[0]
            out[fixed // 2 + k, s, p] += chance * found[1]
            out[fixed, s, p] += chance * found[2]
            out[fixed + 1, s, p] += chance * found[3]
            out[fixed + 2, s, p] += chance * found[4] * rest if k < 2 else ar.f32(0)
            out[fixed + 3, s, p] += ar.f32(math.sqrt(abs(chance))) * found[4] * extra
            out[fixed + 4, s, p] += chance


@cuda.jit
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
    p, j = cuda.grid(1), first + cuda.blockIdx.y
    if p >= out.shape[2]:
        return
    s, balance = members[j], held[j, p]
    low = band_edge(balance - agreed[j, 2] - agreed[j, 4], agreed[j, 0], agreed[j, 1])
    high = band_edge(balance - agreed[j, 2] + agreed[j, 3], agreed[j, 0], agreed[j, 1])
    alive = stays = ar.f32(1)
    for k in range(discount.shape[0]):
        later, bond = ar.exp(survival[s, k, 0] - survival[s, k, 1] * levels[sets[s, 0], p]), discount[k, p]
        chance, exposure = within_band(
            (low, high), balance, terms[s, 0], moments[0, j, k, p], moments[1, j, k, p], bond
        )
        out[0, s, p] += (alive - later) * bond * terms[s, 1] * stays * exposure
        alive, stays = later, stays * chance
        out[1, s, p] += stays * usual[k, s, p]
