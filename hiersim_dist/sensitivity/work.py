"""Which method measures which move on which netting sets."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from multiprocessing.pool import ThreadPool

import numpy as np

from hiersim_dist.arrays import Ints, Mask
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.kept import digest
from hiersim_dist.products.book import Book
from hiersim_dist.sensitivity.moves import Move, Moves, discounts, moved_curves
from hiersim_dist.sensitivity.probes import FEW, Probes, Trades, slopes
from hiersim_dist.sensitivity.reruns import Replanned, Rerun, Restated
from hiersim_dist.xva.planner import MANY_SETS

_THREADS = 4
_NEARLY_ALL = 0.8  # of the trades
_COPIED_TRADES, _COPIED_SETS = 20_000, 256  # in one rerun, unless a single move has more


@dataclass(frozen=True)
class Work:
    shares: list[Probes]  # of the trades
    slopes: list[Probes]
    reruns: list[Rerun]


def work_for(book: Book, market: Market, moves: Moves, *, include_due: bool) -> Work:
    trades = Trades.of(book, market, include_due=include_due)
    sorter, by_currencies = _Sorter(book, market, trades), defaultdict(list)
    for move in moves.curves:
        by_currencies[tuple(np.flatnonzero(moved_curves(move.points[0], market)).tolist())].append(move)
    linear, reruns = list[list[tuple[Move[Market], Book, Ints]]](), list[Rerun]()
    for currencies, own in by_currencies.items():
        is_touched = trades.in_any(list(currencies))
        if (chosen := is_touched & sorter.is_plain[book.netting_set]).any():
            selected = book.select(chosen)
            linear.append([(move, selected, book.netting_set[chosen]) for move in own])
        reruns += sorter.curve_reruns(own, sorter.sets_of(is_touched) & ~sorter.is_plain)
    if len(moves.curves) * len(book.netting_sets) <= FEW and linear:
        linear = [[each for group in linear for each in group]]
    of_group = partial(slopes, market=market, sets=len(book.netting_sets), include_due=include_due)
    with ThreadPool(min(os.cpu_count() or 1, _THREADS)) as pool:
        found = [each for own in pool.map(of_group, linear, 1) for each in own]
    reruns += [sorter.replanned(sets, move) for move in moves.models if len(sets := sorter.under_model(move.points[0]))]
    # Those of the same sets follow each other, and so share plans.
    reruns.sort(key=lambda own: (isinstance(own, Replanned), -len(own.sets), own.sets.tobytes()))
    return Work(trades.probes, found, reruns)


class _Sorter:
    def __init__(self, book: Book, market: Market, trades: Trades) -> None:
        self._book, self._market, self._trades = book, market, trades
        self._is_margined = np.array([own.collateral is not None for own in book.netting_sets])
        self.is_plain = ~self._is_margined & ~self.sets_of(~trades.is_linear)

    def sets_of(self, trades: Mask) -> Mask:
        return np.bincount(self._book.netting_set[trades], minlength=len(self._book.netting_sets)) > 0

    def replanned(self, sets: Ints, move: Move[Market]) -> Replanned:
        is_counted = np.isin(np.arange(len(self.is_plain)), sets)
        if is_counted[self._book.netting_set].mean() > _NEARLY_ALL:
            sets = np.arange(len(is_counted))
        return Replanned(sets, move, is_counted[sets])

    def curve_reruns(self, moves: list[Move[Market]], sets: Mask) -> Iterator[Rerun]:
        if any(discounts(move, self._market) for move in moves):
            sets = sets | self._is_margined
        if sets.any():
            room = min(_COPIED_TRADES // sets[self._book.netting_set].sum(), _COPIED_SETS // sets.sum())
            size = max(1, room // 2)
            for first in range(0, len(moves), size):
                yield Restated(np.flatnonzero(sets), tuple(moves[first : first + size]))

    def under_model(self, moved: Market) -> Ints:
        """The sets whose losses the move can change."""
        market = self._market
        owners, (new, old) = [own.client for own in self._book.netting_sets], (moved.correlation, market.correlation)
        if digest(new) != digest(old):
            if len(owners) <= MANY_SETS or (new.market != old.market).any():
                return np.arange(len(owners))
            # The other sets' paths move too, but their law does not.
            is_linked = np.asarray((new.market_on_z != old.market_on_z).any(0))
            is_linked[[pair[0] for pair, _ in new.credit_on_z.items() ^ old.credit_on_z.items()]] = True
            return np.flatnonzero(is_linked[owners] | is_linked[-1])
        differs = np.array([digest(a) != digest(b) for a, b in zip(moved.currencies, market.currencies)])
        sets = self.sets_of(self._trades.in_any(differs)) | (self._is_margined & differs[0])
        refitted = np.array([a.survival is not b.survival for a, b in zip(moved.credits, market.credits)])
        return np.flatnonzero(sets | refitted[owners] | refitted[-1])
