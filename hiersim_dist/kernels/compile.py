"""How CPU kernels are compiled, cached and spread over threads."""

import ast
import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import torch
from numba.extending import intrinsic

from hiersim_dist import scratch

T = TypeVar("T")
_THREADED_ABOVE = 1 << 20  # values; below this, handing over costs more than it saves


@cache
def _imported(file: Path) -> set[Path]:
    """Returns the modules of this package that a file imports."""
    found = set()
    for node in ast.parse(file.read_bytes()).body:
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith(__package__):
            place = Path(__file__).parent.joinpath(*(node.module or "").split(".")[2:])
            found |= {place.with_suffix(".py"), *(place / f"{alias.name}.py" for alias in node.names)}
    return {each for each in found if each.is_file()}


@cache
def cache_folder_of(source: str) -> str:
    """Returns the folder for a file's compiled kernels, named by that file and by all that it imports.

    numba itself would miss a change to the arithmetic that a kernel inlines.
    """
    files, unread = set[Path](), {Path(source)}
    while unread:
        files |= unread
        unread = set().union(*map(_imported, unread)) - files
    sources = b"".join(file.read_bytes() for file in sorted(files))
    return str(scratch.cache_folder() / hashlib.sha256(sources).hexdigest()[:16])


def kernel(function: Callable[..., None]) -> Callable[..., None]:
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, cache_folder_of(function.__code__.co_filename)
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})(function)
    finally:
        numba.config.CACHE_DIR = previous


helper = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"})  # compiled into the kernels that call it
summing = numba.njit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc", "nsz"})  # may reorder its sums


@intrinsic
def widest_vectors(typing_context: Any) -> Any:
    """Lets LLVM use 512-bit registers in the calling function; on Intel it stops at 256 otherwise."""

    def mark(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite does not list it
        return context.get_dummy_value()

    return numba.void(), mark


@cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, initializer=torch.set_flush_denormal, initargs=(True,))


def in_parts(work: Callable[[int, int], T], count: int, *, values: int) -> list[T]:
    """work(first, last) over [0, count), on torch's number of threads if there are many `values`."""
    threads = min(torch.get_num_threads(), count) if values >= _THREADED_ABOVE else 1
    if threads <= 1:
        return [work(0, count)]
    edges = [count * i // threads for i in range(threads + 1)]
    return list(_pool(threads).map(work, edges, edges[1:]))
