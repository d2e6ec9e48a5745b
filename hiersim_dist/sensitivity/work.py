"""Which method measures which move on which netting sets."""

import os
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from multiprocessing.pool import ThreadPool
from typing import cast

import numpy as np

from hiersim_dist.arrays import Ints, Mask
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.kept import digest, unmoved
from hiersim_dist.pricing.linear import LinearFlows
from hiersim_dist.pricing.netting import NettedBook
from hiersim_dist.products.book import Book
from hiersim_dist.sensitivity.curve_slopes import CurveSlopes, reads_curves
from hiersim_dist.sensitivity.moves import Move, Moves, discounts, moved_curves
from hiersim_dist.sensitivity.probes import FEW, Probes, Trades
from hiersim_dist.sensitivity.reruns import Replanned, Rerun, Restated
from hiersim_dist.sensitivity.spec import Tangent
from hiersim_dist.xva.planner import MANY_SETS

_THREADS = 4
RERUN_TRADES = 5000  # with more in plain sets, tangents are faster than reruns
_NEARLY_ALL = 0.8  # of the trades
_COPIED_TRADES, _COPIED_SETS = 20_000, 256  # in one rerun, unless a single move has more


@dataclass(frozen=True)
class Work:
    shares: list[Probes]  # of the trades
    slopes: list[Probes]
    tangents: list[Tangent]
    reruns: list[Rerun]


@dataclass(frozen=True)
class Methods:
    is_plain: Mask  # [netting set]: it has no option and no collateral
    curve_groups: list[list[Move[Market]]]  # the moves whose slopes on the plain sets are found together
    tangents: list[Tangent]
    reruns: list[Rerun]


def work_for(book: Book, netted: NettedBook, market: Market, moves: Moves) -> Work:
    include_due = netted.include_due
    with ThreadPool(min(os.cpu_count() or 1, _THREADS)) as pool:
        reading = pool.apply_async(lambda: bool(moves.curves) and reads_curves(book, market, include_due=include_due))
        trades = Trades.of(book, market, include_due=include_due)
        methods = methods_for(book, market, trades, moves)
        is_read_again = reading.get() & methods.is_plain[book.netting_set]
        slopes = CurveSlopes(book, market, include_due, trades, plain_flows(netted, methods.is_plain), is_read_again)
        found = [each for group in pool.map(slopes, methods.curve_groups, 1) for each in group]
    return Work(trades.probes, found, methods.tangents, methods.reruns)


def plain_flows(netted: NettedBook, is_plain: Mask) -> LinearFlows:
    """Returns the netted flows, with nothing in the sets that are not plain."""
    return cast(LinearFlows, (netted if is_plain.all() else netted.only(is_plain)).valuers[0])


def methods_for(book: Book, market: Market, trades: Trades, moves: Moves) -> Methods:
    """Chooses from the trades' kinds and netting sets. It reads neither the book's products nor the probes."""
    sorter, by_currencies = _Sorter(book, market, trades), defaultdict(list)
    reruns, groups = list[Rerun](), list[list[Move[Market]]]()
    for move in moves.curves:
        by_currencies[tuple(np.flatnonzero(moved_curves(move.points[0], market)).tolist())].append(move)
    for currencies, own in by_currencies.items():
        touched = sorter.sets_of(trades.in_any(list(currencies)))
        groups += [own] if (touched & sorter.is_plain).any() else []
        reruns += sorter.curve_reruns(own, touched & ~sorter.is_plain)
    if len(moves.curves) * len(book.netting_sets) <= FEW and groups:
        groups = [[move for own in groups for move in own]]
    tangents, is_plain = list[Tangent](), sorter.is_plain
    is_large = is_plain.sum() > MANY_SETS or is_plain[book.netting_set].sum() > RERUN_TRADES
    for move in moves.models:
        sets = sorter.under_model(move.points[0])
        if is_large and move.is_central and not moved_curves(move.points[0], market).any() and is_plain[sets].any():
            tangents.append(Tangent(move, sets[is_plain[sets]], sorter.replans(move.points[0])))
            sets = sets[~is_plain[sets]]
        reruns += [sorter.replanned(sets, move)] if len(sets) else []
    # Those of the same sets follow each other, and so share plans.
    reruns.sort(key=lambda own: (isinstance(own, Replanned), -len(own.sets), own.sets.tobytes()))
    return Methods(is_plain, groups, tangents, reruns)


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

    def replans(self, moved: Market) -> frozenset[tuple[int, int]]:
        """The channels, as (base, leg), whose plans differ."""
        market, count = self._market, len(moved.currencies)

        def model(own: Market, pair: tuple[int, int]) -> bytes:
            factors = [*pair, *(count + e - 1 for e in pair if e)]
            return digest(*(own.currencies[e] for e in pair), own.correlation.market[np.ix_(factors, factors)])

        pairs = [pair for pair in self._trades.pairs if model(moved, pair) != model(market, pair)]
        return frozenset([*((e, e) for e in set(range(count)) - unmoved(moved, market)), *pairs])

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
