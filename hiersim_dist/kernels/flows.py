"""Values a step's many flows at each path's own time, at a cost for a path that does not grow with the flows.

Both devices sort the paths by their times, and cut them into tiles. A flow counts alike on all the paths of a tile,
but for the one tile in which its moment falls. So flows are netted tile by tile, and valued singly only on their own.

A CPU passes through the tiles in turn (cpu/flows.py). A GPU takes them all at once, and nets by running sums.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from hiersim_dist.kernels.dispatch import dispatch
from hiersim_dist.kernels.launch import SparseRows

_LEAST_LANES = 16  # paths in a tile
_WHOLE_BITS = 60


class Flows(NamedTuple):
    """The tables of pricing/step_flows.py's Events, in the order of their moments."""

    moments: Tensor
    starting: Tensor
    currency: Tensor
    on_atoms: Tensor


def add_flows(amounts: SparseRows, flows: Flows, *, fraction: Tensor, atoms: Tensor, values: Tensor) -> None:
    """Adds to values[netting set, path] the flows that count at fraction[path], from atoms[currency x atom, path]."""
    add = add_on_tiles if atoms.is_cuda else _add_in_turn
    add(amounts, flows, fraction, atoms, values)


def weigh_flows(
    amounts: SparseRows, flows: Flows, *, parent: Tensor, fraction: Tensor, atoms: Tensor, weights: Tensor
) -> Tensor:
    """Returns [side, row, group]: each row's flows times weights[side, parent[row], path], summed over a group's paths.

    The groups are the rows of fraction[group, path in it].
    """
    weigh = weigh_on_tiles if atoms.is_cuda else _weigh_in_turn
    return weigh(amounts, flows, parent, fraction, atoms, weights)


def _add_in_turn(amounts: SparseRows, flows: Flows, fraction: Tensor, atoms: Tensor, values: Tensor) -> None:
    fraction, order = fraction.sort()
    rank = torch.empty_like(order).index_put_((order,), torch.arange(len(order)))
    matrix = amounts.starts, amounts.columns, amounts.weights
    dispatch("flows_in_step", *values.shape, *matrix, *flows, fraction, rank, atoms.index_select(1, order), values)


def _weigh_in_turn(
    amounts: SparseRows, flows: Flows, parent: Tensor, fraction: Tensor, atoms: Tensor, weights: Tensor
) -> Tensor:
    groups, count = fraction.shape
    fraction, order = fraction.sort(stable=True)
    order += count * torch.arange(groups)[:, None]
    passed = torch.searchsorted(fraction, flows.moments.expand(groups, -1).contiguous(), out_int32=True).T.contiguous()
    owners, members = parent.sort(stable=True)
    rows = torch.searchsorted(owners, torch.arange(weights.shape[1] + 1)), members
    paths = passed, order, atoms.T.contiguous().index_select(0, order.flatten())
    matrix = amounts.starts, amounts.columns, amounts.weights
    out = torch.zeros(len(weights), len(parent), groups, dtype=torch.float64)
    for side, total in zip(weights, out):
        dispatch("weigh_flows", *side.shape, *rows, *matrix, *flows[1:], *paths, side, total)
    return out


@dataclass(frozen=True)
class _Tiles:
    """Each group's paths in the order of their times. Lanes beyond a group's last path have atoms of 0."""

    order: Tensor  # [group x tile x lane]: the path
    atoms: Tensor  # [currency x atom, group, tile, lane]
    tile_of: Tensor  # [group, flow]: the tile in which its moment falls
    # [group, flow, lane]: its value on the paths of that tile that come before its moment.
    # A flow that starts then has this negated, since its tile's netted weights count it on every path.
    on_own_tile: Tensor

    @classmethod
    def of(cls, flows: Flows, fraction: Tensor, atoms: Tensor) -> "_Tiles":
        """A tile has as many paths as there are atoms, so that its netted weights are no larger than its values."""
        (groups, count), lanes = fraction.shape, max(len(atoms), _LEAST_LANES)
        times, order = fraction.sort()
        if groups > 1:
            order += torch.arange(0, groups * count, count, device=order.device)[:, None]
        sorted_atoms = atoms.index_select(1, order.flatten()).unflatten(1, (groups, count))
        if missing := -count % lanes:
            times = pad(times, (0, missing), value=torch.inf)
            order, sorted_atoms = pad(order, (0, missing)), pad(sorted_atoms, (0, missing))
        times, sorted_atoms = times.unflatten(1, (-1, lanes)), sorted_atoms.unflatten(2, (-1, lanes))
        moments = flows.moments.expand(groups, -1).contiguous()
        tile_of = torch.searchsorted(times[:, :-1, -1].contiguous(), moments, out_int32=True)
        on_own_tile = atoms.new_empty(groups, len(flows.moments), lanes)
        dispatch("flows_on_tiles", groups, on_own_tile[0].numel(), *flows, tile_of, times, sorted_atoms, on_own_tile)
        return cls(order.flatten(), sorted_atoms, tile_of, on_own_tile)


