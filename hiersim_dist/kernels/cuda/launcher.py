"""Launches a CUDA kernel on torch's current stream, which orders it with torch's own work so that nothing waits.

numba-cuda only compiles. Its own launch builds a view of every tensor, which takes longer than most kernels run.
"""

import ctypes
import struct
import threading
from collections.abc import Sequence
from functools import cache
from typing import Any

import torch

from hiersim_dist.errors import HiersimError
from hiersim_dist.kernels import cuda as kernels
from hiersim_dist.kernels.cuda import binaries, driver
from hiersim_dist.kernels.cuda.arguments import Kind, flatten, struct_codes

THREADS = 128
MAX_GRID_ROWS = 65535


def launch(name: str, rows: int, paths: int, arguments: Sequence[Any]) -> None:
    """Starts a thread for each row and path, on the GPU of the last argument. It returns before they finish."""
    gpu = arguments[-1].get_device()
    if gpu != torch.cuda.current_device():
        raise TypeError(f"a tensor on cuda:{gpu} is not on the GPU of this thread; call torch.cuda.set_device first")
    driver.enter(gpu)  # a thread in which torch has only reused memory has no context yet
    values: list[Any] = []
    kernel = _loaded(name, flatten(arguments, gpu, values), gpu)
    stream = torch._C._cuda_getCurrentRawStream(gpu)  # as the code that torch.compile generates does
    blocks = -(-paths // THREADS)
    for first in range(0, rows, MAX_GRID_ROWS):
        kernel.start(first, min(rows, first + MAX_GRID_ROWS), values, blocks=blocks, stream=stream)


class _Kernel:
    """A kernel that is loaded on a GPU, with a buffer for its parameters."""

    def __init__(self, name: str, function: ctypes.c_void_p, codes: str) -> None:
        self._doing = f"launching the kernel {name}"
        self._function = function
        self._layout = struct.Struct(codes)
        self._buffer = (ctypes.c_uint64 * len(codes))()
        offsets = [struct.calcsize(codes[: i + 1]) - struct.calcsize(code) for i, code in enumerate(codes)]
        self._pointers = (ctypes.c_void_p * len(codes))(*(ctypes.addressof(self._buffer) + at for at in offsets))
        self._lock = threading.Lock()  # the buffer is in use until the driver has copied it, in its launch call

    def start(self, first: int, last: int, values: list[Any], *, blocks: int, stream: int) -> None:
        """Launches the rows from `first` up to `last`, each with this many blocks of threads."""
        with self._lock:
            self._layout.pack_into(self._buffer, 0, first, last, *values)
            status = driver.library().cuLaunchKernel(
                self._function, blocks, last - first, 1, THREADS, 1, 1, 0, stream, self._pointers, None
            )
        driver.check(status, self._doing)


@cache
def _loaded(name: str, kinds: tuple[Kind, ...], gpu: int) -> _Kernel:
    kinds = (int, int, *kinds)  # every kernel starts with its first and last row
    codes = struct_codes(kinds)
    binary = binaries.binary_of(getattr(kernels, name).py_func, kinds, torch.cuda.get_device_capability(gpu))
    if binary.parameter_bytes != [struct.calcsize(code) for code in codes]:
        raise HiersimError(
            f"this numba-cuda lays out the parameters of the kernel {name} in a way that hiersim does not know; "
            "install the version in constraints.txt"
        )
    return _Kernel(name, driver.load(binary.cubin, binary.entry), codes)
