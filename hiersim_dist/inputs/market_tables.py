"""Puts the tables that a market file names (curves, clients, netting sets) in the place of their paths."""

import re
from collections.abc import Callable
from typing import Any

from hiersim_dist import limits
from hiersim_dist.errors import InputError
from hiersim_dist.inputs import values
from hiersim_dist.inputs.source import OpenTable
from hiersim_dist.inputs.table import Table, synonyms
from hiersim_dist.inputs.yamlfile import KeyPath, Places
from hiersim_dist.settings import Dialect

CLIENT_HEADERS = "counterparty cpty cp customer counterparty_name client_name counterparty_id client_id"
_CURVE = synonyms(
    {
        "name": "term tenor maturity time date years pillar t",
        "curve": "rate zero zero_rate yield",
        "discount_factors": "discount_factor discount df",
    }
)
_CLIENT = synonyms(
    {
        "name": f"client {CLIENT_HEADERS}",
        "recovery": "recovery_rate",
        "hazard": "hazard_rate",
        "cds": "cds_spread",
    }
    | {f"intensity.{key}": key for key in ("initial", "reversion", "mean", "vol")}
)
_NETTING_SET = synonyms(
    {
        "name": "netting_set netting_set_id id csa",
        "client": CLIENT_HEADERS,
        "threshold": "",
        "own_threshold": "",
        "independent_amount": "ia",
        "margin_period": "mpor margin_period_of_risk",
    }
)


def _client_column(header: str) -> str | None:
    quoted = re.fullmatch(r"\s*(cds|hazard)[\W_]*(\d[\w.]*)\s*", header, re.I)
    return f"{quoted[1].lower()}.{quoted[2]}" if quoted else _CLIENT(header)


def inline_tables(document: Any, places: Places, *, open_table: OpenTable, dialect: Dialect) -> None:
    def rows(path: KeyPath, name: str, column_of: Callable[[str], str | None]) -> dict[str, Any]:
        try:
            source = open_table(name)
        except InputError as error:
            raise InputError(f"{places[path]}: {error}") from None
        table = Table(source, column_of=column_of, dialect=dialect, numeric=lambda c: c not in ("name", "client"))
        return _records(table, path, places)

    for section, given in list(document.items()) if isinstance(document, dict) else []:
        column_of = {"clients": _client_column, "nettingsets": _NETTING_SET}.get(values.keyword(section))
        if column_of and isinstance(given, str):
            document[section] = rows((section,), given, column_of)
        if values.keyword(section) != "currencies" or not isinstance(given, dict):
            continue
        for name, currency in given.items():
            for key, file in list(currency.items()) if isinstance(currency, dict) else []:
                if values.keyword(key) in ("curve", "discountfactors") and _is_path(file):
                    del currency[key]
                    pillars = rows((section, name, key), file, _CURVE)
                    kinds = {column for cells in pillars.values() for column in cells}
                    if not kinds:
                        raise InputError(f"{places[section, name, key]}: {file} has no zero_rate or discount_factor")
                    kind = "discount_factors" if "discount_factors" in kinds else "curve"
                    places.update({(section, name, kind, t): places[section, name, key, t] for t in pillars})
                    currency[kind] = {term: cells.get(kind) for term, cells in pillars.items()}


def _is_path(value: Any) -> bool:
    return isinstance(value, str) and not re.fullmatch(r"[-+\d.e\s]+(%|bps?)?", value)


def _records(table: Table, path: KeyPath, places: Places) -> dict[str, Any]:
    """Each row under its name, with a column `a.b` nested as the YAML would have it."""
    if "name" not in table.columns:
        raise InputError(f"{table.name}: no column names the rows (term, client or netting_set)")
    if len(table) > 10 * limits.CLIENTS:
        raise InputError(f"{table.name}: {len(table):,} rows is above the limit of {10 * limits.CLIENTS:,}")
    named = path[0] != "currencies"
    cells = {}
    for column in table.columns:
        is_name = column == "client" or (column == "name" and named)
        cells[column] = table.parse(column, values.clean_name if is_name else table.pointed, fallback="")
        if not is_name:
            cells[column][table.blank(column)] = ""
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
