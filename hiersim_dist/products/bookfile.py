"""A table of trades to a Book. Every bad row is reported, and then nothing is valued."""

from collections.abc import Callable

import numpy as np
import pyarrow.compute as pc

from hiersim_dist import limits, notices
from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.errors import InputError
from hiersim_dist.inputs import values
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.table import Table
from hiersim_dist.inputs.values import unknown
from hiersim_dist.model.market import Market, NettingSet
from hiersim_dist.products.base import TradeRows
from hiersim_dist.products.book import Book
from hiersim_dist.products.book_columns import STATUSES, book_schema
from hiersim_dist.products.catalogue import PRODUCTS


def read_book(source: Source, market: Market, reading: Reading) -> Book:
    table = reading.table(source, book_schema(market))
    table.require(["id", "type", "client", "currency", "notional", "direction", "maturity"])
    if not len(table):
        raise InputError(f"{source.name}: the book is empty: it has a header but no trades")
    _check_ids(table)
    live = _is_live(table)
    kind = table.choice("type", {product.name: product.synonyms for product in PRODUCTS}, rows=live)
    present = {product: own for k, product in enumerate(PRODUCTS) if (own := live & (kind == k)).any()}
    table.require(dict.fromkeys(name for product in present for name in product.required))
    client = table.parse("client", _lookup("client", [c.name for c in market.clients]), fallback=-1)
    currency = table.parse("currency", _lookup("currency", [c.name for c in market.currencies]), fallback=-1, rows=live)
    notional = _notional(table, live)
    products = [
        product.read(TradeRows(table, market, reading, own, currency, notional)).take(slice(None) if own.all() else own)
        for product, own in present.items()
    ]
    netting_sets, netting_set = _netting_sets(table, market, client)
    table.raise_problems()
    return Book(
        source.name, table.raw.unit, table.raw.lines, table.text("id"), netting_sets, netting_set, tuple(products)
    )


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
        table.reject(live & (amounts < 0), name, "{} is negative; direction gives the side")
        table.reject(live & (amounts > limits.AMOUNT), name, f"{{}} is above the limit of {limits.AMOUNT:g}")
    cause = "{} is held until the maturity; hiersim does not amortise it further"
    table.warn(is_current & (np.abs(current - notional) > 1e-9 * notional), "current_notional", cause)
    return np.where(is_current, current, notional)


def _check_ids(table: Table) -> None:
    table.reject(pc.equal(table.text("id"), "").to_numpy(zero_copy_only=False), "id", "is empty")
    codes = table.encoded("id").indices.to_numpy()
    first = np.unique(codes, return_index=True)[1][codes]
    where = table.raw.unit
    table.reject(first < np.arange(len(table)), "id", lambda r: f"duplicate of {where} {table.raw.lines[first[r]]}")


def _lookup(kind: str, names: list[str]) -> Callable[[str], int]:
    """A name matches exactly or, failing that, in any letter case if only one name does."""
    exact = {name: i for i, name in enumerate(names)}
    loose: dict[str, int] = {}
    for name, i in exact.items():
        loose[name.casefold()] = -1 if name.casefold() in loose else i

    def position(text: str) -> int:
        name = values.clean_name(text)
        if (found := exact.get(name, loose.get(name.casefold(), -1))) < 0:
            raise ValueError(unknown(kind, name, names))
        return found

    return position


def _netting_sets(table: Table, market: Market, client: Ints) -> tuple[tuple[NettingSet, ...], Ints]:
    """A client's trades that name no set net together, under the client's name."""
    names = [values.clean_name(name) for name in table.distinct("netting_set")]
    named = table.encoded("netting_set").indices.to_numpy()
    pairs, first, index = np.unique(client * len(names) + named, return_index=True, return_inverse=True)
    listed = {item.name.casefold(): item for item in market.netting_sets}
    listed |= {item.name: item for item in market.netting_sets}
    found, causes = [], {}
    for k, (pair, row) in enumerate(zip(pairs, first)):
        owner, name = max(int(client[row]), 0), names[pair % len(names)]
        item = listed.get(name or market.clients[owner].name) or listed.get(name.casefold())
        if item and item.client != owner and name:
            causes[k] = f"{name!r} belongs to client {market.clients[item.client].name} in the market file"
        fits = item is not None and item.client == owner
        found.append(item if item and fits else NettingSet(name or market.clients[owner].name, owner))
    table.reject(np.isin(index, list(causes)) & (client >= 0), "netting_set", lambda row: causes[index[row]])
    ordered = sorted(set(found), key=lambda item: (item.client, item.name))
    unlisted = {item.client: item.name for item in set(ordered) - set(market.netting_sets)}
    for item in sorted(set(market.netting_sets) - set(ordered), key=lambda item: item.name):
        if item.collateral and item.client in unlisted:  # most likely a misspelt name
            notices.warn(
                f"{table.name}: no trade names the netting set {item.name}, "
                f"and its client's trades in {unlisted[item.client]} have no collateral",
            )
    position = {item: i for i, item in enumerate(ordered)}
    return tuple(ordered), np.array([position[item] for item in found])[index]
