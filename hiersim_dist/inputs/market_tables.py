"""Puts the tables that a market file names (curves, clients, netting sets) in the place of their paths."""

import re
from typing import Any

import numpy as np

from hiersim_dist import limits, notices
from hiersim_dist.errors import InputError
from hiersim_dist.inputs import values
from hiersim_dist.inputs.headers import Column, Schema, Term
from hiersim_dist.inputs.ore.netting import read_netting_sets
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import OpenTable, Source
from hiersim_dist.inputs.table import Table
from hiersim_dist.inputs.units import Kind
from hiersim_dist.inputs.xmlfile import is_xml
from hiersim_dist.inputs.yamlfile import KeyPath, Places

CLIENT_HEADERS = "counterparty cpty cp customer counterparty_name client_name counterparty_id client_id"
NETTING_SET_HEADERS = "netting_set_id netting_set_name csa master_agreement netting_agreement"
_YES = "y|yes|true|t|1"
_LEAST_PERCENTAGE = 0.15  # a column of market rates that are all below this is more likely in decimals

_CURVE = Schema(
    {
        "name": Column(Kind.TERM, "term tenor maturity time date years pillar t maturity_date pillar_date"),
        "curve": Column(Kind.RATE, "rate zero zero_rate yield zero_coupon_rate", r"\b(zero|rates?|yield)\b"),
        "discount_factors": Column(Kind.SHARE, "discount_factor discount df"),
    },
    terms=(
        Term(r"compound|\bconvention\b", assumed="cont.*|cc|act.*365.*"),
        Term(r"day count|\bbasis\b", assumed="a(ct|ctual)?365(f|fixed)?"),
        Term(r"\b(type|instrument)\b", only="swap|par|forward|fwd|fra|future|ois|irs|annual|simple"),
        Term(r"\b(spread|shift|bump|units?)\b"),
    ),
)


def _quote_column(header: str) -> tuple[str, Kind] | None:
    """`cds.5Y`, `CDS 5Y` or `5Y CDS spread`."""
    kind, term = r"(?P<kind>cds|hazard)(?:[\W_]*(?:spread|rate))?", r"(?P<term>\d[\d.]*\s?[dwmy]?(?:\d+m)?|\d\w*)"
    for pattern in (rf"{kind}[\W_]*{term}\)?", rf"{term}[\W_]*{kind}"):
        if (found := re.fullmatch(pattern, header.strip(), re.I)) and values.meanings(found["term"]) - {found["term"]}:
            return f"{found['kind'].lower()}.{found['term']}", Kind.RATE
    return None


_CLIENTS = Schema(
    {
        "name": Column(Kind.LABEL, f"client {CLIENT_HEADERS}"),
        "recovery": Column(Kind.SHARE, "recovery_rate", r"recovery"),
        "hazard": Column(Kind.RATE, "hazard_rate", r"hazard"),
        "cds": Column(Kind.RATE, "cds_spread"),
        "intensity.initial": Column(Kind.RATE, "initial", r"\binitial\b|intensity"),
        "intensity.reversion": Column(Kind.NUMBER, "reversion", r"reversion"),
        "intensity.mean": Column(Kind.RATE, "mean", r"\bmean\b"),
        "intensity.vol": Column(Kind.SHARE, "vol", r"\bvol\b|volatility"),
    },
    terms=(
        Term(r"\bcds\b|spread|\b\d+ ?[my]\b", only=r"^\d*[1-9]\d*(bps?)?$"),
        Term(r"status|\bstate\b", only="default|insolv|bankrupt"),
        Term(r"defaulted|in default|threshold|collateral|margin|correlation"),
    ),
    filled="recovery",
    more=_quote_column,
)


def _netting_sets(reference: str) -> Schema:
    return Schema(
        {
            "name": Column(Kind.LABEL, f"netting_set id {NETTING_SET_HEADERS} agreement agreement_id"),
            "client": Column(Kind.LABEL, CLIENT_HEADERS),
            "threshold": Column(
                Kind.AMOUNT,
                "counterparty_threshold cpty_threshold client_threshold their_threshold threshold_receive",
                r"threshold|\bthresh",
            ),
            "own_threshold": Column(Kind.AMOUNT, "bank_threshold our_threshold threshold_pay", r"threshold|\bthresh"),
            "independent_amount": Column(Kind.AMOUNT, "ia", r"independent|\bia\b"),
            "margin_period": Column(Kind.TERM, "mpor margin_period_of_risk mpr", r"margin|\bmpo?r\b|period"),
            "minimum_transfer": Column(
                Kind.AMOUNT,
                "mta minimum_transfer_amount min_transfer min_transfer_amount counterparty_mta client_mta their_mta "
                "mta_receive minimum_transfer_amount_receive",
            ),
            "own_minimum_transfer": Column(Kind.AMOUNT, "own_mta bank_mta our_mta mta_pay minimum_transfer_amount_pay"),
            "balance": Column(Kind.AMOUNT, "collateral_balance"),
        },
        terms=(
            Term(r"\bmta\b|minimum|transfer|balance|\bheld\b|posted|rounding|haircut|initial margin|\bim\b|trigger"),
            Term(r"(own|bank|our) .*(threshold|\bthresh)|threshold .*(own|bank|our|pay)", same_as=("own_threshold",)),
            Term(r"one way|unilateral|\blag\b|delay"),
            Term(r"\b(type|direction|way)\b", only="oneway|1way|unilateral|only|none|uncollateral|nocsa"),
            Term(r"currency", assumed=values.keyword(reference)),
            Term(r"frequency", assumed="daily|1d|1|d"),
            Term(
                r"status|\bstate\b|active|enforce|collaterali[sz]ed|bilateral", f"{_YES}|active|live|signed", state=True
            ),
        ),
        filled="client",
        currency=reference,
    )


