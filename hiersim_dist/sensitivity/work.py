"""Which method measures which move on which netting sets."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hiersim_dist.arrays import Ints, Mask
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.kept import digest
from hiersim_dist.products.book import Book
from hiersim_dist.sensitivity.moves import Move, Moves
from hiersim_dist.sensitivity.probes import FEW, Probes, Trades, slopes
from hiersim_dist.sensitivity.reruns import Replanned, Rerun, Restated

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
        by_currencies[tuple(np.flatnonzero(_moved_curves(move.points[0], market)).tolist())].append(move)
    linear, reruns = list[list[tuple[Move[Market], Book, Ints]]](), list[Rerun]()
    for currencies, own in by_currencies.items():
        is_touched = trades.in_any(list(currencies))
        if (chosen := is_touched & sorter.is_plain[book.netting_set]).any():
            selected = book.select(chosen)
            linear.append([(move, selected, book.netting_set[chosen]) for move in own])
        reruns += sorter.curve_reruns(own, sorter.sets_of(is_touched) & ~sorter.is_plain)
    if len(moves.curves) * len(book.netting_sets) <= FEW and linear:
        linear = [[each for group in linear for each in group]]
    found = [
        each for group in linear for each in slopes(group, market, len(book.netting_sets), include_due=include_due)
    ]
    reruns += [Replanned(sets, move) for move in moves.models if len(sets := sorter.under_model(move.points[0]))]
    # Those of the same sets follow each other, and so share plans.
    return Work(
        trades.probes,
        found,
        sorted(reruns, key=lambda own: (isinstance(own, Replanned), -len(own.sets), own.sets.tobytes())),
    )


def _moved_curves(moved: Market, market: Market) -> Mask:
    """[currency]: whether its curve, its spot or an index's curve differs."""
    found = np.array(
        [digest(a.curve, a.spot) != digest(b.curve, b.spot) for a, b in zip(moved.currencies, market.currencies)]
    )
    names = [a.name for a, b in zip(moved.indices, market.indices) if digest(a.curve) != digest(b.curve)]
    return found | [any(name.startswith(f"{c.name.upper()}-") for name in names) for c in market.currencies]


class _Sorter:
    def __init__(self, book: Book, market: Market, trades: Trades) -> None:
        self._book, self._market, self._trades = book, market, trades
        self._is_margined = np.array([own.collateral is not None for own in book.netting_sets])
        self.is_plain = ~self._is_margined & ~self.sets_of(~trades.is_linear)

    def sets_of(self, trades: Mask) -> Mask:
        return np.bincount(self._book.netting_set[trades], minlength=len(self._book.netting_sets)) > 0

    def curve_reruns(self, moves: list[Move[Market]], sets: Mask) -> Iterator[Rerun]:
        """Collateral is in money of its own time, so the reference curve also moves what it is worth today."""
        reference = digest(self._market.currencies[0].curve)
        is_discounting = [digest(move.points[0].currencies[0].curve) != reference for move in moves]
        for discounts in sorted(set(is_discounting)):
            own = [move for move, kind in zip(moves, is_discounting) if kind == discounts]
            if discounts and self._is_margined.any():
                yield from (Replanned(np.flatnonzero(self._is_margined), move) for move in own)
            if (copied := sets & ~(self._is_margined & discounts)).any():
                size = max(
                    1, min(_COPIED_TRADES // copied[self._book.netting_set].sum(), _COPIED_SETS // copied.sum()) // 2
                )
                yield from (
                    Restated(np.flatnonzero(copied), tuple(own[i : i + size])) for i in range(0, len(own), size)
                )

    def under_model(self, moved: Market) -> Ints:
        """The sets whose losses the move can change."""
        market = self._market
        if digest(moved.correlation) != digest(market.correlation):
            return np.arange(len(self.is_plain))
        differs = np.array([digest(a) != digest(b) for a, b in zip(moved.currencies, market.currencies)])
        sets = self.sets_of(self._trades.in_any(differs)) | (self._is_margined & differs[0])
        refitted = np.array([a.survival is not b.survival for a, b in zip(moved.credits, market.credits)])
        return np.flatnonzero(sets | refitted[[own.client for own in self._book.netting_sets]] | refitted[-1])
