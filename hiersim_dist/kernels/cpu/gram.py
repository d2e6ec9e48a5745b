"""Many small least-squares problems at once. learning/corrected.py has the same in torch, which a GPU runs."""

from typing import Any

import numpy as np

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import kernel, widest_vectors
from hiersim_dist.kernels.cpu.rows import aligned

Array = Any
_TILE = 512


@kernel
def gram(
    first: int, last: int, mix: Array, floor: Array, labels: Array, weights: Array, own: Array, out: Array
) -> None:
    """Adds to out[output] the weighted products of (own features, labels less mix[output, 0] . own).

    A row's weight is divided by the square of floor[output] + mix[output, 1] . own.
    """
    widest_vectors()
    count = len(own)
    columns, product = aligned(count + 1, _TILE), np.empty((count + 1, count + 1), np.float32)
    gap, root = columns[count], aligned(1, _TILE)[0]
    for o in range(first, last):
        for start in range(0, labels.shape[1], _TILE):
            label, weight, least = labels[o, start : start + _TILE], weights[o, start:], floor[o]
            if len(label) < _TILE:
                columns[:] = 0
            for p in range(len(label)):
                gap[p], root[p] = label[p], least
            for k in range(count):
                feature, on_prior, on_size = own[k, o, start:], mix[o, 0, k], mix[o, 1, k]
                for p in range(len(label)):
                    gap[p], root[p] = gap[p] - on_prior * feature[p], root[p] + on_size * feature[p]
            for p in range(len(label)):
                root[p] = np.sqrt(abs(weight[p])) / max(root[p], ar.f32(1e-30))
                gap[p] *= root[p]
            for k in range(count):
                feature, column = own[k, o, start:], columns[k]
                for p in range(len(label)):
                    column[p] = feature[p] * root[p]
            np.dot(columns, columns.T, product)
            for i in range(count + 1):
                for k in range(count + 1):
                    out[o, i, k] += product[i, k]
