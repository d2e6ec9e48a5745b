"""Default draws as events, and the distinct default states that they pass through.

Draws of one path with the same clients in default have the same features, so they share one node.
Going back a date moves only the draws that default on it, so the work does not grow with those that don't.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

_HASH_BITS = 47
MAX_PATHS = 1 << (63 - _HASH_BITS)  # of one block


@dataclass(frozen=True)
class Moves:
    """The draws whose state changes on one date."""

    draw: Tensor  # among the draws that ever default
    before: Tensor  # nodes
    after: Tensor
    event_move: Tensor  # for each default: its move,
    event_cell: Tensor  # and client x paths + path


def _starts(values: Tensor) -> Tensor:
    return torch.diff(values, prepend=values.new_full((1,), -1)) != 0


class JointDefaults:
    """Nodes are ordered by path, each path's all-alive node first."""

    def __init__(self, dates: Tensor, steps: int) -> None:
        """From dates[path, draw, client] of default, beyond `steps` for a survivor."""
        paths, self.draws, clients = dates.shape
        device, flat = dates.device, dates.flatten()
        cell = (flat <= steps).nonzero()[:, 0]
        moment, order = torch.sort(cell // clients * (steps + 1) + flat[cell])
        client, slot = cell[order] % clients, moment // (steps + 1)
        # A set of clients is named by the sum of their random keys.
        keys = torch.randint(1, 1 << _HASH_BITS, (clients,), generator=torch.Generator().manual_seed(0)).to(device)
        sums = torch.cat([keys.new_zeros(1), keys[client].cumsum(0)])
        first_event = _starts(moment).nonzero()[:, 0]
        move_slot, move_date = slot[first_event], moment[first_event] % (steps + 1)
        opens = _starts(move_slot)
        draw, path = opens.cumsum(0) - 1, move_slot // self.draws
        last_event = torch.cat([first_event, first_event.new_full((1,), len(moment))])[1:]
        state = (sums[last_event] - sums[first_event[opens]][draw]) % (1 << _HASH_BITS)
        roots = torch.arange(paths, device=device) << _HASH_BITS
        names, node = torch.unique(torch.cat([roots, (path << _HASH_BITS) + state]), return_inverse=True)
        self.root, after = node[:paths].clone(), node[paths:]
        before = torch.where(opens, self.root[path], after.roll(1))
        self.path = names >> _HASH_BITS
        self.alive = self._alive(dates, after, move_slot, move_date)
        self.last_node = after[opens.roll(-1)].int()  # of each draw that defaults, at the horizon

        by_date = torch.argsort(move_date.short(), stable=True)
        sizes = torch.bincount(move_date, minlength=steps + 1)
        position = torch.empty_like(by_date)
        position[by_date] = torch.arange(len(by_date), device=device)
        event_date = moment % (steps + 1)
        event_move = position[_starts(moment).cumsum(0) - 1] - (sizes.cumsum(0) - sizes)[event_date]
        events = torch.argsort(event_date.short(), stable=True)
        event_sizes = torch.bincount(event_date, minlength=steps + 1).tolist()
        columns = [column[by_date].int().split(sizes.tolist()) for column in (draw, before, after)]
        columns += [c[events].int().split(event_sizes) for c in (event_move, client * paths + slot // self.draws)]
        self._moves = list(zip(*columns))

    def _alive(self, dates: Tensor, after: Tensor, slot: Tensor, date: Tensor) -> Tensor:
        """[client, node], read from any one move into each node."""
        witness = torch.full_like(self.path, -1)
        witness[after] = torch.arange(len(after), device=after.device)
        reached = witness >= 0
        alive = torch.ones(len(self.path), dates.shape[2], dtype=torch.bool, device=dates.device)
        alive[reached] = dates.flatten(0, 1)[slot[witness[reached]]] > date[witness[reached], None]
        return alive.T.contiguous()

    def rows(self, nodes: Tensor) -> tuple[Tensor, Tensor]:
        """(path[row], alive[client, row])."""
        return self.path.index_select(0, nodes), self.alive.gather(1, nodes.expand(len(self.alive), -1))

    def moves(self, date: int) -> Moves:
        return Moves(*(column.long() for column in self._moves[date]))

    def final_counts(self) -> Tensor:
        """[node]: the draws in it at the horizon."""
        counts = torch.bincount(self.last_node, minlength=len(self.path))
        counts[self.root] = self.draws - torch.bincount(self.path[self.last_node], minlength=len(self.root))
        return counts.double()


class RunningLabels:
    """Each node's number of draws, and the sum of their future amounts, as the date goes back."""

    def __init__(self, joint: JointDefaults) -> None:
        self.joint, self.counts = joint, joint.final_counts()
        self.totals, self.by_node = torch.zeros_like(self.counts), torch.zeros_like(self.counts)
        # A draw's future amount is its own part plus that of the node that it is in.
        self.by_draw = self.counts.new_zeros(len(joint.last_node))

    def go_back(self, moves: Moves, losses: Tensor | None) -> None:
        """Undoes one date's defaults, each of which adds losses[client, path] to its draw."""
        amounts = self.by_draw[moves.draw] + self.by_node[moves.after]
        self.totals.index_add_(0, moves.after, -amounts)
        if losses is not None:
            amounts.index_add_(0, moves.event_move, losses.flatten()[moves.event_cell].double())
        self.totals.index_add_(0, moves.before, amounts)
        self.by_draw[moves.draw] = amounts - self.by_node[moves.before]
        ones = torch.ones_like(amounts)
        self.counts.index_add_(0, moves.after, -ones).index_add_(0, moves.before, ones)

    def occupied(self) -> Tensor:
        return self.counts.nonzero()[:, 0]

    def add(self, nodes: Tensor, amounts: Tensor) -> None:
        """Adds an amount to every draw that is in each of these nodes now."""
        amounts = amounts.double()
        self.by_node.index_add_(0, nodes, amounts)
        self.totals.index_add_(0, nodes, self.counts.index_select(0, nodes) * amounts)
