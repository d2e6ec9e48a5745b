"""The few calls of NVIDIA's driver that load a compiled kernel and launch it."""

import ctypes
import os
from ctypes import POINTER, byref, c_char_p, c_int, c_uint, c_void_p
from functools import cache
from pathlib import Path

_PARAMETERS: dict[str, list[type]] = {
    "cuInit": [c_uint],
    "cuDeviceGet": [POINTER(c_int), c_int],
    "cuDevicePrimaryCtxRetain": [POINTER(c_void_p), c_int],
    "cuCtxSetCurrent": [c_void_p],
    "cuModuleLoad": [POINTER(c_void_p), c_char_p],
    "cuModuleGetFunction": [POINTER(c_void_p), c_void_p, c_char_p],
    # The function, the grid, the block, the shared bytes, the stream, the parameters, and further options.
    "cuLaunchKernel": [c_void_p, *[c_uint] * 7, c_void_p, c_void_p, c_void_p],
    "cuGetErrorName": [c_int, POINTER(c_char_p)],
}


class DriverError(RuntimeError):
    """The driver refused a call."""


@cache
def library() -> ctypes.CDLL:
    """Returns the driver, with the parameters of our calls declared."""
    driver = ctypes.CDLL("libcuda.so.1")
    for name, parameters in _PARAMETERS.items():
        getattr(driver, name).argtypes = parameters
    return driver


def check(status: int, doing: str) -> None:
    """Raises a DriverError unless the driver's `status` is 0, which is success."""
    if status:
        name = c_char_p()
        library().cuGetErrorName(status, byref(name))
        raise DriverError(f"CUDA error {status} ({(name.value or b'unknown').decode()}) while {doing}")


@cache
def primary_context(gpu: int) -> c_void_p:
    """Returns the GPU's primary context, which is the one that holds torch's tensors."""
    device, context = c_int(), c_void_p()
    check(library().cuInit(0), "starting the driver")
    check(library().cuDeviceGet(byref(device), gpu), f"finding GPU {gpu}")
    check(library().cuDevicePrimaryCtxRetain(byref(context), device), f"opening GPU {gpu}")
    return context


def enter(gpu: int) -> None:
    """Makes the GPU's primary context that of the calling thread."""
    check(library().cuCtxSetCurrent(primary_context(gpu)), "entering the GPU's context")


def load(cubin: Path, entry: str) -> c_void_p:
    """Loads a file of machine code into the thread's context, and returns its function named `entry`."""
    module, function = c_void_p(), c_void_p()
    check(library().cuModuleLoad(byref(module), os.fsencode(cubin)), f"loading {cubin}")
    check(library().cuModuleGetFunction(byref(function), module, entry.encode()), f"finding the kernel in {cubin}")
    return function
