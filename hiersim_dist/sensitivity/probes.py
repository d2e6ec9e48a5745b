"""Parts of a book, or changes to it, that are valued against its netting sets' own loss weights.

A set's expected loss is the mean of weight x value, summed over the times at which it is valued. A trade in place of
the value gives that trade's share, and the flows' derivatives by a quote give the loss's derivative.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Ints, Mask
from hiersim_dist.model.market import Market, NettingSet
from hiersim_dist.pricing.linear import LinearFlows
from hiersim_dist.pricing.netting import NettedBook, valuers_of
from hiersim_dist.pricing.valuer import Valuer
from hiersim_dist.products.book import Book
from hiersim_dist.products.terms import Coupons, Payments, Terms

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

    def afresh(self) -> "Probes":
        """For another market, as a valuer keeps the tables of the last one."""
        return replace(self, book=replace(self.book, valuers=tuple(map(replace, self.book.valuers))))  # type: ignore[arg-type]


def split(valuers: Sequence[Valuer], parent: Ints, target: Ints, market: Market, include_due: bool) -> Iterator[Probes]:
    """Many probes go channel by channel, as each has few of the atoms; and options go in batches."""
    flows, *others = valuers
    assert isinstance(flows, LinearFlows)
    yield from split_flows(flows, parent, target, include_due, together=len(parent) <= FEW)
    yield from split_options(others, parent, target, market, include_due)


def split_flows(
    flows: LinearFlows, parent: Ints, target: Ints, include_due: bool, *, together: bool
) -> Iterator[Probes]:
    channels = range(len(flows.fixed))
    for some in map(flows.only, [channels] if together else [[c] for c in channels]):
        if len(used := some.used_sets):
            yield _probes(some, used, parent, target, include_due)


def split_options(
    valuers: Sequence[Valuer], parent: Ints, target: Ints, market: Market, include_due: bool
) -> Iterator[Probes]:
    for valuer in valuers:
        used = np.unique(valuer.payments(market)[1])
        for first in range(0, len(used), FEW // 4):
            yield _probes(valuer, used[first : first + FEW // 4], parent, target, include_due)


def _probes(valuer: Valuer, sets: Ints, parent: Ints, target: Ints, include_due: bool) -> Probes:
    book = NettedBook((NettingSet("", -1),) * len(sets), include_due, 0.0, (valuer.subset(sets),))
    return Probes(book, parent[sets], target[sets])


def by_channel(shares: Sequence[Probes], sets: Mask) -> Iterator[tuple[tuple[int, int], Probes]]:
    """From the trades' probes: each channel's (base, leg), and its linear flows netted in these sets."""
    for probes in shares:
        if isinstance(flows := probes.book.valuers[0], LinearFlows):
            own = np.flatnonzero(sets[probes.parent])
            gather = sparse.csr_array((np.ones(len(own)), (own, probes.parent[own])), (len(probes.parent), len(sets)))
            for channel, pair in enumerate(flows.channels):
                if len(used := (netted := flows.only([channel]).regrouped(gather)).used_sets):
                    book = replace(
                        probes.book, netting_sets=(NettingSet("", -1),) * len(used), valuers=(netted.subset(used),)
                    )
                    yield pair, Probes(book, used, used)


def note_kinds(terms: Terms, currencies: Mask, is_linear: Mask) -> None:
    """Marks these terms' currencies in currencies[trade, currency], and clears is_linear[trade] for an option."""
    for name in {"currency", "base", "counter"} & set(vars(terms)):
        currencies[terms.trade, getattr(terms, name)] = True
    is_linear[terms.trade] &= isinstance(terms, Payments | Coupons)


@dataclass(frozen=True)
class Trades:
    probes: list[Probes]
    currencies: Mask  # [trade, currency]: those that it has any term in
    is_linear: Mask
    pairs: tuple[tuple[int, int], ...]  # of resetting notionals

    def in_any(self, currencies: Mask | list[int]) -> Mask:
        return np.asarray(self.currencies[:, currencies].any(1))

    @classmethod
    def of(cls, book: Book, market: Market, *, include_due: bool) -> "Trades":
        currencies, is_linear = np.zeros((len(book), len(market.currencies)), bool), np.ones(len(book), bool)

        def noted(terms: Terms) -> tuple[Terms, Ints]:
            note_kinds(terms, currencies, is_linear)
            return terms, terms.trade

        valuers = valuers_of(map(noted, book.terms(market, include_due=include_due)), market, len(book))
        probes = list(split(valuers, book.netting_set, np.arange(len(book)), market, include_due))
        return cls(probes, currencies, is_linear, cast(LinearFlows, valuers[0]).pairs)
