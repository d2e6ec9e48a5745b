"""Parts of a book, or changes to it, that are valued against its netting sets' own loss weights.

A set's expected loss is the mean of weight x value, summed over the times at which it is valued. A trade in place of
the value gives that trade's share, and the flows' derivatives by a quote give the loss's derivative.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hiersim_dist.arrays import Ints, Mask
from hiersim_dist.model.market import Market, NettingSet
from hiersim_dist.pricing.ledger import Ledger
from hiersim_dist.pricing.linear import LinearFlows
from hiersim_dist.pricing.netting import NettedBook, valuers_of
from hiersim_dist.pricing.valuer import Valuer
from hiersim_dist.products.book import Book
from hiersim_dist.products.terms import Coupons, Payments, Terms
from hiersim_dist.sensitivity.moves import Move
from hiersim_dist.sensitivity.restating import restated

FEW = 4000  # so many probes are planned together, whatever their currencies


@dataclass(frozen=True)
class Probes:
    book: NettedBook  # with a netting set for each probe
    parent: Ints  # the real set whose weights it takes
    target: Ints  # its trade, or its quote

    def within(self, sets: Ints) -> "Probes":
        """Those of these sets, with their positions among them as their parents."""
        own = np.flatnonzero(np.isin(self.parent, sets))
        return Probes(self.book.subset(own), np.searchsorted(sets, self.parent[own]), self.target[own])


def _split(
    valuers: Sequence[Valuer], parent: Ints, target: Ints, market: Market, include_due: bool
) -> Iterator[Probes]:
    """Many probes go channel by channel, as each has few of the atoms; and options go in batches."""

    def probes(valuer: Valuer, own: Ints) -> Probes:
        book = NettedBook((NettingSet("", -1),) * len(own), include_due, 0.0, (valuer.subset(own),))
        return Probes(book, parent[own], target[own])

    flows, *others = valuers
    assert isinstance(flows, LinearFlows)
    empty, channels = Ledger.merged([], len(parent)), range(len(flows.fixed))
    for chosen in [channels] if len(parent) <= FEW else [[c] for c in channels]:
        fixed, floating = (
            tuple(own[c] if c in chosen else empty for c in channels) for own in (flows.fixed, flows.floating)
        )
        is_used = np.zeros(len(parent), bool)
        for ledger in (*fixed, *floating):
            is_used[ledger.amounts.indices] = True
        if is_used.any():
            yield probes(replace(flows, fixed=fixed, floating=floating), np.flatnonzero(is_used))
    for valuer in others:
        used = np.unique(valuer.payments(market)[1])
        yield from (probes(valuer, used[first : first + FEW // 4]) for first in range(0, len(used), FEW // 4))


@dataclass(frozen=True)
class Trades:
    probes: list[Probes]
    currencies: Mask  # [trade, currency]: those that it has any term in
    is_linear: Mask

    def in_any(self, currencies: Mask | list[int]) -> Mask:
        return np.asarray(self.currencies[:, currencies].any(1))

    @classmethod
    def of(cls, book: Book, market: Market, *, include_due: bool) -> "Trades":
        currencies, is_linear = np.zeros((len(book), len(market.currencies)), bool), np.ones(len(book), bool)

        def noted(terms: Terms) -> tuple[Terms, Ints]:
            for name in {"currency", "base", "counter"} & set(vars(terms)):
                currencies[terms.trade, getattr(terms, name)] = True
            is_linear[terms.trade] &= isinstance(terms, Payments | Coupons)
            return terms, terms.trade

        valuers = valuers_of(map(noted, book.terms(market, include_due=include_due)), market, len(book))
        return cls(
            list(_split(valuers, book.netting_set, np.arange(len(book)), market, include_due)), currencies, is_linear
        )


def slopes(
    moves: Sequence[tuple[Move[Market], Book, Ints]], market: Market, sets: int, *, include_due: bool
) -> list[Probes]:
    """The derivative of linear flows by each move, from the trades that it touches and their real sets."""

    def every() -> Iterator[tuple[Terms, Ints]]:
        for number, (move, book, netting_set) in enumerate(moves):
            for at_points in zip(*(book.terms(own, include_due=include_due) for own in move.points), strict=True):
                terms = _slope([restated(*pair, market) for pair in zip(at_points, move.points)], move.weights)
                yield terms, number * sets + netting_set[terms.trade]

    parent, target = np.tile(np.arange(sets), len(moves)), np.repeat([move.quote for move, *_ in moves], sets)
    return list(_split(valuers_of(every(), market, len(parent))[:1], parent, target, market, include_due))


def _slope(points: Sequence[Terms], weights: Sequence[float]) -> Terms:
    first, names = points[0], ("amount",) if isinstance(points[0], Payments) else ("notional", "rest")
    found = {
        name: sum(weight * (getattr(own, name) - getattr(first, name)) for own, weight in zip(points[1:], weights[1:]))
        for name in names
    }
    return replace(first, **found).take(np.any(list(found.values()), axis=0))  # type: ignore[arg-type]
