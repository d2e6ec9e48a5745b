"""CPU loops for adding options to their netting sets. kernels/option_sums.py describes their arguments."""

from typing import Any

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import kernel, widest_vectors
from hiersim_dist.kernels.cpu.rows import aligned
from hiersim_dist.kernels.formulas import fx_options as formulas

Array = Any


@kernel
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
    widest_vectors()
    parts, is_split = aligned(2, out.shape[3]), out.shape[2] > 1
    of_asset, of_cash = parts[0], parts[1]
    for s in range(first, last):
        for option in range(starts[s], starts[s + 1]):
            a, c, contract = currencies[option, 0], currencies[option, 1], formulas.terms_of(terms, option)
            asset_fx, asset_rate, asset_variance = log_fx[a], rate[a], variance[a]
            cash_fx, cash_rate, cash_variance = log_fx[c], rate[c], variance[c]
            for p in range(len(of_asset)):
                asset = asset_fx[p], asset_rate[p], asset_variance[p]
                cash = cash_fx[p], cash_rate[p], cash_variance[p]
                of_asset[p], of_cash[p] = formulas.black_parts(contract, asset, cash, fraction[p], is_inside)
            for view in range(len(out)):
                notional = notionals[view, option]
                in_asset, in_cash = out[view, s, a * is_split], out[view, s, c * is_split]
                if is_split:
                    for p in range(len(of_asset)):
                        in_asset[p] += notional * of_asset[p]
                        in_cash[p] += notional * of_cash[p]
                else:
                    for p in range(len(of_asset)):
                        in_asset[p] += notional * (of_asset[p] + of_cash[p])


@kernel
def add_rows(first: int, last: int, starts: Array, columns: Array, rows: Array, out: Array) -> None:
    widest_vectors()
    for view in range(len(out)):
        for owner in range(first, last):
            total = out[view, owner]
            for entry in range(starts[owner], starts[owner + 1]):
                row = rows[view, columns[entry]]
                for p in range(len(total)):
                    total[p] += row[p]


@kernel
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
    widest_vectors()
    for row in range(first, last):
        times, latest = exercised[option[row]], deadline[row, 0]
        for view in range(len(out)):
            value = out[view, row]
            for p in range(len(value)):
                is_held = (times[p] <= latest) & ((length == 0) | (times[p] <= start + fraction[p] * length))
                value[p] = value[p] if is_held else ar.f32(0)
