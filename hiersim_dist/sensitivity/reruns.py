"""Netting sets that are valued again under a move, on the same random numbers. This stays right where a loss jumps."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.model.curves import Curve
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.netting import NettedBook, net, valuers_of
from hiersim_dist.products.book import Book
from hiersim_dist.products.terms import Exercises, Swaptions, Terms
from hiersim_dist.sensitivity.moves import Move, discounts, moved_curves
from hiersim_dist.sensitivity.restating import checksums, restated
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.margin_calls import MarginGroup


@dataclass(frozen=True)
class Trial:
    """A book to value, each of whose netting sets adds its loss, times a weight, to one derivative."""

    market: Market
    book: NettedBook
    quote: Ints
    parent: Ints
    weight: Floats
    curves: tuple[Curve, ...] = ()  # the reference curve that each set's restated terms stand for

    def tilted(self, case: Case) -> Case:
        """Collateral is in money of its own time, so the reference curve also moves what it is worth today."""

        def tilt(group: MarginGroup, times: Floats) -> Floats:
            own = self.market.currencies[0].curve.log_discount(times)
            return np.transpose([own - self.curves[s].log_discount(times) for s in group.sets])

        margins = (
            replace(own, tilt_at_dates=tilt(own, case.grid.times), tilt_at_tests=tilt(own, own.times.clip(0)))
            for own in case.margins
        )
        return replace(case, margins=tuple(margins)) if self.curves else case


class OwnTrades:
    """Those of a rerun's sets, with what the next rerun of the same sets can use again."""

    def __init__(self, book: Book, market: Market, *, include_due: bool) -> None:
        self.book, self.market, self.include_due = book, market, include_due

    @cached_property
    def _netted(self) -> NettedBook:
        return net(self.book, self.market, include_due=self.include_due)

    def netted(self, moved: Market) -> NettedBook:
        """Terms depend on curves and spots, but not on the model."""
        is_new = moved_curves(moved, self.market).any()
        return net(self.book, moved, include_due=self.include_due) if is_new else self._netted


@dataclass(frozen=True)
class Rerun(ABC):
    sets: Ints

    @abstractmethod
    def trials(self, trades: OwnTrades) -> Iterator[Trial]: ...


@dataclass(frozen=True)
class Replanned(Rerun):
    """In each moved market."""

    move: Move[Market]
    counted: Mask  # of its sets; the others are there only so that their plans can be used again

    def trials(self, trades: OwnTrades) -> Iterator[Trial]:
        for moved, weight in zip(self.move.points, self.move.weights):
            quote, weights = np.full(len(self.sets), self.move.quote), np.where(self.counted, weight, 0.0)
            yield Trial(moved, trades.netted(moved), quote, self.sets, weights)


@dataclass(frozen=True)
class Restated(Rerun):
    """For many moves of curves and spots at once, as copies of the sets in today's market."""

    moves: tuple[Move[Market], ...]

    def trials(self, trades: OwnTrades) -> Iterator[Trial]:
        book, market, include_due = trades.book, trades.market, trades.include_due
        every, copies = list[tuple[Terms, Ints]](), list[tuple[int, int, float]]()
        curves, is_margined = list[Curve](), np.array([own.collateral is not None for own in book.netting_sets])
        for move in self.moves:
            points = [
                [restated(t, own, market) for t in book.terms(own, include_due=include_due)] for own in move.points
            ]
            differs = checksums(points[0], len(book)) != checksums(points[1], len(book))
            moved = np.union1d(book.netting_set[differs], np.flatnonzero(is_margined & discounts(move, market)))
            for own, point, weight in zip(points, move.points, move.weights):
                curves += [point.currencies[0].curve] * len(moved)
                copy = np.full(len(self.sets), -1)
                copy[moved] = len(copies) + np.arange(len(moved))
                for terms in (_of_sets(terms, copy[book.netting_set[terms.trade]] >= 0) for terms in own):
                    # A copy's swaptions are exercised by their own rules, so its trades are numbered apart.
                    numbered = replace(terms, trade=terms.trade + len(copies) * len(book))
                    every += [(numbered, copy[book.netting_set[terms.trade]])] if len(terms.trade) else []
                copies += [(move.quote, s, weight) for s in moved.tolist()]
        if not copies:
            return
        quote, own_set, weights = map(np.array, zip(*copies))
        valuers = tuple(each.named(lambda rows: [""] * len(rows)) for each in valuers_of(every, market, len(copies)))
        np.maximum.at(last := np.full(len(self.sets), -1.0), book.netting_set, book.last_payment(market))
        sets = tuple(book.netting_sets[s] for s in own_set)
        netted = NettedBook(sets, include_due, float(last.max()), valuers, last[own_set])
        yield Trial(market, netted, quote, self.sets[own_set], weights, tuple(curves))


def _of_sets(terms: Terms, is_kept: np.ndarray) -> Terms:
    if not isinstance(terms, Swaptions):
        return terms.take(is_kept)
    own = terms.exercises
    has_stage = is_kept[own.option]
    flows = [
        replace(each, trade=np.cumsum(has_stage)[each.trade] - 1).take(has_stage[each.trade]) for each in own.flows
    ]
    option = np.cumsum(is_kept)[own.option] - 1
    return replace(terms.take(is_kept), exercises=Exercises(option[has_stage], own.time[has_stage], flows))
