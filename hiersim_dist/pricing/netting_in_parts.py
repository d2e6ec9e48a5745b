"""Nets a large book on many cores: each part alone, and then each currency's flows from all the parts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.cores import Handle
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.linear import LinearFlows, Piece
from hiersim_dist.pricing.netting import VALUERS, NettedBook, last_payments, netted_book, pieces_of
from hiersim_dist.pricing.valuer import Valuer
from hiersim_dist.products.book import Book
from hiersim_dist.products.book_parts import BookInParts, Products, joined
from hiersim_dist.products.terms import Unfixed


@dataclass(frozen=True)
class NettedParts:
    by_currency: list[Handle]  # each has the LinearFlows that are paid in one currency
    others: Handle  # the other valuers
    last_payments: Floats  # by netting set


def net_parts(book: BookInParts, market: Market, *, include_due: bool, by_trade: bool = False) -> NettedParts:
    """Nets within each netting set, or within each trade. It raises for any missing fixings."""
    cores, currencies = book.cores, len(market.currencies)
    shared = book.shared_market, book.shared_roster
    found = [
        cores.call_for(2 + currencies, _net_part, *shared, part.products, include_due, by_trade) for part in book.parts
    ]
    reports, others, *by_currency = zip(*found)
    sets = len(book.roster if by_trade else book.roster.netting_sets)
    merged = [cores.call(_merge_flows, book.shared_market, sets, *pieces) for pieces in by_currency]
    valuers = cores.call(_merge_others, book.shared_market, sets, *others)
    unfixed, last = zip(*cores.get("netting", reports))
    book.roster.check_fixings([each for part in unfixed for each in part])
    return NettedParts(merged, valuers, np.max(last, axis=0))


def net_on_cores(book: BookInParts, market: Market, *, include_due: bool) -> Handle:
    """Returns a handle to the NettedBook that `netting.net` would give, but for the order of its sums."""
    parts = net_parts(book, market, include_due=include_due)
    given = book.shared_roster, include_due, parts.last_payments, parts.others
    return book.cores.call(_assemble, *given, *parts.by_currency)


def _net_part(market: Market, roster: Book, products: Products, include_due: bool, by_trade: bool) -> list[Any]:
    """Returns (the missing fixings, the last payments), the other valuers' pieces, and each currency's linear ones."""
    book = joined(roster, products)
    unfixed: Unfixed = []
    every = book.terms_noting(unfixed, market, include_due=include_due)
    owned = ((terms, terms.trade if by_trade else book.netting_set[terms.trade]) for terms in every)
    pieces = pieces_of(owned, market, len(book if by_trade else book.netting_sets))
    linear: list[Piece] = pieces.pop(LinearFlows)
    by_currency = [[piece for piece in linear if piece[0][1] == leg] for leg in range(len(market.currencies))]
    return [(unfixed, last_payments(book, market)), pieces, *by_currency]


def _merge_flows(market: Market, sets: int, *parts: list[Piece]) -> LinearFlows:
    return LinearFlows.of([piece for part in parts for piece in part], market, sets)


def _merge_others(market: Market, sets: int, *parts: dict[type[Valuer], list[Any]]) -> tuple[Valuer, ...]:
    return tuple(valuer.of([piece for part in parts for piece in part[valuer]], market, sets) for valuer in VALUERS[1:])


def _assemble(
    roster: Book, include_due: bool, last: Floats, others: tuple[Valuer, ...], *by_currency: LinearFlows
) -> NettedBook:
    return netted_book(roster, (LinearFlows.of_currencies(by_currency), *others), last, include_due=include_due)
