"""The learners' kernels as functions of torch tensors, on either device. A regression's rows come last in each.

Kernels work in float32, so a long sum is cut into short lanes, and torch adds the lanes in float64.
Any lane may take any row.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.kernels.dispatch import dispatch
from hiersim_dist.kernels.learning_arithmetic import GRAM_SIDE

_CPU_LANE_ROWS = 512
_GPU_LANE_ROWS = 256  # a thread adds them one by one, which rounds more than a CPU's vectors do


def _lanes(values: Tensor) -> int:
    return max(-(-values.shape[-1] // (_GPU_LANE_ROWS if values.is_cuda else _CPU_LANE_ROWS)), 1)


def power_sums(quantities: Sequence[tuple[Tensor, Tensor | None]]) -> Tensor:
    """Returns [quantity, 3] in float64: the weighted sums of the powers 0, 1 and 2 of each quantity.

    Each pair is values[quantity, row] with weights[quantity or 1, row], or with None if all rows weigh 1.
    A lane works about its own mean, so a small spread around a large mean is not lost.
    """
    first = quantities[0][0]
    lanes = _lanes(first)
    counts = [len(values) for values, _ in quantities]
    by_lane = first.new_empty(sum(counts), 3, lanes)
    for (values, weights), out in zip(quantities, by_lane.split(counts)):
        values = values.contiguous()
        dispatch("moments", len(out), lanes, values, values[:0] if weights is None else weights.contiguous(), out)
    sums = by_lane.double()
    mass, mean, deviation = sums.unbind(1)
    deviation.square_().addcmul_(mean, mean)
    sums[:, 1:].mul_(mass[:, None])
    return sums.sum(2)


def normal_equations(mix: Tensor, floor: Tensor, *, labels: Tensor, weights: Tensor, own: Tensor) -> Tensor:
    """Returns [output, column, column] in float64: the weighted products of the columns with each other.

    The columns are own[own feature, output, row], and last the labels less their prior value, mix[output, 0] . own.
    A row's weight is divided by the square of its size, floor[output] + mix[output, 1] . own.
    """
    outputs, count, lanes = len(labels), len(own) + 1, _lanes(labels)
    gaps = labels.new_empty(2, *labels.shape)  # the last column, and the square root of each row's weight
    dispatch("prior_gaps", *labels.shape, mix, floor, labels, weights, own, gaps)
    by_lane = labels.new_empty(outputs, lanes, count, count)
    sides = -(-count // GRAM_SIDE)
    dispatch("gram", outputs, lanes * sides * (sides + 1) // 2, gaps, own, by_lane)
    return by_lane.sum(1, dtype=torch.float64)


def residuals(
    rows: range,
    mix: Tensor,
    *,
    label_gain: Tensor,
    importance: Tensor,
    factor_gain: Tensor,
    factor_shift: Tensor,
    labels: Tensor,
    weights: Tensor,
    own: Tensor,
) -> Tensor:
    """Returns [4, output, row] for these rows: a correcting network's labels, its weights, and its two own inputs.

    mix[output] times own[own feature, output, row] gives a value, a size and a doubt. The new label is
    (label_gain x label - value) / size, and its weight is importance x weight x (size / (size + 1))^2.
    The inputs are doubt / size, and factor_gain x the last own feature + factor_shift.
    """
    out = labels.new_empty(4, len(labels), len(rows))
    by_output = (label_gain, importance, factor_gain, factor_shift)
    dispatch("residuals", len(labels), len(rows), rows.start, mix, *by_output, labels, weights, own, out)
    return out


def head_slopes(
    slopes: Tensor,
    tail: Tensor,
    *,
    own: Tensor | None,
    labels: Tensor,
    weights: Tensor,
    level: float | None,
    rectified: bool,
) -> None:
    """Fills slopes[weight, row] with the derivative of each row's weighted loss in each weight of a network's `tail`.

    The tail is the outputs' biases, then their weights on own[own feature, output, row] or, with no such features,
    the constant that follows the rectifier. On entry, the biases' rows hold what the last matrix gives.
    The loss is the pinball loss at `level`, or with no level the squared loss.
    """
    own = labels[None][:0] if own is None else own
    dispatch("head_slopes", *labels.shape, rectified, np.float32(level or 0), tail, own, labels, weights, slopes)


def adam(
    flat: Tensor,
    gradient: Tensor,
    running: Tensor,
    *,
    rate: float,
    betas: tuple[float, float],
    decay: float,
    decays: Tensor,
) -> None:
    """Takes one step of Adam in place, on the weights and on the gradient's `running` mean and mean square.

    The rate includes the correction of their bias. Each weight also loses the share decay x decays[weight].
    """
    scalars = np.array([rate, decay, 1 - betas[0], 1 - betas[1]], np.float32)
    dispatch("adam", 1, len(flat), *scalars, decays, gradient, running, flat)
