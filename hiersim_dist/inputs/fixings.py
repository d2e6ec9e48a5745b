"""Past fixings: a table of date, index and rate, or ORE's fixings.txt, which has those three and no header."""

import re
from dataclasses import replace

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.inputs import values
from hiersim_dist.inputs.headers import Column, Schema
from hiersim_dist.inputs.indices import fx_index_named, index_named
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.table import Table
from hiersim_dist.inputs.tablefile import RawTable
from hiersim_dist.inputs.units import Kind

_SCHEMA = Schema(
    {
        "date": Column(Kind.TERM, "fixing_date day asof as_of_date"),
        "name": Column(Kind.LABEL, "index index_name fixing_id reference"),
        "rate": Column(Kind.RATE, "fixing value fixing_value fixing_rate", r"\brate|fixing"),
    },
    filled="name",
)
_BARE_LINE = re.compile(r"\s*(\d[\d./-]{5,})[\s,;]+([A-Za-z][^\s,;]*)[\s,;]+(\S+)\s*")


def read_fixings(source: Source, currencies: list[str], reading: Reading, today: int) -> dict[str, tuple[Ints, Floats]]:
    """(days, rates) up to today, by the index's own name. Those of an index that we do not price are left out."""
    table = _bare(source, reading) or reading.table(source, _SCHEMA)
    table.require(["date", "rate"])
    if "name" not in table.columns:
        raise table.lacks("missing column index")
    names: dict[str, int] = {}

    def number_of(text: str) -> int:
        if fx := fx_index_named(text):
            return names.setdefault("-".join(["FX", *fx]), len(names))
        try:
            index = index_named(text, currencies)
        except values.UnsupportedError:
            if not text:
                raise
            return -1
        if not index.currency or not (index.is_overnight or np.isfinite(index.tenor)):
            raise ValueError(f"{text!r} lacks its currency or its tenor; write it as EUR-EURIBOR-6M or USD-SOFR")
        return names.setdefault(index.completed("", np.nan).name, len(names))

    index, order = table.parse("name", number_of, fallback=-1), table.date_order(("date",))

    def day_of(text: str) -> int:
        if (day := values.date(text, order)) is None:
            raise ValueError(f"{text!r} is not a date such as 2026-12-18")
        return int(np.datetime64(day, "D").astype(np.int64))

    is_fx = np.isin(index, [number for name, number in names.items() if name.startswith("FX-")])
    days, is_rate = table.parse("date", day_of, fallback=0, rows=index >= 0), (index >= 0) & ~is_fx
    rates = np.where(is_fx, table.numbers("rate", rows=is_fx), table.rates("rate", rows=is_rate))
    table.reject(is_fx & ((rates <= 0) | table.has_unit("rate")), "rate", "{} is not an FX rate")
    table.warn(is_rate & (np.abs(rates) > 0.25), "rate", "{} is over 25% a year; check its unit")
    rows = np.lexsort((days, index))
    repeats = np.append(False, (np.diff(days[rows]) == 0) & (np.diff(index[rows]) == 0)) & (index[rows] >= 0)
    differs, earlier = np.zeros(len(rows), bool), np.zeros_like(rows)
    differs[rows], earlier[rows] = repeats & (np.abs(rates[rows] - np.roll(rates[rows], 1)) > 0), np.roll(rows, 1)
    table.reject(
        differs, "rate", lambda row: f"differs from the fixing for that day at {table.raw.place(earlier[row])}"
    )
    table.raise_problems()
    rows = rows[~repeats & (days[rows] <= today)]
    return {name: (days[own], rates[own]) for name, number in names.items() for own in [rows[index[rows] == number]]}


def _bare(source: Source, reading: Reading) -> Table | None:
    """None unless the first line that is no comment is a fixing."""
    if source.content.startswith((b"PAR1", b"PK\x03\x04", b"\xd0\xcf")):
        return None
    lines = enumerate(source.text(reading.dialect.encoding).split("\n"), 1)
    rows = [(number, line) for number, line in lines if line.strip() and not line.lstrip().startswith("#")]
    if not rows or not _BARE_LINE.fullmatch(rows[0][1]):
        return None
    cells = [(number, [*re.split(r"[\s,;]+", line.strip(), maxsplit=2), "", ""]) for number, line in rows]
    raw = replace(RawTable.of_rows(source.name, list(_SCHEMA.columns), cells), header_line=0)
    return Table.of(raw, _SCHEMA, reading.dialect.model_copy(update={"rate_unit": "decimal"}))
