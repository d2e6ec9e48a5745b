"""The one rule for a table's columns: each is read, known to change nothing, listed in a warning, or refused."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hiersim_dist import notices
from hiersim_dist.arrays import Mask
from hiersim_dist.errors import SHOWN_PROBLEMS, InputError, problem_list
from hiersim_dist.inputs import units, values
from hiersim_dist.inputs.cells import as_mask, as_text, is_blank
from hiersim_dist.inputs.headers import Schema, Term
from hiersim_dist.inputs.tablefile import RawTable
from hiersim_dist.inputs.units import Kind
from hiersim_dist.inputs.values import keyword
from hiersim_dist.settings import Dialect

_NOTHING = r"0*(bps?|d|bd)?|no?|none|false|f|nil|nan|notapplicable"
_TOTAL = r"^\W*(grand|sub|gesamt)?[\s-]*(totals?|sum(me)?)\b|\btotal\W*$"
_ENDS_IN_DIGIT = r"([\d.,)])\s*($|[;|])"  # as does each item of a list


@dataclass(frozen=True)
class Match:
    name: str
    kind: Kind
    unit: str  # the word in the header, if any
    is_exact: bool  # our own name, or mapped by `columns`


def meaning(header: str, schema: Schema, dialect: Dialect) -> Match | None:
    """The column that a header names, directly or through `columns`."""
    mapped = {keyword(theirs): ours for theirs, ours in dialect.columns.items()}
    name, unit = units.split_header(header) or (header, "")
    target = mapped.get(keyword(header)) or mapped.get(keyword(name))
    if target and (found := _named(target, schema)):
        return Match(found.name, found.kind, found.unit or unit, True)
    return _named(header, schema) or _named(units.without_currency(header, schema.currency), schema)


def _is_ignored(header: str, file: str, dialect: Dialect) -> bool:
    """Listed as it is, or as `book.csv/Header` for one file alone."""
    listed, base = set(map(keyword, dialect.ignore_columns)), re.split(r"[/\\]", file.partition("?")[0])[-1]
    return bool(keyword(header)) and bool(listed & {keyword(header), keyword(base + header)})


def _named(header: str, schema: Schema) -> Match | None:
    for name, unit in filter(None, [units.split_header(header), (header, "")]):
        if (found := schema.column_of(name)) and (unit != "" or name == header or found[1] == Kind.TERM):
            if units.suffix(unit, found[1]) is not None:
                return Match(*found, unit, keyword(name) == keyword(found[0]))
            if keyword(name) == keyword(header):  # `Strike %`: the sign must not be dropped as punctuation
                return None
    return None


class Columns:
    """A raw table's columns under our names, with their units written into the cells."""

    def __init__(self, raw: RawTable, schema: Schema, dialect: Dialect) -> None:
        self._schema, self._dialect = schema, dialect
        self._matches = {i: m for i, header in enumerate(raw.headers) if (m := meaning(header, schema, dialect))}
        ignored = {i for i, header in enumerate(raw.headers) if _is_ignored(header, raw.name, dialect)}
        for i in sorted(ignored):
            if (match := self._matches.pop(i, None)) and match.name not in [m.name for m in self._matches.values()]:
                scope = f"to ignore it in one file only, write it as FILE/{raw.headers[i].strip()}"
                notices.warn(f"{raw.header_place}: ignore_columns leaves this table without its {match.name}; {scope}")
        first = [as_text(column.slice(0, 1))[0].as_py() for column in raw.columns] if len(raw.lines) else []
        row_units = (
            units.of_row(first, schema.currency)
            if all(pa.types.is_string(column.type) for column in raw.columns)
            else None
        )
        self.raw = self._without_totals(raw.filtered(np.arange(len(raw.lines)) > 0) if row_units else raw)
        self._row_units = row_units or [""] * len(raw.headers)
        self._problems: list[str] = []
        self.kinds = {match.name: match.kind for match in self._matches.values()}
        self.headers: dict[str, str] = {}
        self.cells: dict[str, pa.Array] = {}
        unread = [i for i in range(len(raw.headers)) if i not in self._matches and i not in ignored]
        for i, match in sorted(self._matches.items(), key=lambda item: not item[1].is_exact):
            if not self._read(i, match):
                unread.append(i)
        unread.sort()
        self.unread = [self._label(i) for i in unread]
        if not schema.passes_others:
            self._judge(unread)
        if self._problems:
            raise problem_list(self._problems)

    def _label(self, i: int) -> str:
        return repr(self.raw.headers[i].strip()) if self.raw.headers[i].strip() else f"column {i + 1}"

    def _without_totals(self, raw: RawTable) -> RawTable:
        """A total row says so and lacks what every true row has. So is a last row that adds up the others."""
        filled = [i for i, match in self._matches.items() if match.name == self._schema.filled]
        lacking = np.full(len(raw.lines), bool(filled) or not (self._schema.filled or self._schema.passes_others))
        for i in filled:
            encoded = as_text(raw.columns[i]).dictionary_encode()
            says_total = as_mask(pc.match_substring_regex(encoded.dictionary, _TOTAL, ignore_case=True))
            lacking &= (is_blank(encoded.dictionary) | says_total)[encoded.indices.to_numpy()]

        def is_labelled(row: int) -> bool:
            return any(re.search(_TOTAL, as_text(column.slice(row, 1))[0].as_py(), re.I) for column in raw.columns)

        is_total, last = np.zeros(len(raw.lines), bool), len(raw.lines) - 1
        for row in np.flatnonzero(lacking)[:10_000].tolist():
            is_total[row] = is_labelled(row)
        if last > 0 and not is_total[last]:
            given = {i: m.kind for i, m in self._matches.items() if not is_blank(raw.columns[i].slice(last, 1))[0]}
            is_bare = bool(filled) and set(given.values()) <= {Kind.AMOUNT}
            numeric = [raw.columns[i] for i, kind in given.items() if kind.is_numeric]
            is_total[last] = is_bare or (last > 1 and is_labelled(last) and all(map(_ends_in_its_sum, numeric)))
        return raw.filtered(~is_total) if is_total.any() else raw

    def _read(self, i: int, match: Match) -> bool:
        """Adds a column, or fills the blanks of one that means the same. False if it is left unread."""
        header, cells, where = self._label(i), self.raw.columns[i], self.raw.header_place
        suffixes = {units.suffix(word, match.kind) for word in (match.unit, self._row_units[i]) if word}
        if not match.kind.is_numeric and not match.unit:
            suffixes = set()
        if None in suffixes or len(suffixes) > 1:
            given = " and ".join(filter(None, (match.unit, self._row_units[i])))
            self._problems.append(f"{where}: {header}, which is {match.name}, cannot be in {given}")
        elif suffix := next(iter(suffixes), ""):
            cells = pc.replace_substring_regex(as_text(cells), _ENDS_IN_DIGIT, rf"\1{suffix}\2")
        if match.name == "index" and _counts_rows(cells):
            return False
        if match.name not in self.cells:
            self.cells[match.name], self.headers[match.name] = cells, header
            return True
        known = self.cells[match.name]
        if (row := _first_difference(cells, [known], among=~is_blank(cells) & ~is_blank(known))) is None:
            self.cells[match.name] = pc.if_else(is_blank(known), as_text(cells), as_text(known))
            return True
        is_outranked = any(m.is_exact for m in self._matches.values() if m.name == match.name) and not match.is_exact
        if not (match.kind == Kind.LABEL and is_outranked):
            self._problems.append(
                f"{self.raw.place(row)}: the columns {self.headers[match.name]} and {header} both mean {match.name}, "
                f"and differ; keep one, or set ignore_columns=[{self.raw.headers[i].strip()}]"
            )
        return False

    def _judge(self, unread: list[int]) -> None:
        listed, present = [], {name for name, cells in self.cells.items() if unread and not is_blank(cells).all()}
        for i in unread:
            header, cells = self.raw.headers[i].strip(), self.raw.columns[i]
            target = {keyword(k): v for k, v in self._dialect.columns.items()}.get(keyword(header))
            if target and i not in self._matches:
                known = ", ".join(self._schema.columns)
                self._problems.append(
                    f"{self.raw.header_place}: columns maps {header!r} to {target!r}, not to one of {known}"
                )
                continue
            if is_blank(cells).all():
                continue
            terms = [] if _counts_rows(cells) else self._schema.suspects(header, present)
            rows = [row for term in terms if (row := self._first_departure(cells, term)) is not None]
            if rows:
                self._problems.append(self._refusal(i, min(rows), terms[0]))
            listed.append(self._label(i))
        if listed and not self._problems:
            more = f" and {len(listed) - 50} more" if len(listed) > 50 else ""
            notices.warn(f"{self.raw.name}: these columns are not read: {', '.join(listed[:50])}{more}")

    def _first_departure(self, cells: pa.Array, term: Term) -> int | None:
        """The first row that says something other than what we assume."""
        encoded = as_text(cells).dictionary_encode()
        passing = "|".join(filter(None, [term.assumed, "" if term.state else _NOTHING]))
        said = [keyword(text) for text in encoded.dictionary.to_pylist()]
        fine = [not re.search(term.only, word) if term.only else bool(re.fullmatch(passing, word)) for word in said]
        doubtful = ~np.array(fine, bool)[encoded.indices.to_numpy()] & ~is_blank(cells)
        ours = [self.cells[name] for name in term.same_as if name in self.cells]
        return _first_difference(cells, ours, among=doubtful)

    def _refusal(self, i: int, row: int, term: Term) -> str:
        header, cell = self.raw.headers[i].strip(), as_text(self.raw.columns[i])[row].as_py()
        what = "a term that changes the value, and that hiersim does not read"
        ours = "NAME" if term.like else term.same_as[0]
        return (
            f"{self.raw.place(row)}: the column {header!r} holds {cell!r} and looks like "
            f"{what if term.like else ' or '.join(term.same_as[:SHOWN_PROBLEMS])}; to read it as one of ours set "
            f"columns='{{{header}: {ours}}}', or to leave it unread set ignore_columns='[{header}]'"
        )


