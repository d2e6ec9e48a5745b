"""A whole walk to the horizon, for one tile of paths at a time, so that the tile stays in the cache.

It calls the same loops as xva/engine.py, in the same order, with no Python between them. xva/fused.py packs its tables.
"""

from typing import Any, NamedTuple

import numpy as np

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import helper, kernel, widest_vectors
from hiersim_dist.kernels.cpu import draws, losses, market
from hiersim_dist.kernels.cpu.cubes import Cubes, Exercises, decide, price
from hiersim_dist.kernels.cpu.rows import aligned, copy, fill

Array = Any
TILE = 512
STEP, BRIDGE, CREDIT_BRIDGE, MIX = range(4)  # a step's matrices
ONE = np.float32(1)


class Steps(NamedTuple):
    """The stepping rule. All its matrices are stacked in one, in compressed rows."""

    starts: Array
    columns: Array
    weights: Array
    first_row: Array  # [step, matrix]; -1 if it has none
    groups: Array  # [step, four normals]
    drift: Array  # [step, 2E]
    credit_terms: Array  # [step, credit, 4]
    hazard_drift: Array  # [step, credit]
    shift: Array  # [date, credit]
    lengths: Array
    substeps: int
    bridge: Array  # [step, currency, 6]; this and the next two are empty under `next_date`
    credit_cells: Array
    credit_vols: Array


class Paths(NamedTuple):
    """Where the paths begin, and their random numbers."""

    first_step: int
    origin: Array  # [path]: its column of the next four
    gaussian: Array
    history: Array  # [lag, then residual, currency, column]
    credit: Array  # [2, credit, column]: the level and the hazard
    exercised: Array
    lags: int
    signs: Array
    indices: Array
    neighbours: Array
    strata: int
    stream: int
    bridge_stream: int
    seed: int
    rows: Array  # this and the rest are those of the Sobol points; empty without
    scale: Array
    components: Array
    points: Array  # [factor x component, path]


class Sums(NamedTuple):
    """The arguments of `tally` by date. With no dates, no exposure is measured."""

    starts: Array
    sets: Array
    bounds: Array
    histogram: Array
    profile: Array  # float64 [date, client, 3]


@helper
def _product(
    steps: Steps, step: int, matrix: int, offset: Array, sign: float, z: Array, state: Array, out: Array
) -> None:
    starts = steps.starts[steps.first_row[step, matrix] :]
    market.affine(0, len(out), starts, steps.columns, steps.weights, offset, sign, z, state, out)


@helper
def _space(shape: tuple[int, ...]) -> Array:
    size = 1
    for length in shape:
        size *= length
    return aligned(1, size).reshape(shape)


@helper
def _copy_rows(source: Array, target: Array) -> None:
    for row in range(len(target)):
        copy(source[row], target[row])


@helper
def _price_date(
    cubes: Cubes, date: int, gaussian: Array, variables: Array, fx: Array, exercised: Array, space: Array, out: Array
) -> None:
    """Leaves the discount factor in the last row of `space`."""
    widest_vectors()
    _copy_rows(gaussian, variables[0])
    for e in range(len(fx)):
        logs, rate = gaussian[len(fx) + e], fx[e] if e else space[-1]
        for p in range(len(rate)):
            rate[p] = ar.exp(logs[p])
    fill(fx[0], 1.0)
    price(cubes, date, variables, fx, fx[0], exercised, space, out)


@helper
def _tally(sums: Sums, date: int, discount: Array, mtm: Array, found: Array) -> None:
    found[:] = 0
    losses.tally(
        0, len(found), sums.starts, sums.sets, sums.bounds[date], discount, mtm, mtm, sums.histogram[date], found
    )
    for client in range(len(found)):
        for k in range(3):
            sums.profile[date, client, k] += found[client, k, 0]


