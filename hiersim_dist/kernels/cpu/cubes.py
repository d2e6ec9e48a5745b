"""The cube and the exercises for one tile of walk.py's paths. xva/fused_cubes.py packs their tables."""

from typing import Any, NamedTuple

import numpy as np

from hiersim_dist.kernels.compile import helper, widest_vectors
from hiersim_dist.kernels.cpu import market, options

Array = Any


class Linear(NamedTuple):
    """Linear plans, one after another. Their variables are the rate, its variance, the lags and the residuals."""

    first_row: Array  # [plan + 1]
    first_flow: Array  # [plan]: the first row that has a window
    first_weight: Array  # [plan + 1]
    currency: Array
    constant: Array
    exponents: Array
    windows: Array
    weights: Array  # each plan's [netting set, row], flattened


class Cubes(NamedTuple):
    """With the three parts of pricing/rate_options/parts.py, whose rows each have their netting set."""

    linear: Linear
    first_table: Array
    table_sets: Array
    sources: Array
    table_terms: Array
    tables: Array
    running: Linear
    caplet_sets: Array
    caplet_terms: Array
    entered: Linear
    first_swap: Array
    swap_owners: Array  # [row, 2]: the netting set and the option
    swap_times: Array  # [row, 3]: the deadline, and the start and length of the step


class Exercises(NamedTuple):
    """The tables of simulation/exercise.py."""

    first: Array  # [step + 1]
    terms: Array  # [decision, 8]
    option: Array
    currency: Array


@helper
def _linear(plans: Linear, plan: int, variables: Array, fx: Array, fraction: Array, space: Array, out: Array) -> None:
    low, flows, high = plans.first_row[plan], plans.first_flow[plan], plans.first_row[plan + 1]
    if low == high:
        out[:] = 0
        return
    rows, weights = space[: high - low], plans.weights[plans.first_weight[plan] : plans.first_weight[plan + 1]]
    market.atoms(0, len(rows), plans.currency[low:], plans.constant[low:], plans.exponents[low:], variables, fx, rows)
    market.keep_within(0, high - flows, plans.windows[flows:], fraction, rows[flows - low :])
    np.dot(weights.reshape(len(out), len(rows)), rows, out)


@helper
def _add_rows(rows: Array, sets: Array, out: Array) -> None:
    widest_vectors()
    for row in range(len(sets)):
        total, own = out[sets[row]], rows[row]
        for p in range(len(total)):
            total[p] += own[p]


@helper
def price(
    cubes: Cubes, plan: int, variables: Array, fx: Array, fraction: Array, exercised: Array, space: Array, out: Array
) -> None:
    """The last row of `space` is left alone."""
    widest_vectors()
    _linear(cubes.linear, plan, variables, fx, fraction, space, out)
    low, high = cubes.first_table[plan], cubes.first_table[plan + 1]
    if high > low:
        options.table_values(
            0, high - low, cubes.sources[low:], cubes.table_terms[low:], cubes.tables[low:], fraction, exercised,
            variables[0], fx, space,
        )  # fmt: skip
        _add_rows(space, cubes.table_sets[low:high], out)
    own = cubes.running
    low, high = own.first_row[plan], own.first_row[plan + 1]
    if high > low:
        options.add_caplets(
            0, high - low, own.currency[low:], own.constant[low:], own.exponents[low:], cubes.caplet_terms[low:],
            fraction, variables[1], variables, fx, cubes.caplet_sets[low:], out,
        )  # fmt: skip
    low, high = cubes.first_swap[plan], cubes.first_swap[plan + 1]
    _linear(cubes.entered, plan, variables, fx, fraction, space[high - low :], space[: high - low])
    for row in range(low, high):
        total, when, value = out[cubes.swap_owners[row, 0]], exercised[cubes.swap_owners[row, 1]], space[row - low]
        deadline, start, length = cubes.swap_times[row, 0], cubes.swap_times[row, 1], cubes.swap_times[row, 2]
        for p in range(len(total)):
            total[p] += value[p] if (when[p] <= deadline) & (when[p] <= start + length * fraction[p]) else np.float32(0)


@helper
def decide(
    rules: Exercises, step: int, sign: float, before: Array, after: Array, residual: Array, exercised: Array
) -> None:
    widest_vectors()
    for row in range(rules.first[step], rules.first[step + 1]):
        own, e, when = rules.terms[row], rules.currency[row], exercised[rules.option[row]]
        constant, on_before, on_after, on_residual, low, high = own[0], own[1], own[2], sign * own[3], own[4], own[5]
        first, last, strayed, is_outside, time = before[e], after[e], residual[e], own[6] > 0, own[7]
        for p in range(len(when)):
            rate = constant + on_before * first[p] + on_after * last[p] + on_residual * strayed[p]
            when[p] = time if (((rate > low) & (rate < high)) != is_outside) & (time < when[p]) else when[p]
