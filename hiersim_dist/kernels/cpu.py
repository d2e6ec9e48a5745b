"""CPU loops. Each does rows [first, last) of its output, and its inner loop over paths vectorises."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from hiersim_dist.kernels import arithmetic as ar

Array = Any
_BLOCK = 512


def _cache_folder() -> str:
    """Named by the sources: numba itself would miss a change to the inlined arithmetic."""
    sources = Path(ar.__file__).read_bytes() + Path(__file__).read_bytes()
    name = Path("hiersim") / hashlib.sha256(sources).hexdigest()[:16]
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return tempfile.mkdtemp(prefix="hiersim-kernels-")
    return str(folder)


_CACHE = _cache_folder()


def _kernel(function: Callable[..., None]) -> Callable[..., None]:
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE
    try:
        return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})(function)
    finally:
        numba.config.CACHE_DIR = previous


@intrinsic
def _widest_vectors(typing_context: Any) -> Any:
    """Lets LLVM use 512-bit registers in the calling function; on Intel it stops at 256 otherwise."""

    def mark(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite does not list it
        return context.get_dummy_value()

    return numba.void(), mark


@_kernel
def normals(first: int, last: int, paths: Array, step: int, stream: int, seed: int, out: Array) -> None:
    _widest_vectors()
    # Two short loops keep more paths in flight than one long one: 8 lanes of Philox, then 16 of floats.
    words = np.empty((4, _BLOCK), np.uint32)
    a, b, c, d = words[0], words[1], words[2], words[3]
    for group in range(first, last):
        for start in range(0, len(paths), _BLOCK):
            block = paths[start : start + _BLOCK]
            for p in range(len(block)):
                a[p], b[p], c[p], d[p] = ar.philox(ar.u32(block[p]), step, group, stream, seed)
            for pair in (0, 2):
                u, v = words[pair], words[pair + 1]
                x, y = out[4 * group + pair, start:], out[4 * group + pair + 1, start:]
                for p in range(len(block)):
                    x[p], y[p] = ar.box_muller(u[p], v[p])


@_kernel
def accumulate(
    first: int,
    last: int,
    starts: Array,
    columns: Array,
    weights: Array,
    sign: float,
    source: Array,
    out: Array,
) -> None:
    _widest_vectors()
    for row in range(first, last):
        total = out[row]
        for entry in range(starts[row], starts[row + 1]):
            weight, term = sign * weights[entry], source[columns[entry]]
            for p in range(len(total)):
                total[p] += weight * term[p]


@_kernel
def credit(
    first: int, last: int, terms: Array, sign: float, shocks: Array, level: Array, hazard: Array
) -> None:
    _widest_vectors()
    for row in range(first, last):
        decay, pull, noise, ends = terms[row, 0], terms[row, 1], terms[row, 2], terms[row, 3]
        y, total = level[row], hazard[row]
        for substep in range(row, len(shocks), len(level)):
            z = shocks[substep]
            if noise > ar.f32(3) * pull:
                for p in range(len(y)):
                    after = ar.cir_step(y[p], sign * z[p], decay, pull, noise, True)
                    total[p] += ends * (y[p] + after)
                    y[p] = after
            else:
                for p in range(len(y)):
                    after = ar.cir_step(y[p], sign * z[p], decay, pull, noise, False)
                    total[p] += ends * (y[p] + after)
                    y[p] = after


@_kernel
def atoms(
    first: int,
    last: int,
    currency: Array,
    constant: Array,
    exponents: Array,
    rates: Array,
    fx: Array,
    out: Array,
) -> None:
    _widest_vectors()
    for row in range(first, last):
        value, spot, offset = out[row], fx[currency[row]], constant[row]
        for p in range(len(value)):
            value[p] = 0
        for lag in range(exponents.shape[1]):
            weight, x = exponents[row, lag], rates[lag, currency[row]]
            if weight != 0:
                for p in range(len(value)):
                    value[p] += weight * x[p]
        for p in range(len(value)):
            value[p] = spot[p] * (ar.expm1(value[p]) + offset)


@_kernel
def default_counts(
    first: int, last: int, paths: Array, draws: int, stream: int, seed: int, probability: Array, out: Array
) -> None:
    _widest_vectors()
    for client in range(first, last):
        chance, count = probability[client], out[client]
        for p in range(len(paths)):
            count[p] = ar.stratified_count(chance[p], draws, ar.u32(paths[p]), client, stream, seed)


@_kernel
def default_dates(
    first: int,
    last: int,
    paths: Array,
    stream: int,
    seed: int,
    stratified: bool,
    probability: Array,
    out: Array,
) -> None:
    for p in range(len(paths)):
        for client in range(first, last):
            ar.draw_defaults(client, p, ar.u32(paths[p]), stream, seed, stratified, probability, out)
