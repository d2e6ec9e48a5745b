"""CPU loops for rate options. kernels/options.py gives their tables."""

from typing import Any

import numpy as np

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import helper, kernel, widest_vectors
from hiersim_dist.kernels.cpu.rows import aligned, fill
from hiersim_dist.kernels.options import black_share, deviation_of, located, small_expm1

Array = Any
_WIDEST_RATE = 0.2


@kernel
def table_values(
    first: int,
    last: int,
    sources: Array,
    terms: Array,
    tables: Array,
    fraction: Array,
    exercised: Array,
    rates: Array,
    fx: Array,
    out: Array,
) -> None:
    widest_vectors()
    times, nodes, paths = tables.shape[1], tables.shape[2], out.shape[1]
    index, beyond, later = np.empty(paths, np.uint32), np.empty(paths, np.float32), np.empty(paths, np.float32)
    one, next_time = np.uint64(1), np.uint64(nodes)
    for row in range(first, last):
        value, x, spot, table = out[row], rates[sources[row, 0]], fx[sources[row, 0]], tables[row].ravel()
        origin, scale, start, pace = terms[row, 0], terms[row, 1], terms[row, 2], terms[row, 3]
        for p in range(paths):
            node, beyond[p] = located((x[p] - origin) * scale, ar.f32(nodes - 2))
            time, later[p] = located((fraction[p] - start) * pace, ar.f32(max(times - 2, 0)))
            index[p] = node + time * ar.i32(nodes)
        for p in range(paths):
            i = np.uint64(index[p])
            found = table[i] + beyond[p] * (table[i + one] - table[i])
            if times > 1:
                i += next_time
                found += later[p] * (table[i] + beyond[p] * (table[i + one] - table[i]) - found)
            value[p] = found
        opens, closes, gate = terms[row, 4], terms[row, 5], terms[row, 6]
        for p in range(paths):
            value[p] = value[p] * spot[p] if (fraction[p] >= opens) & (fraction[p] < closes) else ar.f32(0)
        if sources[row, 1] >= 0:
            ended = exercised[sources[row, 1]]
            for p in range(paths):
                value[p] = value[p] if ended[p] > gate else ar.f32(0)


@helper
def _is_alike(currency: Array, exponents: Array, terms: Array, row: int) -> bool:
    """Whether it differs from the row before only in its strike, amount and side."""
    found = currency[row] == currency[row - 1]
    for k in range(exponents.shape[1]):
        found &= exponents[row, k] == exponents[row - 1, k]
    for k in range(1, terms.shape[1]):
        found &= (k == 3) | (terms[row, k] == terms[row - 1, k])
    return found  # type: ignore[no-any-return]


@helper
def _shared(
    e: int, exponents: Array, terms: Array, fraction: Array, left: Array, variables: Array, spot: Array, out: Array
) -> None:
    """The log growth's random part and its expm1, the value of a unit that is paid, the deviation and its inverse."""
    widest_vectors()
    logs, gain, unit, deviation, inverse = out[0], out[1], out[2], out[3], out[4]
    x, lead, on_rate, on_variance, opens, closes = variables[0, e], exponents[0], terms[1], terms[2], terms[4], terms[5]
    reach = abs(lead) + abs(on_rate)
    for p in range(len(logs)):
        logs[p] = lead * x[p]
    for variable in range(1, len(exponents)):
        weight, other = exponents[variable], variables[variable, e]
        reach += abs(weight)
        for p in range(len(logs) if weight != 0 else 0):
            logs[p] += weight * other[p]
    if _WIDEST_RATE * reach < 0.5:
        for p in range(len(logs)):
            gain[p], unit[p] = small_expm1(logs[p]), small_expm1(on_rate * x[p] + on_variance * left[p])
    else:
        for p in range(len(logs)):
            gain[p], unit[p] = ar.expm1(logs[p]), ar.expm1(on_rate * x[p] + on_variance * left[p])
    for p in range(len(logs)):
        unit[p] = spot[p] + spot[p] * unit[p] if (fraction[p] >= opens) & (fraction[p] < closes) else ar.f32(0)
    start, pace, c0, c1, c2, c3 = terms[6], terms[7], terms[8], terms[9], terms[10], terms[11]
    for p in range(len(logs) if c0 > 0 else 0):
        u = min(ar.positive_part((fraction[p] - start) * pace), ar.f32(1))
        deviation[p], inverse[p] = deviation_of(c0 + u * (c1 + u * (c2 + u * c3)))


@helper
def add_caplets(
    first: int,
    last: int,
    currency: Array,
    level: Array,
    exponents: Array,
    terms: Array,
    fraction: Array,
    variance: Array,
    variables: Array,
    fx: Array,
    owners: Array,
    out: Array,
) -> None:
    """Each to its owner's row."""
    widest_vectors()
    shared = aligned(5, out.shape[1])
    logs, gain, unit, deviation, inverse = shared[0], shared[1], shared[2], shared[3], shared[4]
    for row in range(first, last):
        value, e, constant, amount, side = out[owners[row]], currency[row], level[row], terms[row, 0], terms[row, 3]
        if row == first or not _is_alike(currency, exponents, terms, row):
            _shared(e, exponents[row], terms[row], fraction, variance[e], variables, fx[e], shared)
        known, scale = ar.expm1(constant), ar.exp(constant)
        if terms[row, 8] > 0:
            for p in range(len(value)):
                share = black_share(constant + logs[p], known + scale * gain[p], deviation[p], inverse[p], side)
                value[p] += amount * share * unit[p]
        else:
            for p in range(len(value)):
                value[p] += amount * ar.positive_part(side * (known + scale * gain[p])) * unit[p]


@kernel
def caplet_values(
    first: int,
    last: int,
    currency: Array,
    level: Array,
    exponents: Array,
    terms: Array,
    fraction: Array,
    variance: Array,
    variables: Array,
    fx: Array,
    out: Array,
) -> None:
    for row in range(first, last):
        fill(out[row], 0.0)
    add_caplets(first, last, currency, level, exponents, terms, fraction, variance, variables, fx, np.arange(last), out)
