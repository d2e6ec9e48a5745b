"""Strata's trade CSV. Its headers follow the rules of every table, and a cell that is not read refuses its trade."""

import re
from collections.abc import Callable
from functools import partial

from hiersim_dist import notices
from hiersim_dist.inputs import calendars, values
from hiersim_dist.inputs.converted import Converted, Row, payment
from hiersim_dist.inputs.headers import Term
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.single_dates import adjusted, later, period_of
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.strata.fields import TYPE, Cells, Fields, schema
from hiersim_dist.inputs.strata.swaps import index_of, read_swap, start_of
from hiersim_dist.inputs.values import UnsupportedError
from hiersim_dist.model.market import Market


def is_strata(source: Source) -> bool:
    return bool(re.search(rb"(?i)strata[ _]?trade[ _]?type", source.content[: 1 << 16].replace(b"\0", b"")))


def read_strata(source: Source, market: Market, reading: Reading, terms: tuple[Term, ...]) -> Converted:
    """Its rates are percentages, and its dates have the day first."""
    table = Reading(reading.dialect.model_copy(update={"rate_unit": "percent"})).table(source, schema(terms))
    table.require([TYPE, *["Counterparty"] * (len(market.clients) > 1)])
    if "Counterparty" not in table.columns:
        notices.warn(
            f"{source.name}: there is no Counterparty, so every trade is taken to be with {market.clients[0].name}"
        )
    cells, book, trades = Cells(table), Converted(source.name, {}, table.raw.unit), list[tuple[int, list[Fields]]]()
    for row, line in enumerate(table.raw.lines.tolist()):
        fields = Fields(cells, row)
        if values.keyword(fields.get(TYPE)) == "variable" and trades:
            trades[-1][1].append(fields)
        else:
            trades.append((line, [fields]))
    sole_client = "" if "Counterparty" in table.columns else market.clients[0].name
    for line, (fields, *variables) in trades:
        book.add(line, fields.get("Id") or f"line {line}", partial(_trade, line, fields, variables, sole_client))
    return book


def _trade(line: int, fields: Fields, variables: list[Fields], sole_client: str) -> list[tuple[int, Row]]:
    kind = values.keyword(fields.need(TYPE))
    if kind not in _READERS and kind != "swap":
        raise UnsupportedError(f"{TYPE}: {fields.get(TYPE)!r} is not supported")
    if variables and kind != "swap":
        raise ValueError("a row of the type Variable may only follow a swap")
    rows = read_swap(fields, variables) if kind == "swap" else _READERS[kind](fields)
    owner = {"client": fields.get("Counterparty") or sole_client, "netting_set": fields.get("Netting Set")}
    fields.check_read()
    return [(line, row | owner) for row in rows]


def _fra(fields: Fields) -> list[Row]:
    index = index_of(fields.need("Convention", "Index"))
    calendar, spot_days, _ = index.conventions()
    calendar, by_convention = calendar or calendars.centres(index.currency), bool(fields.get("Convention"))
    fields.assume("FRA Discounting Method", "isda")
    fields.assume("Currency", index.currency.lower())
    if index.currency in ("AUD", "NZD"):
        raise UnsupportedError("a FRA in AUD or NZD settles by the AFMA formula")
    start = start_of(fields, calendar, spot_days)
    end = fields.day("End Date") if fields.get("End Date") else later(start, period_of(index.name.rpartition("-")[2]))
    row = {"type": "fra", "currency": index.currency, "index": index.name, "start": str(start), "maturity": str(end)}
    row |= {
        "direction": "buy" if fields.is_first("Buy Sell", "buy", "sell") else "sell",
        "day_count": fields.get("Day Count"),
    }
    row |= {"calendar": fields.get("Date Calendar") or calendar * by_convention, "notional": fields.need("Notional")}
    return [row | {"business_day_convention": fields.get("Date Convention"), "fixed_rate": fields.need("Fixed Rate")}]


def _paid(fields: Fields, prefix: str, *dates: str) -> object:
    calendar, convention = (fields.get(f"{prefix} {name}") for name in ("Calendar", "Convention"))
    return adjusted(fields.day(*dates), calendar, convention or "MF")


def _amount(fields: Fields, direction: str, amount: str) -> float:
    return abs(float(fields.need(amount))) * (-1 if fields.is_first(direction, "pay", "receive") else 1)


def _exchange(fields: Fields, far: str = "") -> list[tuple[str, float, object]]:
    """(currency, amount, date) of both sides, from a pair and its rate or leg by leg."""
    if not (pair := fields.get("Convention")):
        return [
            (
                fields.need(f"{far}{leg}Currency"),
                _amount(fields, f"{far}{leg}Direction", f"{far}{leg}Notional"),
                _paid(fields, "Payment Date", f"{far}{leg}Payment Date", f"{far}Payment Date"),
            )
            for leg in ("Leg 1 ", "Leg 2 ")
        ]
    currency, rate, (base, _, quote) = fields.need("Currency"), float(fields.need(f"{far}FX Rate")), pair.partition("/")
    if currency not in (base, quote) or not quote or rate <= 0:
        raise ValueError(f"Convention: {pair!r} is not a pair with the Currency and a positive FX Rate")
    amount = abs(float(fields.need("Notional"))) * (
        1 if fields.is_first("Buy Sell", "buy", "sell") != bool(far) else -1
    )
    other, day = (
        (quote, -amount * rate) if currency == base else (base, -amount / rate),
        _paid(fields, "Payment Date", f"{far}Payment Date"),
    )
    return [(currency, amount, day), (*other, day)]


def _bullet(fields: Fields, prefix: str = "") -> list[Row]:
    date = "Premium Date" if prefix else "Payment Date"
    amount = _amount(fields, f"{prefix}Direction", "Premium Amount" if prefix else "Notional")
    return [payment(fields.need(f"{prefix}Currency"), amount, _paid(fields, date, date))]


def _premium(fields: Fields) -> list[Row]:
    if fields.get("Premium Amount"):
        return _bullet(fields, "Premium ")
    fields.get(*(f"Premium {name}" for name in ("Direction", "Currency", "Date", "Date Convention", "Date Calendar")))
    return []


def _fx_option(fields: Fields) -> list[Row]:
    """A call on what its exchange buys. Ours are paid at their expiry, so that exchange must be the spot one."""
    (bought, amount, paid), (sold, cost, _) = sorted(_exchange(fields), key=lambda side: -side[1])
    expiry = fields.day("Expiry Date")
    if not amount > 0 > cost:
        raise ValueError("the option's legs must have opposite directions")
    if not 0 <= (paid - expiry).days <= 6:  # type: ignore[operator]
        raise UnsupportedError("Payment Date: is not the spot date of the Expiry Date")
    row = {
        "type": "fx_option",
        "currency": bought,
        "pair": f"{bought}/{sold}",
        "option": "call",
        "maturity": str(expiry),
    }
    row |= {"direction": "buy" if fields.is_first("Long Short", "long", "short") else "sell"}
    return [row | {"notional": repr(amount), "strike": repr(-cost / amount)}, *_premium(fields)]


_READERS: dict[str, Callable[[Fields], list[Row]]] = {
    "fra": _fra,
    **dict.fromkeys(("fx", "fxsingle"), lambda fields: [payment(*side) for side in _exchange(fields)]),
    "fxswap": lambda fields: [payment(*side) for far in ("", "Far ") for side in _exchange(fields, far)],
    "fxvanillaoption": _fx_option,
    **dict.fromkeys(("bullet", "bulletpayment"), _bullet),
}
