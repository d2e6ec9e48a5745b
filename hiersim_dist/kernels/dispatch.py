"""Runs a kernel, by its name, on the device that holds its last argument."""

from functools import cache
from types import ModuleType
from typing import Any

from torch import Tensor

from hiersim_dist.kernels import cpu
from hiersim_dist.kernels.compile import in_parts


def dispatch(name: str, rows: int, paths: int, *arguments: Any) -> None:
    """Runs the kernel on `rows` x `paths`. An argument is a tensor, a number, or a tuple of those."""
    if not rows or not paths:
        return
    if arguments[-1].is_cuda:
        _cuda_launcher().launch(name, rows, paths, arguments)
        return
    kernel = getattr(cpu, name)
    plain = as_arrays(arguments)
    size = max(getattr(a, "size", 0) for a in plain[-3:])  # the largest arrays come last
    in_parts(lambda first, last: kernel(first, last, *plain), rows, values=size)


def as_arrays(arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """Returns the arguments with each CPU tensor as a NumPy array that shares its memory."""
    return tuple([a.numpy() if isinstance(a, Tensor) else as_arrays(a) if type(a) is tuple else a for a in arguments])


@cache
def _cuda_launcher() -> ModuleType:
    """Imports the launcher on first use, since it needs numba-cuda, which a CPU node may lack."""
    from hiersim_dist.kernels.cuda import launcher

    return launcher