def _ends_in_its_sum(cells: pa.Array) -> bool:
    try:
        *numbers, total = (
            values.number(text.replace(",", ".")) for text in as_text(cells).filter(~is_blank(cells)).to_pylist()
        )
    except ValueError:
        return False
    return bool(np.isclose(sum(numbers), total, rtol=1e-3))


def _counts_rows(cells: pa.Array) -> bool:
    """Whether it is a data frame's index: whole numbers that rise, and start at 0 or 1 if there is only one."""
    if not len(cells) or not as_text(cells.slice(0, 1))[0].as_py().isdigit():
        return False
    try:
        numbers = as_text(cells).cast(pa.int64()).to_numpy()
    except (pa.ArrowException, InputError):
        return False
    return bool(numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def _first_difference(cells: pa.Array, others: list[pa.Array], *, among: Mask) -> int | None:
    """The first of these rows whose cell equals none of the others', however each is written."""
    if not among.any():
        return None
    text, texts = as_text(cells), [as_text(other) for other in others]
    for other in texts:
        among = among & ~as_mask(pc.equal(text, other))
    agreeing: set[tuple[str, ...]] = set()
    for row in np.flatnonzero(among).tolist():
        found = tuple(column[row].as_py() for column in (text, *texts))
        if found not in agreeing:
            if not any(values.meanings(found[0]) & values.meanings(other) for other in found[1:]):
                return int(row)
            agreeing.add(found)
    return None
