"""A book as its valuers hold it, and its trades' values today."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.model.exercise import Decisions
from hiersim_dist.model.market import Market, NettingSet
from hiersim_dist.pricing.fx_options import OptionBook
from hiersim_dist.pricing.linear import LinearFlows
from hiersim_dist.pricing.rate_options.valuer import RateOptions
from hiersim_dist.pricing.valuer import Outlook, Plan, Valuer
from hiersim_dist.products.book import Book
from hiersim_dist.products.terms import Terms

VALUERS: list[type[Valuer]] = [LinearFlows, OptionBook, RateOptions]  # the first always has a plan
Plans = tuple[Plan, ...]


@dataclass(frozen=True)
class NettedBook:
    netting_sets: tuple[NettingSet, ...]
    include_due: bool
    last_maturity: float
    valuers: tuple[Valuer, ...]
    last_payments: Floats | None = None  # by netting set; None in a folder whose run never returned the collateral

    def subset(self, sets: Ints) -> "NettedBook":
        """Only these netting sets, given in ascending order."""
        chosen = tuple(self.netting_sets[s] for s in sets)
        valuers, last = tuple(valuer.subset(sets) for valuer in self.valuers), self.last_payments
        return replace(self, netting_sets=chosen, valuers=valuers, last_payments=None if last is None else last[sets])

    def only(self, sets: Mask) -> "NettedBook":
        """With nothing in its other netting sets."""
        kept = np.where(sets, np.arange(len(sets)), -1)
        return replace(self, valuers=tuple(valuer.subset(kept) for valuer in self.valuers))

    def beside(self, other: "NettedBook", sets: Ints) -> "NettedBook":
        """The `other` book, in each of whose netting sets stands one of these too, or for -1 none."""
        own, last = tuple(valuer.subset(sets) for valuer in self.valuers), None
        if self.last_payments is not None and other.last_payments is not None:
            last = np.maximum(other.last_payments, np.append(self.last_payments, -1.0)[sets])
        return replace(other, valuers=(*own, *(valuer.following(own) for valuer in other.valuers)), last_payments=last)

    def decisions(self, market: Market) -> Decisions | None:
        found = [own for valuer in reversed(self.valuers) if (own := valuer.decisions(market))]
        return Decisions.joined(found) if found else None

    def plans(self, market: Market, outlook: Outlook, views: list[float]) -> Plans:
        return tuple(filter(None, (valuer.plan(market, outlook, views) for valuer in self.valuers)))

    def step_plans(self, market: Market, outlook: Outlook, *, start: float, since: float) -> Plans:
        plans = (valuer.plan_step(market, outlook, start=start, since=since) for valuer in self.valuers)
        return tuple(filter(None, plans))


def valuer_of(terms: Terms) -> type[Valuer]:
    return next(valuer for valuer in VALUERS if isinstance(terms, valuer.takes))


def pieces_of(every: Iterable[tuple[Terms, Ints]], market: Market, sets: int) -> dict[type[Valuer], list[Any]]:
    """Returns each valuer's pieces, from terms that each come with the netting sets of their rows."""
    pieces: dict[type[Valuer], list[Any]] = {valuer: [] for valuer in VALUERS}
    for terms, netting_set in every:
        valuer = valuer_of(terms)
        pieces[valuer].append(valuer.piece(terms, market, netting_set, sets))
    return pieces


def valuers_of(every: Iterable[tuple[Terms, Ints]], market: Market, sets: int) -> tuple[Valuer, ...]:
    """From terms, each with the netting sets of its rows."""
    pieces = pieces_of(every, market, sets)
    return tuple(valuer.of(pieces.pop(valuer), market, sets) for valuer in VALUERS)


def last_payments(book: Book, market: Market) -> Floats:
    """Returns the years to each netting set's last payment, and -1 for one that has none left."""
    last = np.full(len(book.netting_sets), -1.0)
    np.maximum.at(last, book.netting_set, book.last_payment(market))
    return last


def netted_book(book: Book, valuers: Iterable[Valuer], last: Floats, *, include_due: bool) -> NettedBook:
    """Returns the book that these valuers hold, with the ids of any trades that they must name."""
    named = tuple(valuer.named(lambda trades: book.ids.take(trades).to_pylist()) for valuer in valuers)
    return NettedBook(book.netting_sets, include_due, float(last.max(initial=0.0)), named, last)


def net(book: Book, market: Market, *, include_due: bool) -> NettedBook:
    every, sets = book.terms(market, include_due=include_due), len(book.netting_sets)
    valuers = valuers_of(((terms, book.netting_set[terms.trade]) for terms in every), market, sets)
    return netted_book(book, valuers, last_payments(book, market), include_due=include_due)


def trade_values(book: Book, market: Market, *, include_due: bool) -> Floats:
    """[trade], in the reference currency and in float64."""
    values = np.zeros(len(book))
    for terms in book.terms(market, include_due=include_due):
        np.add.at(values, terms.trade, valuer_of(terms).today(terms, market, include_due))
    return values
