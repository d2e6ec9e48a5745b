"""The checks of one machine, each with what to do if it fails."""

import hashlib
import importlib.metadata
import importlib.util
import platform
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

import psutil

from hiersim_dist import scratch
from hiersim_dist.cluster import hardware
from hiersim_dist.errors import HiersimError

Status = Literal["ok", "warning", "failed"]
_DEFAULT_RUN_BYTES = 2 << 30
_REINSTALL = "install hiersim again, with `make run` or `pip install -c constraints.txt .`"


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    detail: str


def versions() -> dict[str, str]:
    """What must be the same on every node. Two checkouts can share a version number, so the code is hashed too."""
    files = sorted(Path(scratch.__file__).parent.rglob("*.py"))
    found = {"python": platform.python_version()}
    found["hiersim's code"] = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]
    for name in ("ray", "torch", "numba", "numpy", "scipy", "pyarrow", "pydantic"):
        try:
            found[name] = importlib.metadata.version(name).partition("+")[0]  # a CPU head may have torch's CPU build
        except importlib.metadata.PackageNotFoundError:
            found[name] = "missing"
    return found


def attempt(check: str, work: Callable[[], str], remedy: str = _REINSTALL) -> Finding:
    """`work` returns what it found, or raises. Our own errors already say what to do."""
    try:
        return Finding(check, "ok", work())
    except HiersimError as error:
        return Finding(check, "failed", str(error))
    except Exception as error:  # a broken installation can raise anything
        return Finding(check, "failed", f"{type(error).__name__}: {error}; {remedy}")


def examine(device: str, *, needs_gpu: bool) -> list[Finding]:
    """`needs_gpu` is false on a CPU head, whatever the `device` of the run."""
    findings = [_python(), _memory(), _cache(), torch := attempt("torch", _torch)]
    if torch.status == "ok":
        findings.append(attempt("kernels", _cpu_kernels))
        if device != "cpu":
            findings += _gpu(required=needs_gpu)
    return findings


def _python() -> Finding:
    if sys.version_info[:2] > (3, 13):
        return Finding(
            "python", "warning", f"{platform.python_version()} is untried; 3.11 to 3.13 are known to install"
        )
    return Finding("python", "ok", platform.python_version())


def _memory() -> Finding:
    total = hardware.memory()
    free = min(total, psutil.virtual_memory().available)
    detail = f"{free / 2**30:.1f} GB free of {total / 2**30:.1f} GB, {hardware.cores()} cores"
    if free >= _DEFAULT_RUN_BYTES:
        return Finding("memory", "ok", detail)
    remedy = f"the default run needs {_DEFAULT_RUN_BYTES >> 30} GB, so close other programs or raise the limit"
    return Finding("memory", "failed" if total < _DEFAULT_RUN_BYTES else "warning", f"{detail}; {remedy}")


def _cache() -> Finding:
    found = attempt("cache", lambda: str(scratch.cache_folder()), "set XDG_CACHE_HOME to a writable folder")
    if found.status == "ok" and scratch.cache_folder() != scratch.usual_cache():
        remedy = "set XDG_CACHE_HOME to keep compiled kernels for longer"
        return Finding(
            "cache", "warning", f"{scratch.usual_cache()} is not writable, so {found.detail} is used; {remedy}"
        )
    return found


def _torch() -> str:
    import torch

    return f"{torch.__version__}, " + (f"for CUDA {torch.version.cuda}" if torch.version.cuda else "without CUDA")


def _cpu_kernels() -> str:
    from hiersim_dist.kernels import selfcheck

    selfcheck.check_against_torch()
    return "compile on the CPU, and agree with torch"


def _gpu(*, required: bool) -> Iterator[Finding]:
    """Unless a GPU is `required`, a run would go on without it, so a fault is only a warning."""
    import torch

    from hiersim_dist.cluster import device

    fault: Status = "failed" if required else "warning"
    if not (count := hardware.gpus()):
        cause = hardware.unreachable_gpu() or ("no GPU is visible; check nvidia-smi, or set device=cpu" * required)
        yield Finding("driver", fault if cause else "ok", cause or "no NVIDIA GPU, so runs use the CPU")
        return
    major, minor = hardware.driver_version() or (0, 0)
    obstacles = {gpu: found for gpu in range(count) if (found := device.torch_obstacle(gpu))}
    usable = f"supports CUDA {major}.{minor}; {count} visible GPUs"
    yield Finding("driver", fault, next(iter(obstacles.values()))) if obstacles else Finding("driver", "ok", usable)
    if missing := device.numba_obstacle():
        yield Finding("numba-cuda", fault, missing)
        return
    yield attempt("numba-cuda", lambda: importlib.metadata.version("numba-cuda"))

    def described(gpu: int) -> str:
        free = torch.cuda.mem_get_info(gpu)[0] / 2**30
        return f"agree with the CPU on {torch.cuda.get_device_name(gpu)}, which has {free:.1f} GB free"

    for gpu in sorted(set(range(count)) - set(obstacles)):
        obstacle = device.kernel_obstacle(torch.device("cuda", gpu))
        yield Finding("kernels", fault, obstacle) if obstacle else attempt("kernels", partial(described, gpu))
