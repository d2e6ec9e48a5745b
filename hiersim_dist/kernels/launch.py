"""The kernels as functions of torch tensors, which they read and write in place on either device."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.kernels import cpu
from hiersim_dist.kernels.compile import in_parts


def _launch(name: str, rows: int, paths: int, *arguments: Any) -> None:
    if not rows or not paths:
        return
    out = arguments[-1]
    if out.is_cuda:
        return _launch_cuda(name, rows, paths, arguments)
    kernel = getattr(cpu, name)
    plain = [a.numpy() if isinstance(a, Tensor) else a for a in arguments]
    in_parts(lambda first, last: kernel(first, last, *plain), rows, values=out.numel())


def _launch_cuda(name: str, rows: int, paths: int, arguments: tuple[Any, ...]) -> None:
    from numba import cuda

    from hiersim_dist.kernels import cuda as kernels

    device = arguments[-1].device
    # numba joins the context that torch.cuda.set_device made current. On torch's own stream the kernels
    # are ordered with torch's work, and nothing has to wait.
    stream = cuda.external_stream(torch.cuda.current_stream(device).cuda_stream)
    views = [cuda.as_cuda_array(a, sync=False) if isinstance(a, Tensor) else a for a in arguments]
    kernels.launch(name, rows, paths, views, stream)


def normals(paths: Tensor, *, count: int, step: int, stream: int, seed: int) -> Tensor:
    """[count, path] standard normals, a function of (seed, stream, path index, step, row) alone."""
    groups = -(-count // 4)
    out = torch.empty(4 * groups, len(paths), device=paths.device)
    _launch("normals", groups, len(paths), paths, step, stream, seed, out)
    return out[:count]


@dataclass(frozen=True)
class SparseRows:
    """A matrix in compressed rows. Its product sums in a fixed order, whatever the number of paths."""

    starts: Tensor
    columns: Tensor
    weights: Tensor

    @classmethod
    def of(cls, matrix: Any, device: torch.device) -> "SparseRows":
        """From a SciPy CSR array."""
        starts, columns = (torch.tensor(a, dtype=torch.int64, device=device) for a in (matrix.indptr, matrix.indices))
        return cls(starts, columns, torch.tensor(matrix.data, dtype=torch.float32, device=device))

    def times(self, values: Tensor) -> Tensor:
        """[row, path]: matrix @ values."""
        return self.affine(offset=values.new_zeros(len(self.starts) - 1), sign=1.0, normals=values, state=values)

    def affine(self, *, offset: Tensor, sign: float, normals: Tensor, state: Tensor) -> Tensor:
        """[row, path]: offset + matrix @ (sign x normals, then state)."""
        out = normals.new_empty(len(offset), normals.shape[1])
        _launch(
            "affine",
            *out.shape,
            self.starts,
            self.columns,
            self.weights,
            offset,
            np.float32(sign),
            normals,
            state,
            out,
        )
        return out


def credit(*, terms: Tensor, drift: Tensor, sign: float, shocks: Tensor, level: Tensor, hazard: Tensor) -> Tensor:
    """[2, credit, path]: `level` and its integral `hazard`, after shocks[substep x credit, path]."""
    out = level.new_empty(2, *level.shape)
    _launch("credit", *level.shape, terms, drift, np.float32(sign), shocks, level, hazard, out)
    return out


def atoms(*, currency: Tensor, constant: Tensor, exponents: Tensor, rates: Tensor, fx: Tensor) -> Tensor:
    """[atom, path]: fx (expm1(exponents[atom, lag] . rates[lag, currency, path]) + constant)."""
    out = fx.new_empty(len(currency), fx.shape[1])
    _launch("atoms", *out.shape, currency, constant, exponents, rates, fx, out)
    return out


def default_counts(paths: Tensor, probability: Tensor, *, draws: int, stream: int, seed: int) -> Tensor:
    """[client, path]: how many of the stratified draws lie below probability[client, path]."""
    out = torch.empty_like(probability)
    _launch("default_counts", *out.shape, paths, draws, stream, seed, probability, out)
    return out


def default_dates(
    paths: Tensor, probability: Tensor, *, draws: int, stratified: bool, stream: int, seed: int
) -> Tensor:
    """[path, draw, client]: each draw's first date in default by probability[date, client, path].

    A survivor gets the number of dates.
    """
    clients = probability.shape[1]
    out = torch.empty(len(paths), draws, clients, dtype=torch.int16, device=paths.device)
    _launch("default_dates", clients, len(paths), paths, stream, seed, stratified, probability, out)
    return out


def fractions(paths: Tensor, *, strata: int, step: int, stream: int, seed: int) -> Tensor:
    """[path]: uniform in (0, 1), and stratified over each run of `strata` path indices."""
    out = torch.empty(1, len(paths), device=paths.device)
    _launch("fractions", 1, len(paths), paths, strata, step, stream, seed, out)
    return out[0]


def bridge(*, terms: Tensor, sign: float, fraction: Tensor, before: Tensor, after: Tensor, residual: Tensor) -> Tensor:
    """[4, currency, path]: m, its variance to come, log M and M of simulation/bridge.py, between two states."""
    out = before.new_empty(4, len(terms), len(fraction))
    _launch("bridge", len(terms), len(fraction), terms, np.float32(sign), fraction, before, after, residual, out)
    return out


def keep_within(windows: Tensor, fraction: Tensor, values: Tensor) -> None:
    """Sets values[row, path] to 0 unless windows[row, 0] <= fraction[path] < windows[row, 1]."""
    _launch("keep_within", *values.shape, windows, fraction, values)


def default_loss(
    *,
    credit: Tensor,
    severity: Tensor,
    length: float,
    sign: float,
    cells: Tensor,
    vols: Tensor,
    fraction: Tensor,
    discount: Tensor,
    levels: tuple[Tensor, Tensor],
    hazards: tuple[Tensor, Tensor],
    residual: Tensor | None,
    uncovered: Tensor,
) -> Tensor:
    """[3, netting set, path]: the loss max(severity x uncovered, 0), that times the density of a default at
    `fraction` of the step, and the step's discount factor times its survival.

    `credit` is each set's row in `levels` and `hazards`, which are those before and after the step.
    """
    out = uncovered.new_empty(3, *uncovered.shape)
    tables = (credit, severity, np.float32(length), np.float32(sign), cells, vols, fraction, discount)
    noise = uncovered.new_empty(0, 1) if residual is None else residual
    _launch("default_loss", *uncovered.shape, *tables, *levels, *hazards, noise, uncovered, out)
    return out
