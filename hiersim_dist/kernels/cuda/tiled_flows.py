"""CUDA loops for a step's flows on paths that are sorted into tiles. kernels/flows.py describes their arguments."""

from typing import Any

import numpy as np
from numba import cuda

from hiersim_dist.kernels import arithmetic as ar

Array = Any


@cuda.jit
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
    thread, group = cuda.grid(1), first + cuda.blockIdx.y
    flow, lane = thread // times.shape[2], thread % times.shape[2]
    if flow < moments.shape[0]:
        each, tile, value = on_atoms.shape[1], tile_of[group, flow], ar.f32(0)
        if times[group, tile, lane] < moments[flow]:
            for atom in range(each):
                value += on_atoms[flow, atom] * atoms[each * currency[flow] + atom, group, tile, lane]
        out[group, flow, lane] = -value if starting[flow] else value


@cuda.jit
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
    entry = cuda.grid(1)
    if entry >= rows.shape[0]:
        return
    s, flow, each = rows[entry], columns[entry], on_atoms.shape[1]
    tile, first_column = tile_of[flow], each * currency[flow]
    cuda.atomic.add(counts, 1 + s * out.shape[0] + tile, 1)
    for atom in range(each):
        weight = np.int64(amounts[entry] * on_atoms[flow, atom] * scale[s])
        if starting[flow]:
            cuda.atomic.add(out, (tile, s, first_column + atom), weight)
        elif tile > 0:
            cuda.atomic.add(out, (0, s, first_column + atom), weight)
            cuda.atomic.add(out, (tile, s, first_column + atom), -weight)


@cuda.jit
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
    place, s = cuda.grid(1), first + cuda.blockIdx.y
    if place < out.shape[1]:
        tile, lane = place // netted.shape[2], place % netted.shape[2]
        value, cell = netted[tile, s, lane], s * netted.shape[0] + tile
        for entry in range(starts[cell], starts[cell + 1]):
            value += amounts[entry] * on_own_tile[columns[entry], lane]
        out[s, order[place]] += value


@cuda.jit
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
    entry, group = cuda.grid(1), first + cuda.blockIdx.y
    if entry >= rows.shape[0]:
        return
    s, flow, each = parent[rows[entry]], columns[entry], on_atoms.shape[1]
    tile, last_tile = tile_of[group, flow], sums.shape[1] - 1
    for side in range(out.shape[0]):
        value = ar.f32(0)
        for lane in range(weights.shape[4]):
            value += weights[side, s, group, tile, lane] * on_own_tile[group, flow, lane]
        for atom in range(each):
            column = each * currency[flow] + atom
            counted = sums[group, tile - 1, side, s, column] if tile > 0 else ar.f32(0)
            if starting[flow]:
                counted = sums[group, last_tile, side, s, column] - counted
            value += on_atoms[flow, atom] * counted
        cuda.atomic.add(out, (side, rows[entry], group), amounts[entry] * value)
