"""CPU loops of the learners. kernels/learning.py says what each computes."""

from typing import Any

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels import learning_arithmetic as la
from hiersim_dist.kernels.compile import kernel, summing, widest_vectors
from hiersim_dist.kernels.cpu.rows import aligned, fill

Array = Any
_TILE = 512


@summing
def _sums_about(centre: float, unit: float, values: Array, weights: Array) -> tuple[ar.Real, ar.Real, ar.Real]:
    """Returns the weighted sums of the powers 0, 1 and 2 of (value - centre) / unit."""
    widest_vectors()
    mass = first = second = ar.f32(0)
    per_unit = ar.f32(1) / unit
    for p in range(len(values)):
        gap = (values[p] - centre) * per_unit
        mass += weights[p]
        first += weights[p] * gap
        second += weights[p] * gap * gap
    return mass, first, second


@kernel
def moments(first: int, last: int, values: Array, weights: Array, out: Array) -> None:
    """A lane takes a run of neighbouring rows."""
    lanes = out.shape[2]
    length = -(-values.shape[1] // lanes)
    ones = aligned(1, length)[0]
    fill(ones, ar.f32(1))
    for row in range(first, last):
        for lane in range(lanes):
            start = lane * length
            value = values[row, start : start + length]
            weight = weights[min(row, len(weights) - 1), start:] if len(weights) else ones
            mass, total, _ = _sums_about(ar.f32(0), ar.f32(1), value, weight)
            centre = la.share_of(total, mass)
            unit = max(abs(centre), ar.f32(1))  # keeps the squares of large amounts within float32
            mass, shift, second = _sums_about(centre, unit, value, weight)
            out[row, 0, lane] = mass
            out[row, 1, lane], out[row, 2, lane] = la.refined_moments(centre, unit, mass, shift, second)


@kernel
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
    widest_vectors()
    parts = aligned(3, _TILE)
    value, size, doubt = parts[0], parts[1], parts[2]
    for o in range(first, last):
        for low in range(0, out.shape[2], _TILE):
            count, at = min(_TILE, out.shape[2] - low), start + low
            for p in range(count):
                value[p] = size[p] = doubt[p] = ar.f32(0)
            for k in range(len(own)):
                feature = own[k, o, at:]
                on_value, on_size, on_doubt = mix[o, 0, k], mix[o, 1, k], mix[o, 2, k]
                for p in range(count):
                    value[p] += on_value * feature[p]
                    size[p] += on_size * feature[p]
                    doubt[p] += on_doubt * feature[p]
            label, weight, factor = labels[o, at:], weights[o, at:], own[len(own) - 1, o, at:]
            left, left_weight = out[0, o, low:], out[1, o, low:]
            doubt_share, standard_factor = out[2, o, low:], out[3, o, low:]
            gain, boost = label_gain[o], importance[o]
            for p in range(count):
                left[p], left_weight[p], doubt_share[p] = la.residual(
                    gain * label[p], boost * weight[p], value[p], size[p], doubt[p]
                )
            slope, shift = factor_gain[o], factor_shift[o]
            for p in range(count):
                standard_factor[p] = slope * factor[p] + shift


@kernel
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
    outputs, owns = len(labels), len(own)
    for o in range(first, last):
        rest = outputs + o * max(owns, 1)
        mu = ar.f32(0) if owns else tail[rest]
        for p in range(out.shape[1]):
            value = out[o, p] + tail[o]
            for k in range(owns):
                value += tail[rest + k] * own[k, o, p]
            passes = value > ar.f32(0) or not rectified
            slope = weights[o, p] * la.loss_slope((value if passes else ar.f32(0)) + mu - labels[o, p], level)
            out[o, p] = slope if passes else ar.f32(0)
            for k in range(max(owns, 1)):
                out[rest + k, p] = slope * own[k, o, p] if owns else slope


@kernel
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
    """All the weights are one row."""
    widest_vectors()
    mean, square = running[0], running[1]
    for i in range(len(out)):
        mean[i], square[i], direction = la.adam(gradient[i], mean[i], square[i], mean_share, square_share)
        out[i] -= rate * direction + decay * decays[i] * out[i]
