"""Fits a block of paths into a GPU's memory. The driver imports this too, so torch is loaded only when it is used."""

from __future__ import annotations

import gc
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from hiersim_dist.errors import HiersimError

if TYPE_CHECKING:
    import torch

T = TypeVar("T")
# A halved block is a multiple of this, so that it starts at the same scramble and the same inner path's turn.
FEWEST_PATHS = 32


class BlockTooLargeError(HiersimError):
    """A block ran out of memory where it cannot be cut. The work can begin again with smaller ones."""


def free_bytes(device: torch.device) -> int:
    """Returns what tensors can still take of a GPU: what CUDA has free, and what torch holds without using it."""
    import torch

    idle = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + idle


def halved(size: int) -> int:
    """Returns half of a block's paths, rounded up to a multiple of FEWEST_PATHS."""
    return -(-size // (2 * FEWEST_PATHS)) * FEWEST_PATHS


def halving(work: Callable[[int], T], size: int) -> tuple[T, int]:
    """Calls work(size), and again with half the size for as long as the GPU runs out of memory.

    Returns the result and the size that gave it. Each call must make its own sums and sources, so that nothing of a
    failed one is counted. If even FEWEST_PATHS do not fit, torch's error is raised.
    """
    import torch

    while True:
        try:
            return work(size), size
        except torch.OutOfMemoryError:
            if size <= FEWEST_PATHS:
                raise
        # The failed call's tensors can be freed only here, once its traceback is gone.
        gc.collect()
        torch.cuda.empty_cache()
        size = halved(size)
