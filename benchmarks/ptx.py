"""Compiles each CUDA kernel for the arguments that the engine passes, which needs no GPU."""

import importlib.metadata
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import torch

from hiersim_dist.kernels import launch, selfcheck

ARCHITECTURES = (75, 80, 90, 100)


def signatures() -> dict[str, tuple[Any, ...]]:
    from numba.cuda.typing.typeof import typeof

    found, original = {}, launch.dispatch

    def record(name: str, rows: int, paths: int, *arguments: Any) -> None:
        plain = [a.numpy() if isinstance(a, torch.Tensor) else a for a in arguments]
        found[name] = tuple(typeof(a) for a in (0, rows, *plain))
        original(name, rows, paths, *arguments)

    with mock.patch.object(launch, "dispatch", record):
        selfcheck.sample_results(torch.device("cpu"))
    return found


def compile_kernel(name: str, signature: tuple[Any, ...], architecture: int) -> str:
    from numba import cuda

    from hiersim_dist.kernels import cuda as kernels

    capability = divmod(architecture, 10)
    # numba asks the present device which architecture to compile an inlined function for.
    with mock.patch("numba.cuda.dispatcher.get_current_device", return_value=mock.Mock(compute_capability=capability)):
        return str(cuda.compile_ptx(getattr(kernels, name).py_func, signature, cc=capability)[0])


def assemble(ptx: str, architecture: int) -> dict[str, int]:
    """Registers and spilled bytes, from the ptxas of the dev extra."""
    ptxas = next(file for file in importlib.metadata.files("nvidia-cuda-nvcc") or [] if file.name == "ptxas").locate()
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "kernel.ptx").write_text(ptx)
        command = [str(ptxas), "-v", f"-arch=sm_{architecture}", "kernel.ptx"]
        log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stderr
    return {
        "registers": int(re.findall(r"Used (\d+) registers", log)[0]),
        "spilled": sum(map(int, re.findall(r"(\d+) bytes spill", log))),
    }


def main() -> None:
    for name, signature in signatures().items():
        usage = {sm: assemble(compile_kernel(name, signature, sm), sm) for sm in ARCHITECTURES}
        print(
            f"{name:<15}",
            *(f"sm_{sm}: {u['registers']} registers, {u['spilled']} spilled;" for sm, u in usage.items()),
        )
