"""CUDA loops for many small least-squares problems at once. kernels/learning.py says what each computes."""

from typing import Any

from numba import cuda, float32

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels import learning_arithmetic as la

Array = Any
_SIDE = la.GRAM_SIDE


@cuda.jit
def prior_gaps(
    first: int, last: int, mix: Array, floor: Array, labels: Array, weights: Array, own: Array, out: Array
) -> None:
    p, o = cuda.grid(1), first + cuda.blockIdx.y
    if p >= labels.shape[1]:
        return
    gap = labels[o, p]
    size = floor[o]
    for k in range(own.shape[0]):
        gap -= mix[o, 0, k] * own[k, o, p]
        size += mix[o, 1, k] * own[k, o, p]
    out[0, o, p] = gap
    out[1, o, p] = la.root_weight(weights[o, p], size)


@ar.inlined
def _column(gaps: Array, own: Array, k: int, o: int, p: int) -> ar.Real:
    """Returns an own feature, or past the last of them the gap."""
    return own[k, o, p] if k < own.shape[0] else gaps[0, o, p]


@cuda.jit
def gram(first: int, last: int, gaps: Array, own: Array, out: Array) -> None:
    """A thread sums one square of the matrix in its registers, over every so many rows, and mirrors it."""
    thread, o = cuda.grid(1), first + cuda.blockIdx.y
    lanes, count = out.shape[1], out.shape[2]
    lane = thread % lanes
    down, across = 0, thread // lanes
    while across > down:  # the squares of the lower triangle are numbered row by row
        down += 1
        across -= down
    top, left = down * _SIDE, across * _SIDE
    if top >= count:
        return
    sums = cuda.local.array((_SIDE, _SIDE), float32)
    right = cuda.local.array(_SIDE, float32)
    for i in range(_SIDE):
        for k in range(_SIDE):
            sums[i, k] = ar.f32(0)
    for p in range(lane, own.shape[2], lanes):
        root = gaps[1, o, p]
        for k in range(_SIDE):
            right[k] = root * _column(gaps, own, left + k, o, p)
        for i in range(_SIDE):
            value = root * _column(gaps, own, top + i, o, p)
            for k in range(_SIDE):
                sums[i, k] += value * right[k]
    for i in range(_SIDE):
        for k in range(_SIDE):
            if top + i < count and left + k < count:
                out[o, lane, top + i, left + k] = sums[i, k]
                out[o, lane, left + k, top + i] = sums[i, k]
