"""Small loops over rows of paths. In an inner loop, numba's own slice assignment and `ravel` cost ten times as much."""

from typing import Any

import numpy as np

from hiersim_dist.kernels.compile import helper, widest_vectors

Array = Any


@helper
def aligned(rows: int, length: int) -> Array:
    """Zeros [rows, length] that start on a cache line, so that no 512-bit load spans two."""
    space = np.zeros(rows * length + 16, np.float32)
    skip = (16 - np.int64(space.ctypes.data) // 4 % 16) % 16
    return space[skip : skip + rows * length].reshape(rows, length)


@helper
def fill(target: Array, value: float) -> None:
    widest_vectors()
    for p in range(len(target)):
        target[p] = value


@helper
def copy(source: Array, target: Array) -> None:
    """As far as the shorter one goes."""
    widest_vectors()
    for p in range(min(len(source), len(target))):
        target[p] = source[p]
