"""CPU loops for a step's flows on paths that are sorted into tiles. kernels/flows.py describes their arguments."""

from typing import Any

import numpy as np

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.compile import kernel

Array = Any


@kernel
def flows_on_tiles(
    first: int,
    last: int,
    moments: Array,
    starting: Array,
    currency: Array,
    on_atoms: Array,
    tile_of: Array,
    times: Array,
    atoms: Array,
    out: Array,
) -> None:
    each = on_atoms.shape[1]
    for group in range(first, last):
        for flow, lane in np.ndindex(len(moments), times.shape[2]):
            tile, value = tile_of[group, flow], ar.f32(0)
            for atom in range(each if times[group, tile, lane] < moments[flow] else 0):
                value += on_atoms[flow, atom] * atoms[each * currency[flow] + atom, group, tile, lane]
            out[group, flow, lane] = -value if starting[flow] else value


@kernel
def net_on_tiles(
    first: int,
    last: int,
    rows: Array,
    columns: Array,
    amounts: Array,
    starting: Array,
    currency: Array,
    on_atoms: Array,
    tile_of: Array,
    scale: Array,
    counts: Array,
    out: Array,
) -> None:
    each = on_atoms.shape[1]
    for entry in range(len(rows)):
        s, flow = rows[entry], columns[entry]
        counts[1 + s * len(out) + tile_of[flow]] += 1
        for atom in range(each):
            weight = np.int64(amounts[entry] * on_atoms[flow, atom] * scale[s])
            column = each * currency[flow] + atom
            if starting[flow]:
                out[tile_of[flow], s, column] += weight
            elif tile_of[flow] > 0:
                out[0, s, column] += weight
                out[tile_of[flow], s, column] -= weight


@kernel
def add_from_tiles(
    first: int,
    last: int,
    starts: Array,
    columns: Array,
    amounts: Array,
    on_own_tile: Array,
    order: Array,
    netted: Array,
    out: Array,
) -> None:
    tiles, _, lanes = netted.shape
    for s in range(first, last):
        for place in range(out.shape[1]):
            tile, lane = divmod(place, lanes)
            value = netted[tile, s, lane]
            for entry in range(starts[s * tiles + tile], starts[s * tiles + tile + 1]):
                value += amounts[entry] * on_own_tile[columns[entry], lane]
            out[s, order[place]] += value


@kernel
def weigh_on_tiles(
    first: int,
    last: int,
    rows: Array,
    columns: Array,
    amounts: Array,
    parent: Array,
    starting: Array,
    currency: Array,
    on_atoms: Array,
    tile_of: Array,
    on_own_tile: Array,
    weights: Array,
    sums: Array,
    out: Array,
) -> None:
    each = on_atoms.shape[1]
    for group in range(first, last):
        for entry, side in np.ndindex(len(rows), len(out)):
            s, flow = parent[rows[entry]], columns[entry]
            tile, value = tile_of[group, flow], ar.f32(0)
            for lane in range(weights.shape[4]):
                value += weights[side, s, group, tile, lane] * on_own_tile[group, flow, lane]
            for atom in range(each):
                running = sums[group, :, side, s, each * currency[flow] + atom]
                before = running[tile - 1] if tile > 0 else ar.f32(0)
                value += on_atoms[flow, atom] * (running[-1] - before if starting[flow] else before)
            out[side, rows[entry], group] += amounts[entry] * value
