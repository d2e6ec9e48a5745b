"""The means and deviations by which a date's labels and inputs are standardised.

They are a few numbers, so they come to the host once, and NumPy works out every scaling from them.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.arrays import Floats
from hiersim_dist.kernels import learning as kernels
from hiersim_dist.learning import collective
from hiersim_dist.learning.rows import Rows

Weighted = tuple[Tensor, Tensor | None]  # values[..., row], with their weights or None if all rows weigh 1


@dataclass(frozen=True)
class Moments:
    """One quantity's weighted moments over all ranks' rows. Each has the values' shape, with 1 for the rows."""

    mass: Floats  # the sum of the weights
    mean: Floats
    deviation: Floats  # 0 where the values are all one number, up to rounding

    @property
    def root_mean_square(self) -> Floats:
        return np.hypot(self.mean, self.deviation)

    def standardising(self, name: str) -> dict[str, Floats]:
        """Returns NAME_gain and NAME_shift, such that gain x value + shift has mean 0 and deviation 1."""
        gain = gains(self.deviation)
        return {f"{name}_gain": gain, f"{name}_shift": -self.mean * gain}


def moments_of(blocks: Sequence[Sequence[Weighted]]) -> list[Moments]:
    """Returns the moments of the quantities that each block of rows lists, in one all-reduce and one copy."""
    by_block = (kernels.power_sums([(values.flatten(0, -2), weights) for values, weights in each]) for each in blocks)
    (sums,) = collective.total(functools.reduce(torch.add, by_block))
    mass, first, second = sums.cpu().numpy().T
    with np.errstate(invalid="ignore"):  # a learner reports labels that are not finite in its own words
        mean = first / np.maximum(mass, 1e-300)
        deviation = np.sqrt(np.maximum(second / np.maximum(mass, 1e-300) - mean**2, 0.0))
        deviation *= deviation > 2e-6 * np.abs(mean) + 1e-18
    shapes = [(*values.shape[:-1], 1) for values, _ in blocks[0]]
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    pieces = np.split(np.stack([mass, mean, deviation]), ends[:-1], axis=1)
    return [Moments(*piece.reshape(3, *shape)) for piece, shape in zip(pieces, shapes)]


def weighted_features(rows: Rows) -> Weighted:
    """Returns the features with the weights of a single output. Several outputs share them, so rows weigh 1."""
    return rows.features, rows.weights if len(rows.weights) == 1 else None


def gains(scale: Floats) -> Floats:
    """Returns 1 / scale, and 0 for an input or a label that carries nothing. It is rounded as a model keeps it."""
    with np.errstate(over="ignore"):
        return np.divide(1.0, scale, out=np.zeros_like(scale), where=scale > 0).astype(np.float32).astype(np.float64)
