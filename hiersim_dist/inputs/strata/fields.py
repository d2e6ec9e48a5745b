"""The columns of Strata's trade CSV, and one row's cells."""

import re

import numpy as np

from hiersim_dist.inputs import values
from hiersim_dist.inputs.headers import Column, Schema, Term
from hiersim_dist.inputs.market_tables import CLIENT_HEADERS
from hiersim_dist.inputs.single_dates import Day
from hiersim_dist.inputs.table import Table
from hiersim_dist.inputs.units import Kind
from hiersim_dist.inputs.values import UnsupportedError

TYPE = "Strata Trade Type"
_HARMLESS = "Id Scheme, Counterparty Scheme, Trade Date, Trade Time, Trade Zone, Settlement Date, Description, "
_HARMLESS += "CCP, Expiry Time, Expiry Zone"
_KINDS = {
    Kind.LABEL: f"{TYPE}, Id",
    Kind.RATE: "Fixed Rate, Spread, Strike",
    Kind.AMOUNT: "Notional, Premium Amount, Known Amount, FX Reset Initial Notional",
    Kind.NUMBER: "FX Rate, Far FX Rate, Gearing",
    # Those that only other products have are listed too, so that a cell in one refuses its own trade alone.
    Kind.TEXT: f"{_HARMLESS}, Convention, Buy Sell, Direction, Period To Start, Tenor, Index, Interpolated Index, "
    "Day Count, Currency, Start Date, End Date, Date Convention, Date Calendar, Stub Convention, Roll Convention, "
    "First Regular Start Date, Last Regular End Date, Frequency, Payment Frequency, Payment Date, "
    "Payment Date Convention, Payment Date Calendar, Far Payment Date, Long Short, Expiry Date, Premium Direction, "
    "Premium Currency, Premium Date, Premium Date Convention, Premium Date Calendar, Payoff Settlement Type, "
    "Payoff Settlement Date, CapFloor, FRA Discounting Method, Security Id Scheme, Security Id, Quantity, Price, "
    "Tick Size, Tick Value, Contract Size, Legal Entity Id Scheme, Legal Entity Id, Payment On Default, "
    "Protection Start, Step In Date Offset Days, Step In Date Offset Calendar, Settlement Date Offset Days, "
    "Settlement Date Offset Calendar, CDS Index Id, RED Code, Seniority, Index Series, Index Version",
}
_COLUMNS = {name: Column(kind) for kind, names in _KINDS.items() for name in names.split(", ")}
_COLUMNS |= {"Counterparty": Column(Kind.LABEL, f"client {CLIENT_HEADERS}"), "Netting Set": Column(Kind.TEXT)}
_SPELLED = {values.keyword(name): name for name in _COLUMNS}


def _of_leg(header: str) -> tuple[str, Kind] | None:
    if not (found := re.fullmatch(r"\s*(far\W*)?leg\W*(\d+)\W*(.+?)\s*", header, re.I)):
        return None
    name = _SPELLED.get(values.keyword(found[3]), " ".join(found[3].split()))
    return f"{'Far ' * bool(found[1])}Leg {found[2]} {name}", _COLUMNS[name].kind if name in _COLUMNS else Kind.TEXT


def schema(terms: tuple[Term, ...]) -> Schema:
    return Schema(_COLUMNS, terms, filled=TYPE, more=_of_leg)


class Cells:
    """A table's cells as text, with numbers already read by the table's rules."""

    def __init__(self, table: Table) -> None:
        self.by_row: list[dict[str, tuple[str, str]]] = [{} for _ in range(len(table))]
        self.date_order = "month_first" if table.dialect.date_order == "month_first" else "day_first"
        for name, kind in table.kinds.items():
            given, texts = ~table.blank(name), table.text(name).to_pylist()
            if kind.is_numeric:
                numbers = table.rates(name, rows=given) if kind == Kind.RATE else table.numbers(name, rows=given)
                texts = list(map(repr, numbers.tolist()))
            for row in np.flatnonzero(given).tolist():
                self.by_row[row][values.keyword(name)] = name, texts[row]
        table.raise_problems()


class Fields:
    """One row, which knows what has been read of it."""

    def __init__(self, cells: Cells, row: int) -> None:
        self._cells, self._order = cells.by_row[row], cells.date_order
        self._read = set(map(values.keyword, _HARMLESS.split(", ")))

    def get(self, *names: str) -> str:
        """The first of these that is given, or nothing."""
        self._read.update(keys := list(map(values.keyword, names)))
        return next((self._cells[key][1] for key in keys if key in self._cells), "")

    def need(self, *names: str) -> str:
        if not (text := self.get(*names)):
            raise ValueError(f"{names[0]}: is empty")
        return text

    def day(self, *names: str) -> Day:
        if (day := values.date(text := self.need(*names), self._order)) is None or not 1900 < day.year < 2300:
            raise ValueError(f"{names[0]}: {text!r} is not a date")
        return day

    def is_first(self, name: str, first: str, second: str) -> bool:
        """Which of two words the cell is, in full or by its first letters."""
        word = values.keyword(self.need(name))
        if not (first.startswith(word) or second.startswith(word)) or not word:
            raise ValueError(f"{name}: {self.get(name)!r} is not {first} or {second}")
        return first.startswith(word)

    def assume(self, name: str, *words: str) -> None:
        if values.keyword(text := self.get(name)) not in ("", *words):
            raise UnsupportedError(f"{name}: {text!r} is not supported")

    def check_read(self) -> None:
        for key, (name, text) in self._cells.items():
            if key not in self._read:
                raise UnsupportedError(f"{name}: {text!r} is not supported for this trade")
