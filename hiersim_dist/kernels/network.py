"""A network's values and gradient on the CPU, a tile of rows at a time while it is in the cache.

At these sizes torch spends longer between operations than in them. The networks are defined in
learning/networks.py, whose weights these kernels read in the same order; tests hold them to autograd.
"""

from typing import Any

import numpy as np

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import helper, kernel, summing, widest_vectors
from hiersim_dist.kernels.cpu.rows import aligned

Array = Any
TILE = 128
VALUES, GRADIENT, HIDDEN = 0, 1, 2
_OUTPUTS_AT_ONCE = 32
_SMALL_PRODUCT = 1200  # entries of A B^T up to which OpenBLAS skips packing, and is nearly twice as fast


@helper
def _activate(values: Array, bias: Array, is_silu: bool, slopes: Array) -> None:
    widest_vectors()
    for unit in range(len(values)):
        shift = bias[unit]
        if is_silu:
            for p in range(values.shape[1]):
                values[unit, p], slopes[unit, p] = ar.silu(values[unit, p] + shift)
        else:
            for p in range(values.shape[1]):
                x = values[unit, p] + shift
                values[unit, p], slopes[unit, p] = x, ar.exp(-abs(x))
    if not is_silu:  # in a loop of its own: the processor overlaps short chains of operations better
        every, slope = values.ravel(), slopes.ravel()
        for p in range(len(every)):
            every[p], slope[p] = ar.softplus(every[p], slope[p])


@summing
def _copy(
    source: Array, source_row: int, start: int, target: Array, target_row: int, at: int, rows: int, count: int
) -> None:
    widest_vectors()
    for row in range(rows):
        given, taken = source[source_row + row, start:], target[target_row + row, at:]
        for p in range(count):
            taken[p] = given[p]


@summing
def _add_gradient(delta: Array, inputs: Array, scratch: Array, into_weights: Array, into_bias: Array) -> None:
    """Of one layer, given the loss's derivative `delta` in its outputs."""
    widest_vectors()
    product = scratch[: len(delta) * len(inputs)].reshape(len(delta), len(inputs))
    at_once = (len(delta) + 1) // 2 if _SMALL_PRODUCT < product.size <= 2 * _SMALL_PRODUCT else len(delta)
    for low in range(0, len(delta), at_once):
        np.dot(delta[low : low + at_once], inputs.T, product[low : low + at_once])
    for i in range(product.size):
        into_weights[i] += scratch[i]
    for unit in range(len(delta)):
        total = ar.f32(0)
        for p in range(delta.shape[1]):
            total += delta[unit, p]
        into_bias[unit] += total


@summing
def _add_scaled(target: Array, source: Array, weight: float, count: int) -> None:
    widest_vectors()
    for p in range(count):
        target[p] += weight * source[p]


@summing
def _multiply(target: Array, first: Array, second: Array, count: int) -> None:
    widest_vectors()
    for p in range(count):
        target[p] = first[p] * second[p]


@summing
def _inner(first: Array, second: Array, count: int) -> ar.Real:
    widest_vectors()
    total = ar.f32(0)
    for p in range(count):
        total += first[p] * second[p]
    return total


@summing
def _loss_slope(values: Array, labels: Array, weights: Array, level: float, count: int) -> None:
    """Replaces the values by the weighted derivative of the squared loss, or at a level the pinball loss."""
    widest_vectors()
    for p in range(count):
        gap = values[p] - labels[p]
        pinball = ar.f32(1) - level if gap > ar.f32(0) else -level
        values[p] = weights[p] * (pinball if level > ar.f32(0) else gap + gap)
    for p in range(count, TILE):
        values[p] = 0


