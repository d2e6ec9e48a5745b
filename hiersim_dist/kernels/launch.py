"""The kernels as functions of torch tensors, which they read and write in place on either device."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.kernels.dispatch import dispatch


def table(values: Any, kind: type, device: torch.device) -> Tensor:
    """For reading only: on a CPU it shares the array's memory, which may be Ray's object store."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        return torch.from_numpy(np.ascontiguousarray(values, kind)).to(device)


def normals(
    paths: Tensor,
    *,
    count: int,
    step: int,
    stream: int,
    seed: int,
    groups: Tensor | None = None,
    leading: tuple[Tensor, Tensor, Tensor, Tensor] | None = None,
) -> Tensor:
    """[count, path] standard normals, a function of (seed, stream, path index, step, row) alone.

    `groups` numbers each four rows from 1, in place of their own order; they are 0 where it is 0.
    With `leading` as (rows, scale, weights, changes), a row gains
    scale[row] x the sum of weights[k] x changes[rows[row, 0] + k] over k < rows[row, 1], which is even.
    """
    out = torch.empty(4 * -(-count // 4), len(paths), device=paths.device)
    tables = leading or (paths.new_empty(0, 2), out[0, :0], out[0, :0], out[:0])
    dispatch(
        "normals",
        len(out) // 4,
        len(paths),
        paths,
        step,
        stream,
        seed,
        paths[:0] if groups is None else groups,
        *tables,
        out,
    )
    return out[:count]


def components(
    paths: Tensor,
    rows: Tensor,
    scale: Tensor,
    weights: Tensor,
    *,
    groups: Tensor,
    first_step: int,
    stream: int,
    seed: int,
) -> Tensor:
    """[row, k, path]: scale[row] x the sum over steps of weights[step, k] x that row's normal, for k < rows[row, 1]."""
    out = torch.zeros(len(rows), weights.shape[1], len(paths), device=paths.device)
    dispatch(
        "components", -(-len(rows) // 4), len(paths), paths, first_step, stream, seed, groups, rows, scale, weights, out
    )
    return out


def sobol(directions: Tensor, dimensions: Tensor, *, scramble: Tensor, point: Tensor, stream: int, seed: int) -> Tensor:
    """[row, path]: the normal from these `dimensions` of each path's `point` of a scrambled Sobol sequence."""
    out = torch.empty(len(dimensions), len(point), device=point.device)
    dispatch("sobol", *out.shape, directions, dimensions, scramble, point, stream, seed, out)
    return out


@dataclass(frozen=True)
class SparseRows:
    """A matrix in compressed rows. Its product sums in a fixed order, whatever the number of paths."""

    starts: Tensor
    columns: Tensor
    weights: Tensor

    @classmethod
    def of(cls, matrix: Any, device: torch.device) -> "SparseRows":
        """From a SciPy CSR array."""
        parts = (matrix.indptr, np.int64), (matrix.indices, np.int32), (matrix.data, np.float32)
        return cls(*(table(values, kind, device) for values, kind in parts))

    def times(self, values: Tensor) -> Tensor:
        """[row, path]: matrix @ values."""
        return self.affine(offset=None, sign=1.0, normals=values, state=values)

    def affine(self, *, offset: Tensor | None, sign: float, normals: Tensor, state: Tensor) -> Tensor:
        """[row, path]: offset + matrix @ (sign x normals, then state)."""
        out = normals.new_empty(len(self.starts) - 1, normals.shape[1])
        dispatch(
            "affine",
            *out.shape,
            self.starts,
            self.columns,
            self.weights,
            self.weights[:0] if offset is None else offset,
            np.float32(sign),
            normals,
            state,
            out,
        )
        return out


def credit(*, terms: Tensor, drift: Tensor, sign: float, shocks: Tensor, level: Tensor, hazard: Tensor) -> Tensor:
    """[2, credit, path]: `level` and its integral `hazard`, after shocks[substep x credit, path]."""
    out = level.new_empty(2, *level.shape)
    dispatch("credit", *level.shape, terms, drift, np.float32(sign), shocks, level, hazard, out)
    return out


def atoms(*, currency: Tensor, constant: Tensor, exponents: Tensor, rates: Tensor, fx: Tensor) -> Tensor:
    """[atom, path]: fx (expm1(exponents[atom, lag] . rates[lag, currency, path]) + constant)."""
    out = fx.new_empty(len(currency), fx.shape[1])
    dispatch("atoms", *out.shape, currency, constant, exponents, rates, fx, out)
    return out


def table_values(
    tables: tuple[Tensor, ...], *, fraction: Tensor, exercised: Tensor, rates: Tensor, fx: Tensor
) -> Tensor:
    """[row, path], from options.py's (sources, terms, values[row, time, rate])."""
    out = fx.new_empty(len(tables[0]), fx.shape[1])
    dispatch("table_values", *out.shape, *tables, fraction, exercised, rates, fx, out)
    return out


def caplet_values(
    tables: tuple[Tensor, ...], *, fraction: Tensor, variance: Tensor, variables: Tensor, fx: Tensor
) -> Tensor:
    """[row, path], from (the currency, the log moneyness's level and its exponents, options.py's terms)."""
    out = fx.new_empty(len(tables[0]), fx.shape[1])
    dispatch("caplet_values", *out.shape, *tables, fraction, variance, variables, fx, out)
    return out


def default_counts(paths: Tensor, probability: Tensor, *, draws: int, stream: int, seed: int) -> Tensor:
    """[client, path]: how many of the stratified draws lie below probability[client, path]."""
    out = torch.empty_like(probability)
    dispatch("default_counts", *out.shape, paths, draws, stream, seed, probability, out)
    return out


def default_dates(
    paths: Tensor, probability: Tensor, *, draws: int, stratified: bool, stream: int, seed: int
) -> Tensor:
    """[path, draw, client]: each draw's first date in default by probability[date, client, path].

    A survivor gets the number of dates.
    """
    clients = probability.shape[1]
    out = torch.empty(len(paths), draws, clients, dtype=torch.int16, device=paths.device)
    dispatch("default_dates", clients, len(paths), paths, stream, seed, stratified, probability, out)
    return out


def fractions(paths: Tensor, *, strata: int, step: int, stream: int, seed: int) -> Tensor:
    """[path]: uniform in (0, 1), and stratified over each run of `strata` path indices."""
    out = torch.empty(1, len(paths), device=paths.device)
    dispatch("fractions", 1, len(paths), paths, strata, step, stream, seed, out)
    return out[0]


def bridge(*, terms: Tensor, sign: float, fraction: Tensor, before: Tensor, after: Tensor, residual: Tensor) -> Tensor:
    """[4, currency, path]: m, its variance to come, log M and M of simulation/bridge.py, between two states."""
    out = before.new_empty(4, len(terms), len(fraction))
    dispatch("bridge", len(terms), len(fraction), terms, np.float32(sign), fraction, before, after, residual, out)
    return out


def keep_within(windows: Tensor, fraction: Tensor, values: Tensor) -> None:
    """Sets values[row, path] to 0 unless windows[row, 0] <= fraction[path] < windows[row, 1]."""
    dispatch("keep_within", *values.shape, windows, fraction, values)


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
    dispatch("default_loss", *uncovered.shape, *tables, *levels, *hazards, noise, uncovered, out)
    return out


def next_date_loss(
    *,
    credit: Tensor,
    severity: Tensor,
    by_intensity: bool,
    length: float,
    shift: Tensor,
    discount: Tensor,
    levels: Tensor,
    hazards: tuple[Tensor, Tensor],
    uncovered: tuple[Tensor, Tensor],
) -> Tensor:
    """As `default_loss`, for a default that is valued at the step's end, or `by_intensity` at its start."""
    out = discount.new_empty(3, *uncovered[0].shape)
    tables = (credit, severity, by_intensity, np.float32(length), shift, discount, levels)
    dispatch("next_date_loss", *out.shape[1:], *tables, *hazards, *uncovered, out)
    return out


def accumulate(expected: Tensor, carry: Tensor, sums: Tensor) -> None:
    """Adds sums[1] x expected to sums[0], then multiplies sums[1] by carry."""
    dispatch("accumulate", *expected.shape, expected, carry, sums)


def roll_back(
    labels: Tensor, period: tuple[Tensor, Tensor, Tensor, Tensor], *, alive: tuple[Tensor, Tensor] | None, timed: bool
) -> None:
    """Takes labels[netting set, path] back over a period of (discount, loss, expected, carry).

    `alive` is the share of the draws at its start and end. Without them the default is integrated out.
    """
    dispatch("roll_back", *labels.shape, alive is not None, timed, *period, *(alive or (labels, labels)), labels)


def tally(
    members: tuple[Tensor, Tensor],
    *,
    bounds: Tensor,
    discount: Tensor,
    mtm: Tensor,
    uncovered: Tensor,
    histogram: Tensor,
    sums: Tensor,
) -> None:
    """Adds a date's paths to histogram[client, bin], and to sums[client, 3, lane]: the MtM, and the discounted
    positive and negative exposures. Any lane may take any path.

    `members` is (starts, sets): a client's netting sets. bounds[client, 2] are the first bin's edge and its width.
    """
    dispatch("tally", len(sums), sums.shape[2], *members, bounds, discount, mtm, uncovered, histogram, sums)


def gaussian_terms(
    tables: tuple[Tensor, ...],
    *,
    rows: int,
    basis: Tensor,
    discount: Tensor,
    levels: Tensor,
    others: Tensor,
    mtm: Tensor,
    moments: Tensor | None = None,
) -> Tensor:
    """[rows, netting set, path]. xva/gaussian.py describes the tables and the result.

    moments[2, set with a minimum transfer, window, path] takes the mean and the variance of those sets' values.
    """
    out = mtm.new_empty(rows, *mtm.shape)
    moments = out[None, :0] if moments is None else moments
    dispatch("gaussian_terms", *mtm.shape, *tables, basis, discount, levels, others, mtm, moments, out)
    return out


def stuck_terms(
    members: Tensor,
    agreed: Tensor,
    tables: tuple[Tensor, Tensor, Tensor],
    *,
    discount: Tensor,
    levels: Tensor,
    held: Tensor,
    moments: Tensor,
    usual: Tensor,
) -> Tensor:
    """Returns [2, netting set, path], which xva/stuck_balance.py describes. It is 0 but for the sets in `members`.

    The `tables` are the first three of `gaussian_terms`, which gave the `moments` and the `usual` losses.
    """
    out = usual.new_zeros(2, *usual.shape[1:])
    dispatch("stuck_terms", *held.shape, members, agreed, *tables, discount, levels, held, moments, usual, out)
    return out
