"""Readies a worker process for numerical work."""

import ctypes
import importlib
import importlib.util
import os
import platform
from dataclasses import dataclass

import torch

from hiersim_dist.cluster import hardware
from hiersim_dist.errors import HiersimError
from hiersim_dist.kernels import selfcheck
from hiersim_dist.kernels.samples import shared_results

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
_ENGINE = ("hiersim_dist.xva.process", "hiersim_dist.learning.backward")
CPU = torch.device("cpu")


def load_engine() -> None:
    """Imports the modules that a job needs. They take seconds, and can load while it is being built."""
    for name in _ENGINE:
        importlib.import_module(name)


def tune_process(threads: int) -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the kernels call it on small tiles, from threads of their own
    torch.set_num_threads(threads)
    torch.set_grad_enabled(False)  # the descent turns it on for its own steps
    torch.set_flush_denormal(True)  # a softplus tail would otherwise fall to slow microcode
    if platform.libc_ver()[0] == "glibc":
        # Reuse freed arrays: faulting in fresh pages costs as much as the arithmetic on them.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_MAX, 0)
        libc.mallopt(_M_TRIM_THRESHOLD, 512 << 20)


def torch_obstacle(gpu: int) -> str | None:
    """Why torch cannot compute on this GPU, and what to do; None if it can."""
    if not (built := torch.version.cuda):
        return f"torch {torch.__version__} is a build without CUDA; install PyPI's"
    major = int(built.split(".")[0])
    if not torch.cuda.is_available():
        if (driver := hardware.driver_version()) and driver[0] < major:
            return (
                f"torch needs CUDA {major}, and the NVIDIA driver supports {driver[0]}.{driver[1]}; "
                "update the driver, or install torch's CUDA 12.6 build with the cuda12 extra"
            )
        return "torch finds no GPU; check the NVIDIA driver with nvidia-smi"
    capability = int("".join(map(str, torch.cuda.get_device_capability(gpu))))
    oldest = min((int(name.split("_")[1].rstrip("af")) for name in torch.cuda.get_arch_list()), default=0)
    if capability < oldest:
        return (
            f"torch's CUDA {built} build starts at sm_{oldest}, and this GPU is sm_{capability}; "
            "install torch's CUDA 12.6 build with the cuda12 extra"
        )
    return None


def numba_obstacle() -> str | None:
    if importlib.util.find_spec("numba_cuda"):
        return None
    extra = "cuda12" if (torch.version.cuda or "").startswith("12") else "cuda"
    return f"a GPU needs numba-cuda; install hiersim with the {extra} extra: pip install '.[{extra}]'"


def turn_tf32_off() -> None:
    """Makes this process multiply float32 matrices in float32, whatever its environment asks for.

    NVIDIA's containers set TORCH_ALLOW_TF32_CUBLAS_OVERRIDE, which only gives torch's settings their first values.
    """
    torch.backends.cuda.matmul.allow_tf32 = False  # the older setting; torch refuses to read it if the two disagree
    torch.backends.cuda.matmul.fp32_precision = "ieee"
    if "NVIDIA_TF32_OVERRIDE" in os.environ:  # cuBLAS reads this itself, and torch does not
        os.environ["NVIDIA_TF32_OVERRIDE"] = "0"


def kernel_obstacle(device: torch.device) -> str | None:
    """Readies the GPU and runs the self-check on it. Returns why its numbers cannot be trusted, or None if they can."""
    try:
        torch.cuda.set_device(device)
        turn_tf32_off()
        selfcheck.check_gpu(device)
    except HiersimError as error:
        return str(error)
    except Exception as error:  # the driver, NVVM and nvJitLink each have their own kinds
        return (
            f"the CUDA kernels do not run on {device}: {type(error).__name__}: {error}; "
            "check that torch, numba-cuda and the driver are for one CUDA version"
        )
    return None


@dataclass(frozen=True)
class Opened:
    device: torch.device
    warning: str | None = None  # why a reserved GPU is left idle


def open_device(asked: str, gpu: int | None) -> Opened:
    """Returns the device to compute on, with its kernels loaded. `gpu` indexes CUDA_VISIBLE_DEVICES.

    If the GPU cannot be used, `auto` gives the CPU with a warning, and `cuda` raises.
    """
    if gpu is None:
        return Opened(open_cpu())
    device = torch.device("cuda", gpu)
    obstacle = torch_obstacle(gpu) or numba_obstacle() or kernel_obstacle(device)
    if not obstacle:
        return Opened(device)
    if asked == "cuda":
        raise HiersimError(f"device=cuda on {platform.node()}: {obstacle}; device=cpu runs without the GPU")
    return Opened(open_cpu(), f"device=auto computes on the CPU, though {platform.node()} has a GPU: {obstacle}")


def open_cpu() -> torch.device:
    """Loads the CPU's kernels, which would otherwise load one by one as the job meets them, and returns the CPU."""
    shared_results(CPU)
    return CPU
