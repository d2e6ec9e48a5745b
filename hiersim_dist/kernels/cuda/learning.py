"""CUDA loops of the learners. kernels/learning.py says what each computes."""

from typing import Any

from numba import cuda

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels import learning_arithmetic as la

Array = Any


@ar.inlined
def _sums_about(
    centre: float, unit: float, values: Array, weights: Array, row: int, lane: int, lanes: int
) -> tuple[ar.Real, ar.Real, ar.Real]:
    """Returns a lane's weighted sums of the powers 0, 1 and 2 of (value - centre) / unit."""
    mass = first = second = ar.f32(0)
    per_unit = ar.f32(1) / unit
    for p in range(lane, values.shape[1], lanes):
        weight = weights[min(row, weights.shape[0] - 1), p] if weights.shape[0] else ar.f32(1)
        gap = (values[row, p] - centre) * per_unit
        mass += weight
        first += weight * gap
        second += weight * gap * gap
    return mass, first, second


@cuda.jit
def moments(first: int, last: int, values: Array, weights: Array, out: Array) -> None:
    """A thread is a lane, and takes every so many rows."""
    lane, row = cuda.grid(1), first + cuda.blockIdx.y
    lanes = out.shape[2]
    if lane >= lanes:
        return
    mass, total, _ = _sums_about(ar.f32(0), ar.f32(1), values, weights, row, lane, lanes)
    centre = la.share_of(total, mass)
    unit = max(abs(centre), ar.f32(1))  # keeps the squares of large amounts within float32
    mass, shift, second = _sums_about(centre, unit, values, weights, row, lane, lanes)
    out[row, 0, lane] = mass
    out[row, 1, lane], out[row, 2, lane] = la.refined_moments(centre, unit, mass, shift, second)


@cuda.jit
def residuals(
    first: int,
    last: int,
    start: int,
    mix: Array,
    label_gain: Array,
    importance: Array,
    factor_gain: Array,
    factor_shift: Array,
    labels: Array,
    weights: Array,
    own: Array,
    out: Array,
) -> None:
    p, o = cuda.grid(1), first + cuda.blockIdx.y
    if p >= out.shape[2]:
        return
    at = start + p
    value = size = doubt = ar.f32(0)
    for k in range(own.shape[0]):
        feature = own[k, o, at]
        value += mix[o, 0, k] * feature
        size += mix[o, 1, k] * feature
        doubt += mix[o, 2, k] * feature
    out[0, o, p], out[1, o, p], out[2, o, p] = la.residual(
        label_gain[o] * labels[o, at], importance[o] * weights[o, at], value, size, doubt
    )
    out[3, o, p] = factor_gain[o] * own[own.shape[0] - 1, o, at] + factor_shift[o]


@cuda.jit
def head_slopes(
    first: int,
    last: int,
    rectified: bool,
    level: float,
    tail: Array,
    own: Array,
    labels: Array,
    weights: Array,
    out: Array,
) -> None:
    p, o = cuda.grid(1), first + cuda.blockIdx.y
    if p >= out.shape[1]:
        return
    outputs, owns = labels.shape[0], own.shape[0]
    rest = outputs + o * max(owns, 1)
    mu = ar.f32(0) if owns else tail[rest]
    value = out[o, p] + tail[o]
    for k in range(owns):
        value += tail[rest + k] * own[k, o, p]
    passes = value > ar.f32(0) or not rectified
    slope = weights[o, p] * la.loss_slope((value if passes else ar.f32(0)) + mu - labels[o, p], level)
    out[o, p] = slope if passes else ar.f32(0)
    for k in range(max(owns, 1)):
        out[rest + k, p] = slope * own[k, o, p] if owns else slope


@cuda.jit
def adam(
    first: int,
    last: int,
    rate: float,
    decay: float,
    mean_share: float,
    square_share: float,
    decays: Array,
    gradient: Array,
    running: Array,
    out: Array,
) -> None:
    i = cuda.grid(1)
    if i >= out.shape[0]:
        return
    running[0, i], running[1, i], direction = la.adam(
        gradient[i], running[0, i], running[1, i], mean_share, square_share
    )
    out[i] -= rate * direction + decay * decays[i] * out[i]