def _entries(amounts: SparseRows) -> tuple[Tensor, Tensor, Tensor]:
    """Returns each entry's row, column and amount."""
    entries = torch.arange(len(amounts.columns), device=amounts.starts.device)
    rows = torch.searchsorted(amounts.starts[1:], entries, right=True, out_int32=True)
    return rows, amounts.columns, amounts.weights


def _whole_number_scale(entries: tuple[Tensor, Tensor, Tensor], flows: Flows, sets: int) -> Tensor:
    """Returns [netting set]: a power of 2 by which its weights become whole numbers whose sums fit in 64 bits.

    Notionals nearly cancel in the netted weights. Whole numbers add up exactly, and in any order of the threads.
    """
    rows, _, amounts = entries
    gross = amounts.new_zeros(sets).index_add_(0, rows, amounts.abs()).mul_(flows.on_atoms.abs().max())
    return (_WHOLE_BITS - gross.log2_().ceil_()).clamp_max_(_WHOLE_BITS + 40).exp2_()


def add_on_tiles(amounts: SparseRows, flows: Flows, fraction: Tensor, atoms: Tensor, values: Tensor) -> None:
    """Does `add_flows` as a GPU does it. Each row's entries must be in the order of their flows."""
    tiles, sets = _Tiles.of(flows, fraction[None], atoms), len(values)
    entries = _entries(amounts)
    scale = _whole_number_scale(entries, flows, sets)
    # How the netted weights change from tile to tile, and a 0 followed by the number of entries by set and tile.
    changes = atoms.new_zeros(tiles.atoms.shape[2], sets, len(atoms), dtype=torch.int64)
    counts = amounts.columns.new_zeros(1 + sets * len(changes))
    dispatch("net_on_tiles", 1, len(amounts.columns), *entries, *flows[1:], tiles.tile_of[0], scale, counts, changes)
    weights = changes.cumsum_(0) / scale[:, None]
    del changes
    netted = torch.bmm(weights, tiles.atoms[:, 0].transpose(0, 1))
    singles = counts.cumsum_(0), amounts.columns, amounts.weights, tiles.on_own_tile[0]
    dispatch("add_from_tiles", *values.shape, *singles, tiles.order, netted, values)


def weigh_on_tiles(
    amounts: SparseRows, flows: Flows, parent: Tensor, fraction: Tensor, atoms: Tensor, weights: Tensor
) -> Tensor:
    """Does `weigh_flows` as a GPU does it."""
    tiles = _Tiles.of(flows, fraction, atoms)
    groups, count, lanes = tiles.atoms.shape[1:]
    weights = weights.index_select(2, tiles.order).unflatten(2, (groups, count, lanes))
    by_tile = weights.view(-1, groups * count, lanes).transpose(0, 1)
    sums = torch.bmm(by_tile, tiles.atoms.flatten(1, 2).permute(1, 2, 0))
    sums = sums.view(groups, count, *weights.shape[:2], len(atoms)).cumsum_(1)  # over the paths up to each tile's end
    out = atoms.new_zeros(len(weights), len(parent), groups)
    tables = *_entries(amounts), parent, *flows[1:], tiles.tile_of, tiles.on_own_tile
    dispatch("weigh_on_tiles", groups, len(amounts.columns), *tables, weights, sums, out)
    return out
