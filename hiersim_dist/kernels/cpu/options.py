"""CPU loops for rate options. kernels/options.py gives their tables."""

from typing import Any

import numpy as np

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import kernel, widest_vectors
from hiersim_dist.kernels.options import black_share, located, small_expm1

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
    widest_vectors()
    gain, bond = np.empty(out.shape[1], np.float32), np.empty(out.shape[1], np.float32)
    for row in range(first, last):
        value, e, own, reach = out[row], currency[row], terms[row], abs(terms[row, 1])
        x, left, spot, lead, constant = variables[0, e], variance[e], fx[e], exponents[row, 0], level[row]
        for p in range(len(value)):
            value[p] = constant + lead * x[p]
        for variable in range(1, exponents.shape[1]):
            weight, other = exponents[row, variable], variables[variable, e]
            reach += abs(weight)
            for p in range(len(value) if weight != 0 else 0):
                value[p] += weight * other[p]
        amount, on_rate, on_variance, side, opens, closes = own[0], own[1], own[2], own[3], own[4], own[5]
        if abs(constant) + _WIDEST_RATE * (reach + abs(lead)) < 0.5:
            for p in range(len(value)):
                gain[p], bond[p] = small_expm1(value[p]), small_expm1(on_rate * x[p] + on_variance * left[p])
        else:
            for p in range(len(value)):
                gain[p], bond[p] = ar.expm1(value[p]), ar.expm1(on_rate * x[p] + on_variance * left[p])
        start, pace, c0, c1, c2, c3 = own[6], own[7], own[8], own[9], own[10], own[11]
        for p in range(len(value) if c0 > 0 else 0):
            u = (fraction[p] - start) * pace
            gain[p] = side * black_share(value[p], gain[p], c0 + u * (c1 + u * (c2 + u * c3)), side)
        for p in range(len(value)):
            found = ar.positive_part(side * gain[p]) * (amount + amount * bond[p]) * spot[p]
            value[p] = found if (fraction[p] >= opens) & (fraction[p] < closes) else ar.f32(0)
