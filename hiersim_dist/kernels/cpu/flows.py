"""The value of many flows that each start or stop counting inside a step, at each path's own time.

Paths are taken in the order of their times, a tile at a time. The flows that count on a whole tile stand netted in
weights on a few atoms, which change as the tiles go by. Only those whose moment falls within a tile are valued singly.
"""

from typing import Any

import numpy as np

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import helper, kernel, widest_vectors
from hiersim_dist.kernels.cpu.lanes import LANES, add_product, running_sums
from hiersim_dist.kernels.cpu.rows import aligned, copy, fill

Array = Any
TILE = 128
_FLOWS_AT_ONCE = 512


@helper
def _add_row(total: Array, row: int, start: int, source: Array, source_row: int, weight: float) -> None:
    """Unsigned indices and no slices, as it is called for every amount."""
    widest_vectors()
    r, s, q = np.uint64(row), np.uint64(start), np.uint64(source_row)
    for p in range(source.shape[1]):
        total[r, s + np.uint64(p)] += weight * source[q, p]


@helper
def _net(exact: Array, weights: Array, row: int, start: int, on_atoms: Array, flow: int, amount: float) -> None:
    """Adds a flow to a set's weights. Notionals nearly cancel in them, so their running sum is kept in float64."""
    widest_vectors()
    r, s, f = np.uint64(row), np.uint64(start), np.uint64(flow)
    for atom in range(on_atoms.shape[1]):
        total = exact[r, s + np.uint64(atom)] + amount * on_atoms[f, atom]
        exact[r, s + np.uint64(atom)] = total
        weights[r, s + np.uint64(atom)] = total


@kernel
def flows_in_step(
    first: int,
    last: int,
    starts: Array,
    columns: Array,
    amounts: Array,
    moments: Array,
    starting: Array,
    currency: Array,
    on_atoms: Array,
    fraction: Array,
    rank: Array,
    atoms: Array,
    out: Array,
) -> None:
    """Adds to out[netting set, path] the amounts[set, flow], in compressed rows, times on_atoms[flow] . atoms.

    Flows are in the order of their `moments`, and count from then if `starting`, or else until then. `fraction` and
    atoms[currency x atom, path] are in the order of the paths' times, in which each path has its `rank`.
    """
    widest_vectors()
    each, paths = on_atoms.shape[1], len(fraction)
    weights, cursor = aligned(last - first, len(atoms)), starts[first:last].copy()
    exact = np.zeros(weights.shape)
    for s in range(first, last):
        for entry in range(starts[s], starts[s + 1]):
            if not starting[columns[entry]]:
                flow = columns[entry]
                _net(exact, weights, s - first, each * currency[flow], on_atoms, flow, amounts[entry])
    values = aligned(-(-paths // TILE), (last - first) * TILE).reshape(-1, last - first, TILE)
    tile, times = aligned(len(atoms), TILE), np.zeros(TILE, np.float32)
    changes, netted, done = aligned(_FLOWS_AT_ONCE, TILE), aligned(last - first, TILE), 0
    for number, start in enumerate(range(0, paths, TILE)):
        count = min(TILE, paths - start)
        for row in range(len(atoms)):
            copy(atoms[row, start:], tile[row])
        copy(fraction[start:], times)
        singles = values[number]
        passed = np.searchsorted(moments, times[count - 1], side="right")
        for low in range(done, passed, _FLOWS_AT_ONCE):
            high = min(low + _FLOWS_AT_ONCE, passed)
            for flow in range(low, high):
                change, moment = changes[flow - low], moments[flow]
                fill(change, 0.0)
                for atom in range(each):
                    _add_row(changes, flow - low, 0, tile, each * currency[flow] + atom, on_atoms[flow, atom])
                for p in range(TILE):
                    change[p] = change[p] if times[p] < moment else ar.f32(0)
            for s in range(last - first):
                entry = cursor[s]
                while entry < starts[first + s + 1] and columns[entry] < high:
                    flow = columns[entry]
                    amount = amounts[entry] if starting[flow] else -amounts[entry]
                    _add_row(singles, s, 0, changes, flow - low, -amount)
                    _net(exact, weights, s, each * currency[flow], on_atoms, flow, amount)
                    entry += 1
                cursor[s] = entry
        # The weights are now those after the tile, so a set whose last flow has ended is worth exactly 0.
        np.dot(weights, tile, netted)
        for s in range(last - first):
            _add_row(singles, s, 0, netted, s, ar.f32(1))
        done = passed
    ordered = np.empty(len(values) * TILE, np.float32)
    for s in range(first, last):
        for number in range(len(values)):
            copy(values[number, s - first], ordered[number * TILE :])
        total = out[s]
        for p in range(paths):
            total[p] += ordered[np.uint64(rank[p])]


@helper
def _running_sums(weights: Array, near: Array, order: Array, atoms: Array, out: Array) -> None:
    """Each group's start from a row of zeros. The weights are read in no order, so they are first brought `near`."""
    copy(weights, near)
    groups, count = order.shape
    for g in range(groups):
        for low in range(0, count, TILE):
            own, rows, sums = order[g, low : low + TILE], atoms[g * count + low :], out[g * (count + 1) + low :]
            for column in range(0, atoms.shape[1], LANES):
                running_sums(near, own, rows, sums, column)


@kernel
def weigh_flows(
    first: int,
    last: int,
    first_member: Array,
    members: Array,
    starts: Array,
    columns: Array,
    amounts: Array,
    starting: Array,
    currency: Array,
    on_atoms: Array,
    passed: Array,
    order: Array,
    atoms: Array,
    weights: Array,
    out: Array,
) -> None:
    """out[row, group]: the row's flows, as `flows_in_step` values them, times its set's weights[set, path], summed
    over a group's paths. `members` are the sets' rows.

    order[group, k] is the k-th path in time, atoms[group x k, currency x atom] are its own, and passed[flow, group] is
    how many come before a flow's moment. So running sums serve all the flows, and no row is valued on any path.
    """
    widest_vectors()
    (groups, count), each = order.shape, on_atoms.shape[1]
    width = atoms.shape[1]
    sums, held, totals = aligned(groups * (count + 1), width), aligned(1, width)[0], aligned(groups, LANES)
    ones, near = np.ones(LANES, np.float32), np.empty(weights.shape[1], np.float32)
    for s in range(first, last):
        rows, is_summed = members[first_member[s] : first_member[s + 1]], False
        for row in rows:
            if starts[row] == starts[row + 1]:
                continue
            if not is_summed:
                _running_sums(weights[s], near, order, atoms, sums)
                is_summed = True
            for entry in range(starts[row], starts[row + 1]):
                flow = np.uint64(columns[np.uint64(entry)])
                amount, channel = amounts[np.uint64(entry)], each * currency[flow]
                for atom in range(0, each, LANES):
                    own, signed = np.int64(flow) * each + atom, -amount if starting[flow] else amount
                    if starting[flow]:  # it counts on all the paths, less those before its moment
                        add_product(held, channel + atom, on_atoms, own, ones, 0, amount)
                    for g in range(groups):
                        before = (g * (count + 1) + passed[flow, g]) * width + channel + atom
                        add_product(totals, g * LANES, on_atoms, own, sums, before, signed)
            for g in range(groups):
                for column in range(0, width, LANES):
                    add_product(totals, g * LANES, held, column, sums, (g * (count + 1) + count) * width + column, 1.0)
                total = 0.0
                for lane in range(LANES):
                    total, totals[g, lane] = total + totals[g, lane], 0.0
                out[row, g] += total
            fill(held, 0.0)
