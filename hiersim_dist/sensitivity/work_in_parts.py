"""The work of a large book's risk, made on many cores. Its probes stay there until the workers fetch them."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from hiersim_dist.arrays import Mask
from hiersim_dist.cores import Handle
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.linear import LinearFlows
from hiersim_dist.pricing.netting import NettedBook
from hiersim_dist.pricing.netting_in_parts import net_parts
from hiersim_dist.pricing.valuer import Valuer
from hiersim_dist.products.book import Book
from hiersim_dist.products.book_parts import BookInParts, Products, joined
from hiersim_dist.sensitivity.curve_slopes import CurveSlopes, reads_curves
from hiersim_dist.sensitivity.moves import Move, Moves
from hiersim_dist.sensitivity.probes import Probes, Trades, note_kinds, split_flows, split_options
from hiersim_dist.sensitivity.work import Methods, methods_for, plain_flows


@dataclass(frozen=True)
class StoredWork:
    book: Handle  # whole, with its par rates fixed
    shares: list[Handle]  # each is a list of Probes
    slopes: list[Handle]
    methods: Methods


def work_on_cores(book: BookInParts, netted: NettedBook, held: Handle, market: Market, moves: Moves) -> StoredWork:
    """Returns what `work.work_for` would for the struck book. `held` is the cores' copy of the `netted` one."""
    cores, include_due = book.cores, netted.include_due
    shared = book.shared_market, book.shared_roster, include_due
    book = replace(
        book, parts=[replace(part, products=cores.call(_struck, *shared, part.products)) for part in book.parts]
    )
    whole = cores.call(joined, book.shared_roster, *(part.products for part in book.parts))
    kinds = [cores.call(_kinds, *shared, part.products, part.trades, bool(moves.curves)) for part in book.parts]
    by_trade = net_parts(book, market, include_due=include_due, by_trade=True)
    shares = [cores.call(_linear_shares, book.shared_roster, include_due, flows) for flows in by_trade.by_currency]
    shares.append(cores.call(_other_shares, *shared, by_trade.others))

    currencies, is_linear, is_read_again = map(np.concatenate, zip(*cores.get("sorting", kinds)))
    trades = Trades([], currencies, is_linear, cast(LinearFlows, netted.valuers[0]).pairs)
    methods = methods_for(book.roster, market, trades, moves)
    is_read_again &= methods.is_plain[book.roster.netting_set]
    given = (
        whole if is_read_again.any() else book.shared_roster,  # the products are large, and seldom needed
        book.shared_market,
        include_due,
        cores.share(trades),
        cores.call(plain_flows, held, methods.is_plain),
        cores.share(is_read_again),
    )
    slopes = [cores.call(_slopes, *given, group) for group in methods.curve_groups]
    return StoredWork(whole, shares, slopes, methods)


def _struck(market: Market, roster: Book, include_due: bool, products: Products) -> Products:
    return joined(roster, products).struck(market, include_due=include_due).products


def _kinds(
    market: Market, roster: Book, include_due: bool, products: Products, trades: slice, has_curves: bool
) -> tuple[Mask, Mask, Mask]:
    """Returns for these trades: their currencies, whether each is linear, and whether its terms read any curve."""
    book = joined(roster, products)
    currencies = np.zeros((len(book), len(market.currencies)), bool)
    is_linear = np.ones(len(book), bool)
    for terms in book.terms(market, include_due=include_due):
        note_kinds(terms, currencies, is_linear)
    reads = reads_curves(book, market, include_due=include_due) if has_curves else np.zeros(len(book), bool)
    return currencies[trades], is_linear[trades], reads[trades]


def _linear_shares(roster: Book, include_due: bool, flows: LinearFlows) -> list[Probes]:
    return list(split_flows(flows, roster.netting_set, np.arange(len(roster)), include_due, together=False))


def _other_shares(market: Market, roster: Book, include_due: bool, others: tuple[Valuer, ...]) -> list[Probes]:
    return list(split_options(others, roster.netting_set, np.arange(len(roster)), market, include_due))


def _slopes(
    book: Book,
    market: Market,
    include_due: bool,
    trades: Trades,
    flows: LinearFlows,
    is_read_again: Mask,
    moves: list[Move[Market]],
) -> list[Probes]:
    return CurveSlopes(book, market, include_due, trades, flows, is_read_again)(moves)
