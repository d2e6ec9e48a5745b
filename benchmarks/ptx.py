"""Compiles each CUDA kernel for the arguments that the engine passes, which needs no GPU."""

import importlib.metadata
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import torch

from hiersim_dist.kernels.samples import sample_results

ARCHITECTURES = (75, 80, 90, 100)


def argument_kinds() -> dict[str, tuple[Any, ...]]:
    """Returns, for each kernel that the self-check launches on a GPU, the kinds of its arguments."""
    from hiersim_dist.kernels.cuda import arguments, launcher
    from tests import stand_in_gpu

    found = {}

    def record(name: str, rows: int, paths: int, given: tuple[Any, ...]) -> None:
        found[name] = arguments.flatten((0, rows, *given), 0, [])

    with stand_in_gpu.installed(), mock.patch.object(launcher, "launch", record):
        sample_results(torch.device("cuda", 0))
    return found


def compile_kernel(name: str, kinds: tuple[Any, ...]) -> dict[int, str]:
    """Returns, for each architecture, the PTX that the launcher would assemble.

    Most of the time goes on numba's lowering of the Python to LLVM's form. That is the same for all of these
    architectures, so it is done once, and only NVIDIA's compiler runs for each.
    """
    from numba.cuda import compiler

    from hiersim_dist.kernels import cuda as kernels
    from hiersim_dist.kernels.cuda import binaries

    lower, lowered = compiler._compile_pyfunc_with_fixup, []

    def lower_once(*arguments: Any, **options: Any) -> Any:
        if not lowered:
            lowered.append(lower(*arguments, **options))
        return lowered[0]

    # numba asks the present device which architecture to compile an inlined function for.
    device = mock.Mock(compute_capability=divmod(ARCHITECTURES[0], 10))
    with (
        mock.patch("numba.cuda.dispatcher.get_current_device", return_value=device),
        mock.patch.object(compiler, "_compile_pyfunc_with_fixup", lower_once),
    ):
        function = getattr(kernels, name).py_func
        return {sm: binaries.compile_ptx(function, kinds, divmod(sm, 10)) for sm in ARCHITECTURES}


def assemble(ptx: str, architecture: int) -> dict[str, int]:
    """Returns the registers and the spilled bytes, from the ptxas of the dev extra."""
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
    for name, kinds in argument_kinds().items():
        usage = {sm: assemble(code, sm) for sm, code in compile_kernel(name, kinds).items()}
        print(
            f"{name:<22}",
            *(f"sm_{sm}: {u['registers']} registers, {u['spilled']} spilled;" for sm, u in usage.items()),
        )