def opened(open_table: OpenTable, name: str, place: str) -> Source:
    try:
        return open_table(name)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def inline_tables(document: Any, places: Places, *, open_table: OpenTable, reading: Reading) -> dict[str, str] | None:
    """If the netting sets are ORE's, returns those that we cannot price, with the place and the cause."""
    sections = {values.keyword(key): key for key in document} if isinstance(document, dict) else {}
    reference = str(document[sections["referencecurrency"]]) if "referencecurrency" in sections else "?"
    unsupported = None
    for kind, schema in [("clients", _CLIENTS), ("nettingsets", _netting_sets(reference))]:
        if kind in sections and isinstance(file := document[section := sections[kind]], str):
            source = opened(open_table, file, places[section,])
            if kind == "nettingsets" and is_xml(source):
                document[section], unsupported = read_netting_sets(source, reading.dialect, reference, places, section)
                continue
            table = reading.table(source, schema)
            table.require([schema.filled])
            table.reject(table.matches(schema.filled, ""), schema.filled, "is empty")
            if not len(table):
                notices.warn(f"{table.name}: this table has a header but no rows")
            document[section] = _records(table, (section,), places)
    for section in (sections[kind] for kind in ("currencies", "indices") if kind in sections):
        for name, owner in document[section].items() if isinstance(document[section], dict) else []:
            for key, file in list(owner.items()) if isinstance(owner, dict) else []:
                if values.keyword(key) in ("curve", "discountfactors") and _is_path(file):
                    del owner[key]
                    table = reading.table(opened(open_table, file, places[section, name, key]), _CURVE)
                    owner.update(_curve(table, (section, name, key), places))
    return unsupported


def _curve(table: Table, path: KeyPath, places: Places) -> dict[str, Any]:
    pillars = _records(table, path, places)
    if not (kinds := {column for cells in pillars.values() for column in cells}):
        raise table.lacks("there is no zero_rate or discount_factor")
    kind = "discount_factors" if "discount_factors" in kinds else "curve"
    places.update({(*path[:-1], kind, term): places[*path, term] for term in pillars})
    return {kind: {term: cells.get(kind) for term, cells in pillars.items()}}


def _is_path(value: Any) -> bool:
    return isinstance(value, str) and not re.fullmatch(r"[-+\d.e\s]+(%|bps?)?", value)


def _texts(table: Table, column: str) -> np.ndarray:
    """The cells as the market file would have them: with a decimal point, and with `rate_unit` applied."""
    kind, given = table.kinds[column], ~table.blank(column)
    if kind == Kind.LABEL:
        return table.parse(column, values.clean_name, fallback="")
    if kind == Kind.TERM:
        return np.where(given, table.parse(column, table.pointed, fallback=""), "")
    is_infinite = table.matches(column, r"\.?inf(inity)?") & (kind == Kind.AMOUNT)  # a side that never posts
    given = given & ~is_infinite
    numbers, bare = table.numbers(column, rows=given), given & ~table.has_unit(column)
    largest = np.nanmax(np.abs(numbers[bare]), initial=0.0)
    if kind == Kind.RATE:
        numbers = table.rates(column, rows=given)
    if table.dialect.rate_unit == "percent" and largest > 0:
        # The setting may have been meant for the book alone, so the column must look like percentages.
        if kind == Kind.SHARE and largest > (2 if column == "discount_factors" else 1):
            numbers = np.where(bare, numbers / 100, numbers)
        elif column == "intensity.vol" or (kind == Kind.RATE and largest < _LEAST_PERCENTAGE):
            cause = "{} could be a decimal in spite of rate_unit=percent; add (%) or (decimal) to the header"
            table.reject(bare & (numbers != 0), column, cause)
    return np.where(given, list(map(repr, numbers.tolist())), np.where(is_infinite, "inf", ""))


def _records(table: Table, path: KeyPath, places: Places) -> dict[str, Any]:
    """Each row under its name, with a column `a.b` nested as the YAML would have it."""
    if "name" not in table.columns:
        raise table.lacks("no column names the rows (term, client or netting_set)")
    if len(table) > 10 * limits.CLIENTS:
        raise InputError(f"{table.name}: {len(table):,} rows is above the limit of {10 * limits.CLIENTS:,}")
    cells = {column: _texts(table, column) for column in table.columns}
    table.reject(cells["name"] == "", "name", "is empty")
    table.raise_problems()
    records: dict[str, Any] = {}
    for row, name in enumerate(cells.pop("name").tolist()):
        if name in records:
            raise InputError(f"{table.place(row)}: {name} is repeated (first at {places[*path, name]})")
        places[*path, name] = table.place(row)
        record = records[name] = {}
        for column, texts in cells.items():
            section, _, key = column.partition(".")
            if not texts[row]:
                continue
            if key and isinstance(record.setdefault(section, {}), dict):
                record[section][key] = str(texts[row])
            elif section in record:
                raise InputError(f"{table.place(row)}: {section} is given both flat and by term")
            else:
                record[section] = str(texts[row])
    return records
