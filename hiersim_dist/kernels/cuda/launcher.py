"""Launches a CUDA kernel."""

from typing import Any

from hiersim_dist.kernels import cuda as kernels

THREADS = 128
MAX_GRID_ROWS = 65535


def launch(name: str, rows: int, paths: int, arguments: list[Any], stream: Any = 0) -> None:
    for first in range(0, rows, MAX_GRID_ROWS):
        last = min(rows, first + MAX_GRID_ROWS)
        getattr(kernels, name)[(-(-paths // THREADS), last - first), THREADS, stream](first, last, *arguments)
