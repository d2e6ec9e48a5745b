"""A file of trades to a Book. Every bad row is reported, and then nothing is valued."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pyarrow.compute as pc

from hiersim_dist import notices
from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.errors import InputError
from hiersim_dist.inputs import values
from hiersim_dist.inputs.headers import Schema
from hiersim_dist.inputs.ore.portfolio import read_portfolio
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.strata.trades import is_strata, read_strata
from hiersim_dist.inputs.table import Table
from hiersim_dist.inputs.xmlfile import is_xml
from hiersim_dist.model.market import Market
from hiersim_dist.products.base import check_amounts, lookup
from hiersim_dist.products.book import Book
from hiersim_dist.products.book_columns import STATUSES, book_schema, unread_terms
from hiersim_dist.products.book_sets import netting_sets_of
from hiersim_dist.products.catalogue import PRODUCTS
from hiersim_dist.products.product_rows import ProductRows

T = TypeVar("T")


def read_book(source: Source, market: Market, reading: Reading) -> Book:
    roster, products = read_roster(source, market, reading, lambda rows: rows.read(market))
    return replace(roster, products=products)


def read_roster(
    source: Source, market: Market, reading: Reading, read_products: Callable[[ProductRows], T]
) -> tuple[Book, T]:
    """Returns the book without its products, and what `read_products` makes of their rows."""
    schema, by_conventions = book_schema(market), True
    if is_xml(source):
        table = read_portfolio(source, reading.dialect).table(schema)
    elif is_strata(source):
        table = read_strata(source, market, reading, unread_terms(market)).table(schema)
    else:
        table, by_conventions = reading.table(source, schema), False
    table.require(["id", "type", "client", "currency", "notional", "direction", "maturity"])
    if not len(table):
        raise InputError(
            f"{source.name}: the book is empty: it has {'no' if by_conventions else 'a header but no'} trades"
        )
    found = _roster(table, schema, market, reading, by_conventions, read_products)
    if reading.skips_unsupported and (skipped := table.unsupported()):
        ids = table.text("id")
        kept = np.flatnonzero(~pc.is_in(ids, ids.take(list(skipped))).to_numpy(zero_copy_only=False))
        listing = table.unsupported_listing("left out, as skip_unsupported is set")
        if not len(kept):
            raise InputError(f"{listing}\nNo trade is left.")
        notices.warn(listing)
        table = table.afresh(kept)
        found = _roster(table, schema, market, reading, by_conventions, read_products)
    table.raise_problems()
    return found


def _roster(
    table: Table,
    schema: Schema,
    market: Market,
    reading: Reading,
    by_conventions: bool,
    read_products: Callable[[ProductRows], T],
) -> tuple[Book, T]:
    """It is only sound if the table then has no problems."""
    is_refused = ~table.blank("unsupported")
    table.refuse(is_refused, "", lambda row: table.text("unsupported")[int(row)].as_py())
    live = _is_live(table) & ~is_refused
    kind = table.choice("type", {product.name: product.synonyms for product in PRODUCTS}, rows=live, unsupported=True)
    trade, first = _trades(table, np.array([*(product.is_part for product in PRODUCTS), False])[kind])
    live &= live[first][trade]
    present = {product: own for k, product in enumerate(PRODUCTS) if (own := live & (kind == k)).any()}
    table.require(dict.fromkeys(name for product in present for name in product.required))
    clients, currencies = ([each.name for each in own] for own in (market.clients, market.currencies))
    client = table.parse("client", lookup("client", clients), fallback=-1, rows=~is_refused)
    currency = table.parse("currency", lookup("currency", currencies), fallback=-1, rows=live)
    notional, position = _notional(table, live), np.arange(len(table)) - first[trade]
    products = read_products(
        ProductRows(table, present, trade, position, currency, notional, schema.columns, reading, by_conventions)
    )
    netting_sets, netting_set = netting_sets_of(table, market, client)
    table.reject(
        netting_set != netting_set[first][trade], "id", "{} has another client or netting set in the row above"
    )
    ids = table.text("id") if len(first) == len(table) else table.text("id").take(first)
    return Book(table.name, table.raw.unit, table.raw.lines[first], ids, netting_sets, netting_set[first], ()), products


def _is_live(table: Table) -> Mask:
    status = values.synonyms(STATUSES)

    def is_live(text: str) -> bool:
        if (found := status(text)) is None:
            raise ValueError(
                f"{text!r} is not live, cancelled or terminated; if the column is no trade status, list its header "
                "in ignore_columns"
            )
        return found == "live"

    return table.parse("status", is_live, fallback=True, rows=~table.blank("status"))


def _notional(table: Table, live: Mask) -> Floats:
    """The current one where it is given."""
    is_current = live & ~table.blank("current_notional")
    notional, current = (
        table.numbers("notional", rows=live & ~is_current),
        table.numbers("current_notional", rows=is_current),
    )
    for name, amounts in [("notional", notional), ("current_notional", current)]:
        check_amounts(table, name, np.where(live, amounts, 0.0))
    cause = "{} is held until the maturity, unless there are notional_steps"
    table.warn(is_current & (np.abs(current - notional) > 1e-9 * notional), "current_notional", cause)
    return np.where(is_current, current, notional)


def _trades(table: Table, is_part: Mask) -> tuple[Ints, Ints]:
    """(each row's trade, each trade's first row)."""
    table.reject(pc.equal(table.text("id"), "").to_numpy(zero_copy_only=False), "id", "is empty")
    codes = table.encoded("id").indices.to_numpy()
    continues = is_part & (np.diff(codes, prepend=-1) == 0)
    if "opens" in table.columns:  # a format that marks where each trade begins
        continues = table.blank("opens")
    first, where = np.unique(codes, return_index=True)[1][codes], table.raw.unit
    is_repeated = (first < np.arange(len(table))) & ~continues
    table.reject(is_repeated, "id", lambda row: f"duplicate of {where} {table.raw.lines[first[row]]}")
    return np.cumsum(~continues) - 1, np.flatnonzero(~continues)
