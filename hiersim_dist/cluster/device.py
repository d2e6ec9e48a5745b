"""Readies a worker process for numerical work."""

import ctypes
import importlib
import os
import platform

import torch

from hiersim_dist.errors import HiersimError
from hiersim_dist.kernels import selfcheck

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_ENGINE = ("hiersim_dist.xva.process", "hiersim_dist.learning.backward")


def load_engine() -> None:
    """The modules and compiled kernels that a job needs. They take seconds, and can load while it is being built."""
    for name in _ENGINE:
        importlib.import_module(name)
    selfcheck.sample_results(torch.device("cpu"))


def tune_process(threads: int) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the kernels call it on small tiles, from threads of their own
    torch.set_num_threads(threads)
    torch.set_grad_enabled(False)  # the descent turns it on for its own steps
    torch.set_flush_denormal(True)  # a softplus tail would otherwise fall to slow microcode
    if platform.libc_ver()[0] == "glibc":
        # Reuse freed arrays: faulting in fresh pages costs as much as the arithmetic on them.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 256 << 20)


def open_device(asked: str, gpu: int | None) -> torch.device:
    """`gpu` indexes CUDA_VISIBLE_DEVICES. With `auto`, a GPU that torch cannot use leaves the CPU."""
    if gpu is None or (asked == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise HiersimError(f"device=cuda: torch {torch.__version__} finds no GPU on {os.uname().nodename}")
    try:
        import numba_cuda  # noqa: F401
    except ImportError:
        raise HiersimError("a GPU needs the cuda extra: install hiersim[cuda], or set device=cpu") from None
    device = torch.device("cuda", gpu)
    torch.cuda.set_device(device)
    selfcheck.check_against_cpu(lambda: selfcheck.sample_results(device))
    return device
