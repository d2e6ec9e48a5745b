"""The host's time for a CUDA launch, against the release's, on the mock driver with execution off.

A real driver adds its own few microseconds to both. Each side runs this file in a process of its own, and launches its
kernels on the self-check's arguments, so the top of this file imports nothing that the release lacks.
"""

import contextlib
import ctypes
import json
import os
import subprocess
import sys
import time
import types
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch

_PATHS = 16384
_LAUNCHES_A_BATCH = 200
_BATCHES = 5


class _OnGpu(torch.Tensor):
    """A CPU tensor that says it is on a GPU. Unlike the stand-in's, it answers about as fast as a real one."""

    __torch_function__ = torch._C._disabled_torch_function_impl
    is_cuda = True
    device = torch.device("cuda", 0)

    def get_device(self) -> int:
        return 0


def _on_gpu(argument: Any) -> Any:
    if isinstance(argument, tuple):
        return tuple(map(_on_gpu, argument))
    return torch.from_numpy(argument).as_subclass(_OnGpu) if isinstance(argument, np.ndarray) else argument


def _sample_launches() -> dict[str, tuple[Any, ...]]:
    """Returns each kernel's rows, paths and arguments. They are caught on their way to its CPU twin."""
    from hiersim_dist.kernels import cpu, cuda, selfcheck

    found = {}

    def catch(name: str, first: int, last: int, *arguments: Any) -> None:
        found[name] = (last, _PATHS, *_on_gpu(arguments))

    with contextlib.ExitStack() as patches:
        for name, kernel in vars(cuda).items():
            if hasattr(kernel, "py_func") and hasattr(cpu, name):
                patches.enter_context(mock.patch.object(cpu, name, partial(catch, name)))
        selfcheck.sample_results(torch.device("cpu"))
    return found


def _measure_here(driver_file: str) -> dict[str, float]:
    """Returns each kernel's microseconds of CPU time a launch, in the fastest of a few batches."""
    driver = ctypes.CDLL(driver_file)
    ctypes.c_int.in_dll(driver, "emulated_devices").value = 1
    driver.cuCtxSetCurrent(ctypes.c_void_p(1))  # as torch.cuda.set_device(0) would
    launched = ctypes.c_uint64.in_dll(driver, "emulated_launches")
    stream = types.SimpleNamespace(cuda_stream=0)
    torch.cuda.current_stream = lambda device: stream
    torch.cuda.current_device = lambda: 0
    torch.cuda.get_device_capability = lambda gpu: (8, 0)
    torch._C._cuda_getCurrentRawStream = lambda gpu: 0

    try:
        from hiersim_dist.kernels.dispatch import dispatch
    except ModuleNotFoundError:  # the release has it here
        from hiersim_dist.kernels.launch import _launch as dispatch

    microseconds = {}
    for name, arguments in _sample_launches().items():
        dispatch(name, *arguments)  # this one compiles
        launched.value = 0
        batches = []
        for _ in range(_BATCHES):
            start = time.thread_time()
            for _ in range(_LAUNCHES_A_BATCH):
                dispatch(name, *arguments)
            batches.append(time.thread_time() - start)
        assert launched.value == _BATCHES * _LAUNCHES_A_BATCH, f"{name} did not reach the driver"
        microseconds[name] = 1e6 * min(batches) / _LAUNCHES_A_BATCH
    return microseconds


def microseconds_a_launch(environment: Mapping[str, str] | None = None) -> dict[str, float]:
    """Returns the host's time for each kernel, with the hiersim that this environment imports: by default, ours."""
    from tests.emulated_gpu.build import driver_library

    environment = environment or os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-P", __file__, str(driver_library())]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def main() -> None:
    from benchmarks import measure

    ours = microseconds_a_launch()
    released = microseconds_a_launch(measure.released())
    shared = sorted(ours.keys() & released.keys())
    ratios = {name: released[name] / ours[name] for name in shared}
    for name in shared:
        print(f"{name:<15} {ours[name]:5.1f} µs against {released[name]:4.0f} µs: {ratios[name]:.1f}x")
    mean, released_mean = (np.mean([times[name] for name in shared]) for times in (ours, released))
    print(
        f"a launch's host time: {released_mean / mean:.3g}x (from {min(ratios.values()):.3g} to "
        f"{max(ratios.values()):.3g} over {len(shared)} kernels); "
        f"{mean:.3g} µs against {released_mean:.3g} µs for release {measure.RELEASE}"
    )


if __name__ == "__main__":
    print(json.dumps(_measure_here(sys.argv[1])))
