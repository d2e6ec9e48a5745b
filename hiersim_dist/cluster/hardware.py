"""What this machine has, found without loading torch or Ray."""

import contextlib
import ctypes
import os
from pathlib import Path

import psutil

_NVIDIA, _DISPLAY_CLASS = "0x10de", "0x03"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory() -> float:
    """Bytes: the machine's, or its container's limit."""
    total = float(psutil.virtual_memory().total)
    for file in (Path("/sys/fs/cgroup/memory.max"), Path("/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if file.exists():
            total = min(total, float(file.read_text().replace("max", "inf")))
    return total


def _driver() -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL("libcuda.so.1")
    except OSError:
        return None


def gpus() -> int:
    """Those that CUDA can use. The driver honours CUDA_VISIBLE_DEVICES."""
    driver, count = _driver(), ctypes.c_int()
    return 0 if not driver or driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count)) else count.value


def driver_version() -> tuple[int, int] | None:
    """The newest CUDA that the NVIDIA driver supports; None without a driver."""
    driver, version = _driver(), ctypes.c_int()
    if not driver or driver.cuDriverGetVersion(ctypes.byref(version)):
        return None
    return version.value // 1000, version.value % 1000 // 10


def has_nvidia_card() -> bool:
    """Whether or not it has a driver."""
    for device in Path("/sys/bus/pci/devices").glob("*"):
        with contextlib.suppress(OSError):
            vendor, kind = ((device / name).read_text() for name in ("vendor", "class"))
            if vendor.startswith(_NVIDIA) and kind.startswith(_DISPLAY_CLASS):
                return True
    return False


def unreachable_gpu() -> str | None:
    """Why CUDA finds no GPU on a machine that has one, unless it was hidden on purpose."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles") or not has_nvidia_card() or gpus():
        return None
    if driver_version() is None:
        return "this machine has an NVIDIA GPU but no driver; install one, or start the container with --gpus"
    return "the NVIDIA driver finds no GPU; check nvidia-smi and CUDA_VISIBLE_DEVICES"
