"""Runs a kernel, by its name, on the device that holds its last argument."""

from typing import Any

import torch
from torch import Tensor

from hiersim_dist.kernels import cpu
from hiersim_dist.kernels.compile import in_parts


def dispatch(name: str, rows: int, paths: int, *arguments: Any) -> None:
    if not rows or not paths:
        return
    out = arguments[-1]
    if out.is_cuda:
        return _launch_cuda(name, rows, paths, arguments)
    kernel = getattr(cpu, name)
    plain = [a.numpy() if isinstance(a, Tensor) else a for a in arguments]
    size = max(getattr(a, "size", 0) for a in plain[-3:])  # the largest arrays come last
    in_parts(lambda first, last: kernel(first, last, *plain), rows, values=size)


def _launch_cuda(name: str, rows: int, paths: int, arguments: tuple[Any, ...]) -> None:
    from numba import cuda

    from hiersim_dist.kernels.cuda import launcher

    device = arguments[-1].device
    # numba joins the context that torch.cuda.set_device made current. On torch's own stream the kernels
    # are ordered with torch's work, and nothing has to wait.
    stream = cuda.external_stream(torch.cuda.current_stream(device).cuda_stream)
    views = [cuda.as_cuda_array(a, sync=False) if isinstance(a, Tensor) else a for a in arguments]
    launcher.launch(name, rows, paths, views, stream)
