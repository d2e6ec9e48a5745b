"""CPU loops for many small least-squares problems at once. kernels/learning.py says what each computes."""

from typing import Any

import numpy as np

from hiersim_dist.kernels import learning_arithmetic as la
from hiersim_dist.kernels.compile import kernel, widest_vectors
from hiersim_dist.kernels.cpu.rows import aligned

Array = Any
_TILE = 512


@kernel
def prior_gaps(
    first: int, last: int, mix: Array, floor: Array, labels: Array, weights: Array, own: Array, out: Array
) -> None:
    widest_vectors()
    for o in range(first, last):
        for start in range(0, labels.shape[1], _TILE):
            label = labels[o, start : start + _TILE]
            weight = weights[o, start:]
            gap, root = out[0, o, start:], out[1, o, start:]
            for p in range(len(label)):
                gap[p] = label[p]
                root[p] = floor[o]  # it holds the size until the last loop
            for k in range(len(own)):
                feature = own[k, o, start:]
                on_prior, on_size = mix[o, 0, k], mix[o, 1, k]
                for p in range(len(label)):
                    gap[p] -= on_prior * feature[p]
                    root[p] += on_size * feature[p]
            for p in range(len(label)):
                root[p] = la.root_weight(weight[p], root[p])


@kernel
def gram(first: int, last: int, gaps: Array, own: Array, out: Array) -> None:
    """A lane takes a run of neighbouring rows."""
    widest_vectors()
    count, lanes = len(own) + 1, out.shape[1]
    length = max(-(-own.shape[2] // lanes), 1)
    columns = aligned(count, length)
    for o in range(first, last):
        for lane in range(lanes):
            start = lane * length
            root = gaps[1, o, start : start + length]
            if len(root) < length:
                columns[:] = 0
            for k in range(count):
                values = own[k, o, start:] if k < len(own) else gaps[0, o, start:]
                column = columns[k]
                for p in range(len(root)):
                    column[p] = values[p] * root[p]
            np.dot(columns, columns.T, out[o, lane])
