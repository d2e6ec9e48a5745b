"""A large book, whose trades are read in parts on many cores and stay there.

The driver settles whatever spans the rows: the columns, the decimal mark, the order of dates, the ids and the netting
sets. A part only says which rows are in doubt. The driver reads those again, so its messages are the usual ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hiersim_dist import notices
from hiersim_dist.arrays import Ints
from hiersim_dist.cores import Cores, Handle
from hiersim_dist.errors import InputError
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import Source
from hiersim_dist.model.market import Market
from hiersim_dist.products.base import DATE_COLUMNS, Product
from hiersim_dist.products.book import Book
from hiersim_dist.products.bookfile import read_roster
from hiersim_dist.products.product_rows import ProductRows

LARGE_BOOK = 100_000  # rows; the driver nets fewer in about the time that the cores take to load
ROWS_A_PART = 25_000  # never set by the number of cores, so that the rounding is not either
Products = tuple[Product, ...]


@dataclass(frozen=True)
class Part:
    trades: slice  # of the whole book, whose numbers its products keep
    products: Handle


@dataclass(frozen=True)
class BookInParts:
    cores: Cores
    roster: Book  # every trade's id, line and netting set, but no products
    parts: list[Part]
    shared_roster: Handle
    shared_market: Handle


def joined(roster: Book, *parts: Products) -> Book:
    """Returns the book that has these parts' products."""
    return replace(roster, products=tuple(product for part in parts for product in part))


def read_in_parts(source: Source, market: Market, reading: Reading, cores: Callable[[], Cores]) -> Book | BookInParts:
    """Returns a small book whole, and asks for the `cores` only if it is large."""
    roster, found = read_roster(source, market, reading, lambda rows: _read(rows, market, cores))
    if isinstance(found, _ReadParts):
        return BookInParts(found.cores, roster, found.parts, found.cores.share(roster), found.shared_market)
    return joined(roster, found)


@dataclass(frozen=True)
class _ReadParts:
    cores: Cores
    parts: list[Part]
    shared_market: Handle


def _read(rows: ProductRows, market: Market, connect: Callable[[], Cores]) -> Products | _ReadParts:
    """A book with a problem is read whole, so that every bad row is counted and the first are listed."""
    if len(rows.table) < LARGE_BOOK or rows.table.has_problems:
        return rows.read(market)
    cores = connect()
    shared_market = cores.share(market)
    parts, reports = [], []
    ranges = _whole_trades(rows.trade)
    for first, after in ranges:
        some = rows.take(np.arange(first, after), rows.table.detached(first, after, DATE_COLUMNS))
        products, report = cores.call_for(2, _read_part, some, shared_market)
        parts.append(Part(slice(int(some.trade[0]), int(some.trade[-1]) + 1), products))
        reports.append(report)
    warned = cores.get("reading", reports)
    if any(each is None for each in warned):
        return rows.read(market)
    _warn_of(np.concatenate([first + each for (first, _), each in zip(ranges, warned)]), rows, market)
    return _ReadParts(cores, parts, shared_market)


def _whole_trades(trade: Ints) -> Sequence[tuple[int, int]]:
    """Returns each part's first row and the row after its last. No trade is in two parts."""
    firsts = np.unique(np.searchsorted(trade, trade[::ROWS_A_PART]))
    return list(pairwise([*firsts.tolist(), len(trade)]))


def _read_part(rows: ProductRows, market: Market) -> tuple[Products, Ints | None]:
    """Returns the products, and the rows that were warned of; None for those if any row is bad or unsupported."""
    try:
        with notices.muted():
            products = rows.read(market)
    except InputError:
        return (), None
    return ((), None) if rows.table.has_problems else (products, rows.table.warned_rows())


def _warn_of(warned: Ints, rows: ProductRows, market: Market) -> None:
    """Reads these rows' trades again, which gives each warning once, with its first row and its count."""
    if len(warned):
        again = np.flatnonzero(np.isin(rows.trade, rows.trade[warned]))
        rows.take(again, rows.table.part(again)).read(market)
