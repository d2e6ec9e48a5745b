"""CUDA loops for adding options to their netting sets. kernels/option_sums.py describes their arguments."""

from typing import Any

from numba import cuda

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.formulas import fx_options as formulas

Array = Any


@cuda.jit
def add_fx_options(
    first: int,
    last: int,
    starts: Array,
    currencies: Array,
    terms: Array,
    notionals: Array,
    is_inside: float,
    fraction: Array,
    log_fx: Array,
    rate: Array,
    variance: Array,
    out: Array,
) -> None:
    p, s = cuda.grid(1), first + cuda.blockIdx.y
    if p >= out.shape[3]:
        return
    for option in range(starts[s], starts[s + 1]):
        a, c = currencies[option, 0], currencies[option, 1]
        asset, cash = (log_fx[a, p], rate[a, p], variance[a, p]), (log_fx[c, p], rate[c, p], variance[c, p])
        of_asset, of_cash = formulas.black_parts(formulas.terms_of(terms, option), asset, cash, fraction[p], is_inside)
        for view in range(out.shape[0]):
            if out.shape[2] > 1:
                out[view, s, a, p] += notionals[view, option] * of_asset
                out[view, s, c, p] += notionals[view, option] * of_cash
            else:
                out[view, s, 0, p] += notionals[view, option] * (of_asset + of_cash)


@cuda.jit
def add_rows(first: int, last: int, starts: Array, columns: Array, rows: Array, out: Array) -> None:
    p, owner = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[2] and starts[owner] < starts[owner + 1]:
        for view in range(out.shape[0]):
            total = out[view, owner, p]
            for entry in range(starts[owner], starts[owner + 1]):
                total += rows[view, columns[entry], p]
            out[view, owner, p] = total


@cuda.jit
def keep_exercised(
    first: int,
    last: int,
    option: Array,
    deadline: Array,
    start: float,
    length: float,
    fraction: Array,
    exercised: Array,
    out: Array,
) -> None:
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p < out.shape[2]:
        time = exercised[option[row], p]
        if time > deadline[row, 0] or (length > ar.f32(0) and time > start + fraction[p] * length):
            for view in range(out.shape[0]):
                out[view, row, p] = ar.f32(0)