@kernel
def propagate(
    first: int,
    last: int,
    mode: int,
    sizes: tuple[int, int, int, int, int, bool, bool],
    flat: Array,
    features: Array,
    own: Array,
    labels: Array,
    weights: Array,
    level: float,
    out: Array,
) -> None:
    """Tiles [first, last). `out` takes values or hidden units [unit, row], or the gradient is added to out[0].

    With own[feature x output, row] the network is Terms, which has 2 heads for `each` output, or Corrections, which
    has 1. Without, it is Dense.
    """
    width, depth, outputs, each, owns, is_silu, rectified = sizes
    inputs, top = len(features), max(depth - 1, 0) * width
    # The rows of `units` are the hidden layers in order, then the inputs: Terms' heads read the last two.
    units, slopes = (
        aligned(depth * width + inputs, TILE),
        aligned(depth * width, TILE),
    )
    basis = units[top:] if owns or not depth else units[top : top + width]
    most = each * min(outputs, _OUTPUTS_AT_ONCE)
    head_values, head_slopes = aligned(most, TILE), aligned(most, TILE)
    delta, part = aligned(len(units), TILE), aligned(len(basis), TILE)
    scratch, values = np.empty(max(most, width) * len(units), np.float32), aligned(1, TILE)
    value = values[0]
    starts = np.zeros(depth + 1, np.int64)
    for layer in range(depth):
        starts[layer + 1] = starts[layer] + width * ((width if layer else inputs) + 1)
    biases = starts[depth] + each * outputs * len(basis)
    rest, gradient = biases + each * outputs, out[0]  # then come mu, or the weights on own features
    mu = ar.f32(0) if owns else flat[rest]
    for start in range(first * TILE, last * TILE, TILE):
        count = min(TILE, features.shape[1] - start)
        _copy(features, 0, start, units, depth * width, 0, inputs, count)
        for layer in range(depth):
            below = units[(layer - 1) * width : layer * width] if layer else units[depth * width :]
            here, bias = units[layer * width : (layer + 1) * width], starts[layer + 1] - width
            np.dot(flat[starts[layer] : bias].reshape(width, len(below)), below, here)
            _activate(here, flat[bias:], is_silu, slopes[layer * width :])
        if mode == HIDDEN:
            _copy(basis, 0, 0, out, 0, start, len(basis), count)
            continue
        for low in range(0, outputs, _OUTPUTS_AT_ONCE):
            size = each * min(_OUTPUTS_AT_ONCE, outputs - low)
            at, bias, heads = starts[depth] + each * low * len(basis), biases + each * low, head_values[:size]
            matrix = flat[at : at + size * len(basis)].reshape(size, len(basis))
            np.dot(matrix, basis, heads)
            if owns:
                for head in range(size):
                    for k in range(owns):
                        weight = flat[rest + (each * low + head) * owns + k]
                        _add_scaled(heads[head], own[k * outputs + low + head // each, start:], weight, count)
            if each == 2:
                _activate(heads, flat[bias:], False, head_slopes)
            for o in range(low, low + size // each):
                head = each * (o - low)
                if each == 2:
                    _multiply(value, heads[head + 1], own[o, start:], count)
                    _add_scaled(value, heads[head], ar.f32(1), count)
                else:
                    for p in range(TILE):
                        f = heads[head, p] + flat[bias + head]
                        passes = f > 0 or not rectified
                        value[p], head_slopes[head, p] = (f if passes else ar.f32(0)) + mu, passes
                if mode == VALUES:
                    _copy(values, 0, 0, out, o, start, 1, count)
                    continue
                _loss_slope(value, labels[o, start:], weights[o, start:], level, count)
                for pair in range(head, head + each):
                    _multiply(heads[pair], head_slopes[pair], value, TILE)
                if not owns:
                    gradient[rest] += value.sum()
                    continue
                if each == 2:
                    _multiply(value, heads[head + 1], own[o, start:], count)
                    _copy(values, 0, 0, heads, head + 1, 0, 1, count)
                for pair in range(head, head + each):
                    for k in range(owns):
                        gradient[rest + (each * low + pair) * owns + k] += _inner(
                            heads[pair], own[k * outputs + o, start:], count
                        )
            if mode == GRADIENT:
                _add_gradient(heads, basis, scratch, gradient[at:], gradient[bias:])
                np.dot(matrix.T, heads, part if low else delta[: len(basis)])
                if low:
                    _add_scaled(delta.ravel(), part.ravel(), ar.f32(1), width * TILE)
        for layer in range(depth - 1 if mode == GRADIENT else -1, -1, -1):
            below = units[(layer - 1) * width : layer * width] if layer else units[depth * width :]
            here, bias = units[layer * width : (layer + 1) * width], starts[layer + 1] - width
            _multiply(here.ravel(), delta.ravel(), slopes[layer * width :].ravel(), width * TILE)
            _add_gradient(here, below, scratch, gradient[starts[layer] :], gradient[bias:])
            if layer:
                np.dot(flat[starts[layer] : bias].reshape(width, width).T, here, delta[:width])