@helper
def _normals(steps: Steps, paths: Paths, start: int, changes: Array, out: Array) -> None:
    """Every step's pseudo-random normals e, and the `changes` s - U'e of simulation/sobol.py."""
    widest_vectors()
    indices, rows, nothing = paths.indices[start : start + out.shape[2]], paths.rows, paths.scale[:0]
    for row in range(len(changes)):
        copy(paths.points[row, start:], changes[row])
    for n in range(len(out)):
        step, z = paths.first_step + n, out[n]
        draws.normals(
            0,
            len(z) // 4,
            indices,
            step,
            paths.stream,
            paths.seed,
            steps.groups[step],
            rows[:0],
            nothing,
            nothing,
            changes,
            z,
        )
        for row in range(len(rows)):
            for k in range(0, rows[row, 1], 2):
                own, one, other = z[row], changes[rows[row, 0] + k], changes[rows[row, 0] + k + 1]
                on_one, on_other = (
                    paths.scale[row] * paths.components[n, k],
                    paths.scale[row] * paths.components[n, k + 1],
                )
                for p in range(len(own)):
                    one[p], other[p] = one[p] - on_one * own[p], other[p] - on_other * own[p]


@kernel
def walk(
    first: int,
    last: int,
    steps: Steps,
    dates: Cubes,
    inside: Cubes,
    exercises: Exercises,
    widest: int,
    paths: Paths,
    sums: Sums,
    defaulters: Array,
    severity: Array,
    by_intensity: bool,
    noise: Array,
    out: Array,
) -> None:
    """Tiles [first, last). Adds each path's expected loss, under each of its signs, to out[side, netting set, path].

    `noise` has room for a tile's normals of every step, and no plan has more than `widest` rows.
    """
    widest_vectors()
    rows, credits, (sides, sets), twins = len(paths.gaussian), paths.credit.shape[1], severity.shape, len(paths.signs)
    currencies, remaining, lags = rows // 2, len(steps.lengths) - paths.first_step, paths.lags
    within_step, measures, residuals = len(steps.bridge) > 0, len(sums.profile) > 0, len(paths.history) - paths.lags
    prices_dates, own_rows, nothing = measures or not within_step, steps.substeps * credits, paths.scale[:0]
    zeros, found = np.zeros(max(own_rows, rows), np.float32), np.zeros((len(sums.starts) - 1, 3, 1), np.float32)
    for start in range(first * TILE, last * TILE, TILE):
        n = min(TILE, len(paths.indices) - start)
        normals = noise[: remaining * 4 * steps.groups.shape[1] * n].reshape(remaining, 4 * steps.groups.shape[1], n)
        changes, space = _space((len(paths.points), n)), _space((widest + 1, n))
        # By twin, and by whether the date is even or odd.
        gaussian, credit = _space((twins, 2, rows, n)), _space((twins, 2, 2, credits, n))
        mtm, future = _space((twins, 2, sets, n)), _space((twins, sides, 2, sets, n))
        variables = _space((twins, 3 + len(paths.history), currencies, n))
        fx, bridged = _space((currencies, n)), _space((4, currencies, n))
        bridge_normals, residual = _space((-(-rows // 4) * 4, n)), _space((rows, n))
        credit_residual, mixed = _space((credits, n)), _space((own_rows, n))
        fraction, discount = _space((1, n)), aligned(1, n)[0]
        values, period = _space((sets, n)), _space((3, sets, n))
        indices, exercised = paths.indices[start : start + n], _space((twins, len(paths.exercised), n))
        _normals(steps, paths, start, changes, normals)
        for twin in range(twins):
            for p in range(n):
                column = paths.origin[start + p]
                for row in range(rows):
                    gaussian[twin, 0, row, p] = paths.gaussian[row, column]
                for option in range(len(paths.exercised)):
                    exercised[twin, option, p] = paths.exercised[option, column]
                for c in range(credits):
                    credit[twin, 0, 0, c, p], credit[twin, 0, 1, c, p] = (
                        paths.credit[0, c, column],
                        paths.credit[1, c, column],
                    )
                for row in range(len(paths.history)):
                    for e in range(currencies):
                        variables[twin, 3 + row, e, p] = paths.history[row, e, column]
            future[twin, :, 1] = 1
            _copy_rows(gaussian[twin, 0], variables[twin, 2])
            if prices_dates:
                _price_date(
                    dates,
                    paths.first_step,
                    gaussian[twin, 0],
                    variables[twin],
                    fx,
                    exercised[twin],
                    space,
                    mtm[twin, 0],
                )
            if measures:
                _tally(sums, paths.first_step, space[-1], mtm[twin, 0], found)
        for step in range(paths.first_step, len(steps.lengths)):
            now, z, length = (step - paths.first_step) % 2, normals[step - paths.first_step], steps.lengths[step]
            for row in range(len(paths.rows)):
                draws.add_leading(
                    paths.rows[row], paths.scale[row], paths.components[step - paths.first_step], changes, 0, z[row]
                )
            z = z[: own_rows + rows]
            if within_step or residuals or exercises.first[step + 1] > exercises.first[step]:
                draws.normals(
                    0, len(bridge_normals) // 4, indices, step, paths.bridge_stream, paths.seed,
                    indices[:0], paths.rows[:0], nothing, nothing, changes, bridge_normals,
                )  # fmt: skip
                _product(steps, step, BRIDGE, zeros, ONE, bridge_normals, z, residual)
            if within_step:
                neighbours = paths.neighbours[start : start + n]
                draws.fractions(0, 1, neighbours, paths.strata, step, paths.bridge_stream, paths.seed, fraction)
            is_correlated = (steps.first_row[step, CREDIT_BRIDGE] >= 0) & within_step
            with_market = credit_residual[: credits * is_correlated]
            _product(steps, step, CREDIT_BRIDGE, zeros, ONE, bridge_normals, z, with_market)
            is_mixed = steps.first_row[step, MIX] >= 0
            if is_mixed:
                _product(steps, step, MIX, zeros, ONE, z, z, mixed)
            for twin in range(twins):
                sign, known = paths.signs[twin], variables[twin]
                before, after, was, will = (
                    gaussian[twin, now],
                    gaussian[twin, 1 - now],
                    credit[twin, now],
                    credit[twin, 1 - now],
                )
                _product(steps, step, STEP, steps.drift[step], sign, z, before, after)
                decide(exercises, step, sign, before, after, residual, exercised[twin])
                shocks = mixed if is_mixed else z[:own_rows]
                market.credit(
                    0, credits, steps.credit_terms[step], steps.hazard_drift[step], sign, shocks, was[0], was[1], will
                )
                for row in range(len(known) - 1, 2, -1):
                    if row == 3 + lags:
                        for e in range(currencies):
                            newest, given = known[row, e], residual[e]
                            for p in range(n):
                                newest[p] = sign * given[p]
                    else:
                        _copy_rows(known[row - 1], known[row])
                _copy_rows(after, known[2])
                logs, later_logs = before[currencies], after[currencies]
                for p in range(n):
                    discount[p] = ar.exp(later_logs[p] - logs[p])
                if prices_dates:
                    _price_date(dates, step + 1, after, known, fx, exercised[twin], space, mtm[twin, 1 - now])
                if measures:
                    _tally(sums, step + 1, space[-1], mtm[twin, 1 - now], found)
                if within_step:
                    market.bridge(
                        0, currencies, steps.bridge[step], sign, fraction[0], before, after, residual, bridged
                    )
                    _copy_rows(bridged[0], known[0])
                    _copy_rows(bridged[1], known[1])
                    price(inside, step, known, bridged[3], fraction[0], exercised[twin], space, values)
                for side in range(sides):
                    if within_step:
                        losses.default_loss(
                            0, sets, defaulters[side], severity[side], length, sign, steps.credit_cells[step],
                            steps.credit_vols, fraction[0], discount, was[0], will[0], was[1], will[1],
                            with_market, values, period,
                        )  # fmt: skip
                    else:
                        losses.next_date_loss(
                            0, sets, defaulters[side], severity[side], by_intensity, length, steps.shift[step],
                            discount, was[0], was[1], will[1], mtm[twin, now], mtm[twin, 1 - now], period,
                        )  # fmt: skip
                    losses.accumulate(0, sets, period[1], period[2], future[twin, side])
        for twin in range(twins):
            for side in range(sides):
                for s in range(sets):
                    total, own = out[side, s, start:], future[twin, side, 0, s]
                    for p in range(n):
                        total[p] += own[p]
