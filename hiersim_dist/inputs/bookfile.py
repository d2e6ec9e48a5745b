"""A table of trades to a Book. Every bad row is reported, and then nothing is valued."""

import datetime
import warnings
from collections.abc import Callable

import numpy as np

from hiersim_dist import limits
from hiersim_dist.errors import InputError
from hiersim_dist.inputs import values
from hiersim_dist.inputs.book import Book, Ints, Kind
from hiersim_dist.inputs.calendars import business_days
from hiersim_dist.inputs.dates import add_periods, in_months
from hiersim_dist.inputs.market import unknown
from hiersim_dist.inputs.market_tables import CLIENT_HEADERS
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.table import Mask, Table, synonyms
from hiersim_dist.model.curves import Floats
from hiersim_dist.model.market import DAYS_A_YEAR, Market, NettingSet
from hiersim_dist.settings import Dialect

_COLUMNS = {
    "id": "trade_id trade deal_id deal trade_ref reference ref trade_number trade_no",
    "type": "trade_type product product_type instrument instrument_type",
    "client": CLIENT_HEADERS,
    "currency": "ccy curr cur",
    "notional": "nominal principal notional_amount amount",
    "direction": "side pay_receive pay_rec buy_sell payer_receiver",
    "start": "start_date effective effective_date",
    "maturity": "maturity_date end end_date termination_date expiry expiry_date",
    "frequency": "freq fixed_frequency fixed_freq payment_frequency",
    "fixed_rate": "rate coupon fixed",
    "strike": "strike_price strike_rate",
    "option": "option_type call_put put_call",
    "netting_set": "netting_set_id netting csa",
    "float_frequency": "float_freq floating_frequency floating_freq",
    "day_count": "fixed_day_count dcc basis day_count_convention",
    "float_day_count": "floating_day_count float_dcc float_basis",
    "calendar": "calendars holidays holiday_calendar",
    "spread": "float_spread floating_spread margin",
    "last_fixing": "fixing current_fixing last_reset",
}
_NUMERIC = [
    "notional",
    "start",
    "maturity",
    "frequency",
    "float_frequency",
    "fixed_rate",
    "strike",
    "spread",
    "last_fixing",
]
_KINDS = {
    "swap": "irs interest_rate_swap ir_swap vanilla_swap",
    "fx_forward": "forward fx_fwd fwd",
    "fx_option": "option fx_opt fxo",
}
_SWAP_SIDES = {
    "pay": "payer p pay_fixed pays",
    "receive": "receiver rec rcv r receive_fixed rec_fixed receives",
}
_FX_SIDES = {"buy": "b long bought", "sell": "s short sold"}
_DAY_COUNTS = {  # in the order of DayCount
    "ACT/365F": "ACT/365 A365 A365F Actual/365 Actual/365Fixed ACT/365Fixed",
    "ACT/360": "A360 Actual/360",
    "30/360": "bond_basis 30/360_bond_basis",
    "30E/360": "eurobond_basis",
}
_FREQUENCIES = synonyms(
    {"1Y": "annual annually yearly a", "6M": "semiannual semiannually semi s sa", "3M": "quarterly q"}
    | {"1M": "monthly m", "1W": "weekly"}
)
_EPOCH = datetime.date(1970, 1, 1)


def read_book(source: Source, market: Market, *, dialect: Dialect) -> Book:
    table = Table(source, column_of=synonyms(_COLUMNS), dialect=dialect, numeric=_NUMERIC.__contains__)
    table.require(["id", "type", "client", "currency", "notional", "direction", "maturity"])
    if not len(table):
        raise InputError(f"{source.name}: the book is empty: it has a header but no trades")
    _check_ids(table)
    kind = table.choice("type", _KINDS)
    swap, fx, option = kind == Kind.SWAP, kind > Kind.SWAP, kind == Kind.FX_OPTION
    table.require(["start", "frequency", "fixed_rate"] * bool(swap.any()) + ["strike"] * bool(fx.any()))
    table.require(["option"] * bool(option.any()))
    client = table.parse("client", _lookup("client", [c.name for c in market.clients]), fallback=-1)
    currency = table.parse("currency", _lookup("currency", [c.name for c in market.currencies]), fallback=-1)
    table.reject(fx & (currency == 0), "currency", "{} is the reference currency; an FX trade needs another")
    notional = table.numbers("notional")
    table.reject(notional < 0, "notional", "{} is negative; direction gives the side")
    table.reject(notional > limits.AMOUNT, "notional", f"{{}} is above the limit of {limits.AMOUNT:g}")
    swap_side = table.choice("direction", _SWAP_SIDES, rows=swap)
    side = np.where(swap, swap_side, table.choice("direction", _FX_SIDES, rows=fx))
    dated, start, maturity, life = _term(table, market, swap)
    frequency = _frequency(table, "frequency", swap, dated, life)
    own_float = swap & ~table.blank("float_frequency")
    day_count = _day_count(table, "day_count", swap, np.zeros(len(table), np.int64))
    calendars = table.distinct("calendar")
    strike = table.numbers("strike", rows=fx)
    table.reject(fx & (strike <= 0), "strike", "{} is not positive")
    is_par = np.zeros(len(table), bool)
    if not table.is_typed("fixed_rate"):
        is_par = table.matches("fixed_rate", ["par", "atm"])
    netting_sets, netting_set = _netting_sets(table, market, client)
    book = Book(
        file=source.name,
        unit=table.raw.unit,
        lines=table.raw.lines,
        ids=table.text("id"),
        netting_sets=netting_sets,
        netting_set=netting_set,
        kind=kind,
        currency=currency,
        notional=np.where(side == 0, notional, -notional),
        dated=dated,
        start=start,
        maturity=maturity,
        frequency=frequency,
        float_frequency=np.where(own_float, _frequency(table, "float_frequency", own_float, dated, life), frequency),
        day_count=day_count,
        float_day_count=_day_count(table, "float_day_count", swap, day_count),
        calendars=tuple(calendars),
        calendar=table.parse("calendar", _calendar_in(calendars), fallback=0, rows=dated),
        fixed_rate=_rate(table, "fixed_rate", swap & ~is_par),
        spread=np.nan_to_num(_rate(table, "spread", swap & ~table.blank("spread"))),
        last_fixing=_rate(table, "last_fixing", swap & ~table.blank("last_fixing")),
        strike=strike,
        is_call=table.choice("option", {"call": "c", "put": "p"}, rows=option) == 0,
    )
    table.raise_problems()
    return book


