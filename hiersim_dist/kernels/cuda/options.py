"""CUDA loops for rate options. kernels/options.py gives their tables."""

from typing import Any

from numba import cuda

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.options import black_share, deviation_of, located

Array = Any


@cuda.jit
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
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p >= out.shape[1]:
        return
    e, option, found = sources[row, 0], sources[row, 1], ar.f32(0)
    if terms[row, 4] <= fraction[p] < terms[row, 5] and (option < 0 or exercised[option, p] > terms[row, 6]):
        node, beyond = located((rates[e, p] - terms[row, 0]) * terms[row, 1], ar.f32(tables.shape[2] - 2))
        time, later = located((fraction[p] - terms[row, 2]) * terms[row, 3], ar.f32(max(tables.shape[1] - 2, 0)))
        for k in range(min(tables.shape[1], 2)):
            own = tables[row, time + k, node] + beyond * (tables[row, time + k, node + 1] - tables[row, time + k, node])
            found = found + later * (own - found) if k else own
    out[row, p] = found * fx[e, p]


@cuda.jit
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
    p, row = cuda.grid(1), first + cuda.blockIdx.y
    if p >= out.shape[1]:
        return
    e, moneyness, found = currency[row], level[row], ar.f32(0)
    if terms[row, 4] <= fraction[p] < terms[row, 5]:
        for variable in range(exponents.shape[1]):
            moneyness += exponents[row, variable] * variables[variable, e, p]
        u = (fraction[p] - terms[row, 6]) * terms[row, 7]
        left = terms[row, 8] + u * (terms[row, 9] + u * (terms[row, 10] + u * terms[row, 11]))
        bond = ar.exp(terms[row, 1] * variables[0, e, p] + terms[row, 2] * variance[e, p])
        deviation, inverse = deviation_of(left)
        share = black_share(moneyness, ar.expm1(moneyness), deviation, inverse, terms[row, 3])
        found = share * terms[row, 0] * fx[e, p] * bond
    out[row, p] = found
