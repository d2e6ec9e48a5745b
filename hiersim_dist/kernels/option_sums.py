"""The kernels that add options to their netting sets, as functions of tensors. One launch serves every view."""

import numpy as np
from torch import Tensor

from hiersim_dist.kernels.dispatch import dispatch
from hiersim_dist.kernels.launch import SparseRows


def add_fx_options(
    tables: tuple[Tensor, Tensor, Tensor, Tensor],
    *,
    log_fx: Tensor,
    rate: Tensor,
    fraction: Tensor | None,
    variance: Tensor | None,
    values: Tensor,
) -> None:
    """Adds the options to values[view, netting set, currency, path]. With one currency there, it takes all.

    The tables are each set's first option, currencies[option, 2], terms[option, 8] and notionals[view, option].
    `fraction` and `variance` are given inside a step.
    """
    inside = (np.float32(0), rate[0]) if fraction is None else (np.float32(1), fraction)
    market = log_fx, rate, rate if variance is None else variance
    dispatch("add_fx_options", values.shape[1], values.shape[3], *tables, *inside, *market, values)


def add_rows(owners: SparseRows, rows: Tensor, values: Tensor) -> None:
    """Adds to values[view, owner, path] each of the rows[view, row, path] that the owner has an entry for."""
    dispatch("add_rows", *values.shape[1:], owners.starts, owners.columns, rows, values)


def keep_exercised(
    option: Tensor,
    deadline: Tensor,
    *,
    start: float,
    length: float,
    fraction: Tensor | None,
    exercised: Tensor,
    values: Tensor,
) -> None:
    """Sets values[view, row, path] to 0 unless exercised[option[row], path] is at most deadline[row, 0].

    Inside a step, the exercise must also come by the path's own time, which is start + fraction x length.
    """
    step = (np.float32(0), exercised[0]) if fraction is None else (np.float32(length), fraction)
    dispatch("keep_exercised", *values.shape[1:], option, deadline, np.float32(start), *step, exercised, values)