def _check_ids(table: Table) -> None:
    table.reject(table.matches("id", [""]), "id", "is empty")
    codes = table.text("id").dictionary_encode().indices.to_numpy()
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


def _calendar_in(names: list[str]) -> Callable[[str], int]:
    def position(text: str) -> int:
        business_days(text)
        return names.index(text)

    return position


def _term(table: Table, market: Market, swap: Mask) -> tuple[Mask, Floats, Floats, Floats]:
    """(dated, start, maturity, life in years). After a dated start, a tenor counts from that start."""
    order = values.date_order(table.distinct("start") + table.distinct("maturity"), table.dialect.date_order)

    def moment(text: str) -> tuple[float, float]:
        if (day := values.date(text, order)) is not None:
            if market.valuation_date is None:
                raise ValueError("a date needs valuation_date in the market file")
            years, result = (day - market.valuation_date).days / DAYS_A_YEAR, (1.0, float((day - _EPOCH).days))
        else:
            pointed = table.pointed(text)
            try:
                years = values.years(pointed)
            except ValueError:
                raise ValueError(f"{text!r} is not years (0.5), a tenor (6M) or a date (2026-12-18)") from None
            result = (0.0, years)
        if abs(years) > limits.YEARS:
            raise ValueError(f"{text!r} is more than the limit of {limits.YEARS} years from today")
        return result

    start_dated, start = table.parse("start", moment, fallback=(0, np.nan), rows=swap).T
    end_dated, maturity = table.parse("maturity", moment, fallback=(0, np.nan)).T
    start_dated, start = swap & (start_dated > 0), np.where(swap, start, 0.0)
    dated = start_dated | (end_dated > 0)
    today = ((market.valuation_date or _EPOCH) - _EPOCH).days
    for years, origin, rows in [(start, np.full(len(table), today), ~start_dated), (maturity, start, end_dated == 0)]:
        rows = rows & dated & np.isfinite(years)
        days = origin[rows].astype(np.int64)
        years[rows] = add_periods(days, years[rows], np.ones_like(days))
    life = (maturity - start) / np.where(dated, DAYS_A_YEAR, 1.0)
    table.reject(swap & (life < 1e-6), "maturity", "{} is not after the start")
    return dated, start, maturity, life


def _frequency(table: Table, name: str, rows: Mask, dated: Mask, life: Floats) -> Floats:
    years = table.parse(name, lambda t: values.years(_FREQUENCIES(t) or table.pointed(t)), fallback=np.nan, rows=rows)
    table.reject(rows & ((years <= 0) | (years > limits.YEARS)), name, "{} is not a positive period in years")
    years = np.where((years > 0) & (years <= limits.YEARS), years, np.nan)
    table.reject(rows & (life > years * limits.PERIODS), name, f"{{}} gives over {limits.PERIODS:,} periods")
    uneven = ~in_months(years) & (np.abs(years * 365 - np.rint(years * 365)) > 1e-3)
    table.reject(rows & dated & uneven, name, "{} is not whole months or days, as a dated trade needs")
    return years


def _day_count(table: Table, name: str, swap: Mask, default: Ints) -> Ints:
    given = swap & ~table.blank(name)
    return np.where(given, table.choice(name, _DAY_COUNTS, rows=given), default)


def _rate(table: Table, name: str, rows: Mask) -> Floats:
    rates, bare = table.numbers(name, rows=rows), ~table.has_unit(name)
    if table.dialect.rate_unit == "percent":
        rates = np.where(bare, rates / 100, rates)
    elif table.dialect.rate_unit == "auto":
        cause = "{} could be a percentage; add % or bp, or set rate_unit=percent or rate_unit=decimal"
        table.reject(rows & bare & (np.abs(rates) >= 0.5), name, cause)
    table.reject(rows & (np.abs(rates) > 10), name, "{} is above 1,000% a year")
    return np.where(rows, rates, np.nan)


def _netting_sets(table: Table, market: Market, client: Ints) -> tuple[tuple[NettingSet, ...], Ints]:
    """A client's trades that name no set net together, under the client's name."""
    names = [values.clean_name(name) for name in table.distinct("netting_set")]
    named = table.text("netting_set").dictionary_encode().indices.to_numpy()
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
            warnings.warn(
                f"{table.name}: no trade names the netting set {item.name}, "
                f"and its client's trades in {unlisted[item.client]} have no collateral",
                stacklevel=1,
            )
    position = {item: i for i, item in enumerate(ordered)}
    return tuple(ordered), np.array([position[item] for item in found])[index]
