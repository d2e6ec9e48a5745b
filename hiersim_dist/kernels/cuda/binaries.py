"""Compiles a CUDA kernel to a GPU's machine code, and keeps it on disk.

numba-cuda gives PTX, NVIDIA's portable assembly, and nvJitLink turns that into machine code, a cubin. The cache holds
both. Each file appears whole, by a rename, so processes that share a cache need no lock.
"""

import contextlib
import hashlib
import importlib.metadata
import os
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from hiersim_dist.kernels.compile import cache_folder_of
from hiersim_dist.kernels.cuda import arguments

Capability = tuple[int, int]

# The packages whose versions decide the machine code, under CUDA 13 and under CUDA 12.
_COMPILERS = (
    "numba",
    "numba-cuda",
    "nvidia-nvvm",
    "nvidia-nvjitlink",
    "nvidia-cuda-nvcc-cu12",
    "nvidia-nvjitlink-cu12",
)


@dataclass(frozen=True)
class Binary:
    """A compiled kernel on disk."""

    cubin: Path
    entry: str  # the kernel's name in the machine code
    parameter_bytes: list[int]


def binary_of(function: Callable[..., None], kinds: tuple[arguments.Kind, ...], capability: Capability) -> Binary:
    """Returns the kernel for these kinds of argument. It compiles unless the cache holds an intact copy."""
    folder = Path(cache_folder_of(function.__code__.co_filename))
    constants = [cell.cell_contents for cell in function.__closure__ or ()]  # of a kernel that a function makes
    key = _digest(f"{function.__qualname__} {constants} {kinds} {toolchain()}".encode())
    stem = f"{function.__name__}-sm_{capability[0]}{capability[1]}-{key}"
    for cubin in folder.glob(f"{stem}-*.cubin"):
        with contextlib.suppress(OSError):
            ptx = cubin.with_suffix(".ptx").read_bytes()
            if cubin.stem.endswith(_digest(ptx + cubin.read_bytes())):
                return _described(cubin, ptx.decode())

    ptx = compile_ptx(function, kinds, capability).encode()
    machine_code = assemble(ptx, capability)
    cubin = folder / f"{stem}-{_digest(ptx + machine_code)}.cubin"
    _write_whole(cubin.with_suffix(".ptx"), ptx)
    _write_whole(cubin, machine_code)
    return _described(cubin, ptx.decode())


def compile_ptx(function: Callable[..., None], kinds: tuple[arguments.Kind, ...], capability: Capability) -> str:
    """Returns the PTX of a kernel's Python function."""
    from numba import cuda

    signature = tuple(arguments.numba_type(kind) for kind in kinds)
    return str(cuda.compile_ptx(function, signature, cc=capability, debug=False, opt=True)[0])


def assemble(ptx: bytes, capability: Capability) -> bytes:
    """Returns the cubin. The driver could assemble it too, but refuses the PTX of a CUDA that is newer than itself."""
    from cuda.bindings import nvjitlink

    linker = nvjitlink.create(1, [f"-arch=sm_{capability[0]}{capability[1]}"])
    try:
        nvjitlink.add_data(linker, nvjitlink.InputType.PTX, ptx, len(ptx), "kernel.ptx")
        nvjitlink.complete(linker)
        cubin = bytearray(nvjitlink.get_linked_cubin_size(linker))
        nvjitlink.get_linked_cubin(linker, cubin)
    finally:
        nvjitlink.destroy(linker)
    return bytes(cubin)


@cache
def toolchain() -> str:
    """Returns what decides a kernel's code besides its sources and its GPU: the compilers, and how we call them."""
    parts = [_digest(Path(file).read_bytes()) for file in (__file__, arguments.__file__)]
    for package in _COMPILERS:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            parts.append(f"{package}=={importlib.metadata.version(package)}")
    return " ".join(parts)


def _described(cubin: Path, ptx: str) -> Binary:
    ((entry, parameters),) = re.findall(r"\.entry\s+([\w$]+)\s*\(([^)]*)\)", ptx)
    return Binary(cubin, entry, [int(bits) // 8 for bits in re.findall(r"\.param\s+\.[a-z](\d+)", parameters)])


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _write_whole(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=file.parent, suffix=".part", delete=False) as partial:
        partial.write(content)
    os.replace(partial.name, file)
