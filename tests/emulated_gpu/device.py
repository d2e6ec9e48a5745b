"""Puts the emulated GPU under the stand-in's tensors, and records each launch."""

import contextlib
import ctypes
import os
import threading
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import pytest
import torch

from tests import stand_in_gpu
from tests.emulated_gpu import build
from tests.emulated_gpu.translation import translate

_MAX_ARRAYS = 128
_TRANSLATOR = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)


class BadAccess(AssertionError):
    """A kernel touched memory outside its tensors, or at an address that is not aligned."""


@dataclass(frozen=True)
class Launch:
    """One launch, summed over its threads. The counts are 0 if it was not executed."""

    kernel: str
    rows: int
    paths: int
    threads: int
    instructions: int  # of PTX, but for moves and the loads of parameters
    longest: int  # the most instructions of any one thread
    loaded: int  # bytes that threads asked for; a real GPU's caches serve many of them
    stored: int
    footprint: int  # bytes that its tensors span

    @property
    def bytes(self):
        return self.loaded + self.stored


class _Ledger(ctypes.Structure):
    """As in launch.h."""

    _fields_ = [
        ("arrays", ctypes.c_uint64),
        ("starts", ctypes.c_uint64 * _MAX_ARRAYS),
        ("ends", ctypes.c_uint64 * _MAX_ARRAYS),
        *((name, ctypes.c_uint64) for name in ("threads", "instructions", "loaded", "stored", "longest")),
        ("bad_address", ctypes.c_uint64),
        ("bad_bytes", ctypes.c_uint64),
    ]


@cache
def mock_driver():
    """Loads the mock under the name of NVIDIA's driver, so that whoever asks for that one later gets the mock."""
    mock = ctypes.CDLL(str(build.driver_library()))
    if not hasattr(ctypes.CDLL("libcuda.so.1"), "emulated_ledger"):
        pytest.skip("this process has loaded NVIDIA's driver, so the emulated GPU cannot take its place")
    from numba.cuda.cudadrv.driver import driver

    if driver.initialization_error:  # numba-cuda was imported earlier and found no driver, so it must look again
        driver.__init__()
    return mock


def variable(name, kind=ctypes.c_int):
    """Returns the mock driver's variable `emulated_<name>`."""
    return kind.in_dll(mock_driver(), f"emulated_{name}")


class EmulatedGpu:
    """`records` has a Launch for each launch. While `execute` is false they are only counted, and write nothing.

    If the variable EMULATED_GPU_LOG names a file, each launch adds a line to it, so that a test can follow its workers:
    the process's id, the kernel, the paths and the instructions.
    """

    def __init__(self, real_launch, execute):
        self.execute = execute
        self.records = []
        self._real_launch = real_launch
        self._translator = _TRANSLATOR(self._translate)
        self._failure = None
        self._lock = threading.Lock()

    @property
    def launches(self):
        return len(self.records)

    def launch(self, name, rows, paths, arguments):
        """Runs the product's own launch, with only the arguments' memory open to the kernel."""
        spans = _spans(arguments)
        with self._lock:
            variable("execution").value = self.execute
            variable("translate", ctypes.c_void_p).value = ctypes.cast(self._translator, ctypes.c_void_p).value
            ledger = _fresh_ledger(spans)
            self._failure = None
            try:
                self._real_launch(name, rows, paths, arguments)
            except RuntimeError:
                if ledger.bad_bytes:
                    raise BadAccess(_description(name, ledger, spans)) from None
                if self._failure:
                    raise self._failure from None
                raise
            counts = ledger.threads, ledger.instructions, ledger.longest, ledger.loaded, ledger.stored
            self.records.append(Launch(name, rows, paths, *counts, sum(end - start for start, end in set(spans))))
            if log := os.environ.get("EMULATED_GPU_LOG"):
                with open(log, "a") as lines:
                    lines.write(f"{os.getpid()} {name} {paths} {ledger.instructions}\n")

    def _translate(self, cubin):
        """The driver calls this for a kernel's code. The product keeps each cubin's PTX beside it."""
        try:
            source = translate(Path(cubin.decode()).with_suffix(".ptx").read_text())
            return ctypes.cast(ctypes.CDLL(str(build.shared_library(source))).run, ctypes.c_void_p).value
        except Exception as error:  # it cannot pass through C, so `launch` raises it
            self._failure = error
            return None


def _spans(arguments):
    """Returns each tensor's first byte, and the byte after its last."""
    spans = []
    with torch._C.DisableTorchFunction():
        for tensor in stand_in_gpu.tensors_in(arguments):
            last = sum((size - 1) * stride for size, stride in zip(tensor.shape, tensor.stride()))
            size = (last + 1) * tensor.itemsize if tensor.numel() else 0
            spans.append((tensor.data_ptr(), tensor.data_ptr() + size))
    return spans


def _fresh_ledger(spans):
    ledger = variable("ledger", _Ledger)
    ctypes.memset(ctypes.byref(ledger), 0, ctypes.sizeof(ledger))
    ledger.arrays = len(spans)
    for i, span in enumerate(spans):
        ledger.starts[i], ledger.ends[i] = span
    return ledger


def _description(name, ledger, spans):
    address = ledger.bad_address
    nearest = min(range(len(spans)), key=lambda i: min(abs(address - edge) for edge in spans[i]))
    start, end = spans[nearest]
    return (
        f"the kernel {name} touched {ledger.bad_bytes} bytes out of bounds or out of alignment: "
        f"at byte {address - start} of the nearest tensor, number {nearest} from 0, which spans {end - start}"
    )


def install(patch, *, execute=True):
    """`patch` is a pytest MonkeyPatch. Returns the stand-in's mode, which the caller enters, and the GPU."""
    devices = variable("devices")  # the mock must be loaded before anything looks for the driver
    from hiersim_dist.kernels.cuda import launcher

    gpu = EmulatedGpu(launcher.launch, execute)
    mode = stand_in_gpu.install(patch)
    patch.setattr(launcher, "launch", gpu.launch)
    patch.setattr(devices, "value", 8)  # the stand-in, which reads CUDA_VISIBLE_DEVICES, decides how many are used
    return mode, gpu


@contextlib.contextmanager
def installed(*, execute=True):
    """Gives this thread an emulated GPU, and yields it."""
    with pytest.MonkeyPatch.context() as patch:
        mode, gpu = install(patch, execute=execute)
        with mode:
            yield gpu


@contextlib.contextmanager
def kernel_named(name, kernel):
    """Lets `dispatch` launch a test's own @cuda.jit kernel under this name, which may be that of one of ours."""
    from hiersim_dist.kernels import cuda as kernels
    from hiersim_dist.kernels.cuda import launcher

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernels, name, kernel, raising=False)
        patch.setattr(launcher, "_loaded", cache(launcher._loaded.__wrapped__))  # it remembers kernels by name
        yield
