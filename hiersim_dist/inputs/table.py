"""Typed columns from a table, with every bad cell collected for one error.

Numbers are parsed a column at a time, and other values once for each distinct text.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hiersim_dist import notices
from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.errors import SHOWN_PROBLEMS, InputError, problem_list
from hiersim_dist.inputs import values
from hiersim_dist.inputs.cells import as_mask, as_text, is_blank, is_number
from hiersim_dist.inputs.headers import Schema
from hiersim_dist.inputs.tablefile import RawTable
from hiersim_dist.inputs.units import Kind
from hiersim_dist.settings import Dialect

_UNIT = r"(%|bps?|x|mm|k|bn)$"
_EITHER_MARK = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def _pattern(point: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}]\d\d)*(?:[{group}]\d{{3}})+"
    return rf"^[+-]?(?:(?:\d+|{grouped})(?:[{point}]\d*)?|[{point}]\d+)(?:e[+-]?\d+)?$"


_NUMBER = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


_LISTED = 1000  # unsupported trades in one message


@dataclass
class _Findings:
    """A table's and all its parts', by the row of the whole."""

    problems: list[tuple[int, str]] = field(default_factory=list)
    count: int = 0
    unsupported: dict[int, str] = field(default_factory=dict)
    warned: list[Ints] = field(default_factory=list)


class Table:
    def __init__(
        self,
        raw: RawTable,
        columns: dict[str, pa.Array],
        kinds: Mapping[str, Kind],
        dialect: Dialect,
        unread: Sequence[str] = (),
        labels: Mapping[str, str] | None = None,
    ) -> None:
        """`columns` are those of `raw` that are read, under our names; `unread` are the other headers.

        A message calls a column by its label, if it has one.
        """
        self.raw, self.name, self.columns, self.kinds, self.dialect = raw, raw.name, columns, kinds, dialect
        self._unread, self._labels = unread, labels or {}
        self._encoded: dict[str, pa.DictionaryArray] = {}
        self._texts: dict[str, pa.Array] = {}
        self._findings, self._whole, self._origin = _Findings(), self, np.arange(len(raw.lines))
        self._date_orders: dict[tuple[str, ...], str] = {}
        self._rejected: dict[str, Mask] = {}

    @classmethod
    def of(cls, raw: RawTable, schema: Schema, dialect: Dialect, labels: Mapping[str, str] | None = None) -> "Table":
        """Where the headers are our own names."""
        kinds = {name: schema.columns[name].kind if name in schema.columns else Kind.TEXT for name in raw.headers}
        return cls(raw, dict(zip(raw.headers, raw.columns)), kinds, dialect, labels=labels)

    def __len__(self) -> int:
        return len(self.raw.lines)

    def afresh(self, rows: Ints, columns: dict[str, pa.Array] | None = None) -> "Table":
        """These rows, or other `columns` for them, with nothing found yet."""
        columns = {name: cells.take(rows) for name, cells in self.columns.items()} if columns is None else columns
        raw = replace(self.raw, headers=[], columns=[], lines=self.raw.lines[rows])
        return Table(raw, columns, self.kinds, self.dialect, self._unread, self._labels)

    def part(self, rows: Ints, columns: dict[str, pa.Array] | None = None) -> "Table":
        """The same, but what is found in it is found in this table, whose marks and order of dates it keeps."""
        part = self.afresh(rows, columns)
        part._findings, part._whole, part._origin = self._findings, self._whole, self._origin[rows]
        return part

    def detached(self, first: int, after: int, date_columns: tuple[str, ...]) -> "Table":
        """Returns a copy of a run of rows that can go to another process.

        It has nothing found yet, and keeps the whole file's decimal mark and the order of dates in these columns.
        """
        columns = {name: pa.concat_arrays([cells[first:after]]) for name, cells in self.columns.items()}
        table = self.afresh(np.arange(first, after), columns)
        table._decimal = self._decimal
        table._date_orders[date_columns] = self.date_order(date_columns)
        return table

    def items(self, name: str, rows: Ints) -> tuple[pa.Array, Ints]:
        """Of these cells' lists, separated by `;` or `|`; and the row of each."""
        lists = pc.split_pattern_regex(pc.utf8_rtrim(self.text(name).take(rows), ";| "), r"\s*[;|]\s*")
        return lists.flatten(), rows[pc.list_parent_indices(lists).to_numpy()]

    def date_order(self, names: tuple[str, ...]) -> str:
        """Returns `day_first`, `month_first` or `auto`, as the whole table's dates in these columns show."""
        whole = self._whole
        if names not in whole._date_orders:
            texts = (text for name in names if whole._is_written(name) for text in whole.distinct(name))
            whole._date_orders[names] = values.date_order(texts, self.dialect.date_order)
        return whole._date_orders[names]

    def place(self, row: int) -> str:
        whole = self._whole
        trade = whole.text("id")[int(self._origin[row])].as_py() if "id" in whole.columns else ""
        return self.raw.place(row) + (f" (trade {trade})" if trade else "")

    def require(self, names: Iterable[str]) -> None:
        if missing := [name for name in names if name not in self.columns]:
            more = f" and {len(missing) - SHOWN_PROBLEMS} more" if len(missing) > SHOWN_PROBLEMS else ""
            raise self.lacks(f"missing column {', '.join(missing[:SHOWN_PROBLEMS])}{more}")

    def lacks(self, what: str) -> InputError:
        """The column may be there under another header."""
        others = ", ".join(self._unread[: 2 * SHOWN_PROBLEMS])
        hint = f"; if it is among {others}, map it with columns='{{HEADER: NAME}}'" if others else ""
        return InputError(f"{self.raw.header_place}: {what}{hint}")

    def _note(self, row: int, column: str, cause: str | Callable[[int], str]) -> str:
        what = cause(row) if callable(cause) else cause.replace("{}", repr(self.text(column)[int(row)].as_py()))
        return ": ".join(filter(None, [self.place(row), self._labels.get(column, column), what]))

    def warn(self, rows: Mask, column: str, cause: str | Callable[[int], str]) -> None:
        """One warning for these cells: the first of them, and their count."""
        if len(found := np.flatnonzero(rows & ~self._rejected.get(column, np.False_))):
            more = f" ({len(found) - 1:,} more rows are like it)" if len(found) > 1 else ""
            notices.warn(self._note(found[0], column, cause) + more)
            self._findings.warned.append(self._origin[found])

    def warn_at(self, row: int, text: str) -> None:
        notices.warn(f"{self.place(row)}: {text}")
        self._findings.warned.append(self._origin[[row]])

    def warned_rows(self) -> Ints:
        """Returns the rows of the whole table that any warning has counted."""
        return np.unique(np.concatenate([np.zeros(0, np.int64), *self._findings.warned]))

    @property
    def has_problems(self) -> bool:
        """Whether any row so far is bad or unsupported."""
        return bool(self._findings.count or self._findings.unsupported)

    def reject(self, rows: Mask, column: str, cause: str | Callable[[int], str]) -> None:
        """Notes a problem with these cells, unless they have one already. `{}` in the cause is the cell."""
        if not rows.any():
            return
        fresh = self._fresh(rows, column)
        self._findings.count += len(fresh)
        self._findings.problems += [(self._origin[r], self._note(r, column, cause)) for r in fresh[:SHOWN_PROBLEMS]]

    def refuse(self, rows: Mask, column: str, cause: str | Callable[[int], str]) -> None:
        """The same for trades that may be sound, but that we cannot price."""
        found = self._findings.unsupported
        for row in self._fresh(rows, column).tolist() if rows.any() else []:
            found.setdefault(int(self._origin[row]), self._note(row, column, cause) if len(found) < 2 * _LISTED else "")

    def _fresh(self, rows: Mask, column: str) -> Ints:
        known = self._rejected.setdefault(column, np.zeros(len(self), bool))
        fresh = np.flatnonzero(rows & ~known)
        known |= rows
        return fresh

    def unsupported(self) -> list[int]:
        """The first such row of each trade."""
        rows = sorted(self._findings.unsupported)
        first = dict(zip(reversed(self.text("id").take(pa.array(rows, pa.int64())).to_pylist()), reversed(rows)))
        return sorted(first.values())

    def unsupported_listing(self, what: str) -> str:
        rows = self.unsupported()
        shown = list(filter(None, map(self._findings.unsupported.get, rows)))[:_LISTED]
        count = f"{len(rows):,} unsupported trade{'s are' if len(rows) > 1 else ' is'}"
        more = [f"and {len(rows) - len(shown):,} more"] * (len(rows) > len(shown))
        return "\n  ".join([f"{count} {what}:", *shown, *more])

    def raise_problems(self) -> None:
        found, parts = self._findings, []
        if found.count:
            parts.append(
                str(problem_list([text for _, text in sorted(found.problems, key=lambda p: p[0])], found.count))
            )
            if self._unread and " is empty" in parts[0]:
                parts.append(str(self.lacks("a value is missing")))
        if found.unsupported:
            parts.append(self.unsupported_listing("in the book; skip_unsupported=true goes on without any such"))
        if parts:
            raise InputError("\n".join(parts))

    def text(self, name: str) -> pa.Array:
        """Trimmed; empty where the cell or the whole column is absent."""
        if name not in self._texts:
            self._texts[name] = as_text(self.columns[name]) if name in self.columns else pa.repeat("", len(self))
        return self._texts[name]

    def encoded(self, name: str) -> pa.DictionaryArray:
        """The distinct texts, and each row's index in them."""
        if name not in self._encoded:
            if name in self.columns:
                self._encoded[name] = self.text(name).dictionary_encode()
            else:
                self._encoded[name] = pa.DictionaryArray.from_arrays(np.zeros(len(self), np.int32), [""])
        return self._encoded[name]

    def blank(self, name: str) -> Mask:
        if name not in self.columns:
            return np.ones(len(self), bool)
        if self.is_typed(name):
            return is_blank(self.columns[name])
        return is_blank(self.encoded(name).dictionary)[self.encoded(name).indices.to_numpy()]

    def matches(self, name: str, pattern: str) -> Mask:
        """Whether the whole cell fits the pattern, in any letter case."""
        encoded = self.encoded(name)
        fits = pc.match_substring_regex(encoded.dictionary, f"^(?:{pattern})$", ignore_case=True)
        return as_mask(fits)[encoded.indices.to_numpy()]

    def distinct(self, name: str) -> list[str]:
        return list(self.encoded(name).dictionary.to_pylist())

    def parse(self, name: str, parser: Callable[[str], Any], *, fallback: Any, rows: Mask | None = None) -> Any:
        """An array of `parser` on each cell; `fallback` where it raises ValueError, a problem in `rows`."""
        encoded = self.encoded(name)
        codes = encoded.indices.to_numpy()
        parsed, causes, unsupported = [], {}, []
        for code, text in enumerate(encoded.dictionary.to_pylist()):
            try:
                parsed.append(parser(text))
            except ValueError as error:
                parsed.append(fallback)
                causes[code] = str(error) if text else "is empty"
                unsupported += [code] * (isinstance(error, values.UnsupportedError) and bool(text))
        for note, bad in [(self.refuse, unsupported), (self.reject, list(causes))]:
            if bad and (rows is None or rows.any()):
                note(np.isin(codes, bad) & (True if rows is None else rows), name, lambda row: causes[codes[row]])
        return np.array([*parsed, fallback])[codes]

    def choice(self, name: str, words: dict[str, str], *, rows: Mask | None = None, unsupported: bool = False) -> Ints:
        """The position in `words` of each cell's keyword or synonym; -1 for any other, which may be `unsupported`."""
        lookup, order = values.synonyms(words), list(words)

        def position(text: str) -> int:
            if (word := lookup(text)) is None:
                raise (values.UnsupportedError if unsupported else ValueError)(
                    f"{text!r} is not one of {', '.join(order)}"
                )
            return order.index(word)

        return self.parse(name, position, fallback=-1, rows=rows)

    def numbers(self, name: str, *, rows: Mask | None = None) -> Floats:
        """Finite numbers, with their units applied. Anything else is NaN, and a problem in `rows`."""
        rows = np.ones(len(self), bool) if rows is None else rows
        if self.is_typed(name):
            result = np.array(self.columns[name].cast(pa.float64(), safe=False).fill_null(np.nan))
        elif name in self.columns:
            result = self._text_numbers(name, rows)
        else:
            result = np.full(len(self), np.nan)
        bad = ~np.isfinite(result)
        if (bad & rows).any():
            self.reject(rows & self.blank(name), name, "is empty")
            self.reject(rows & bad, name, "{} is not a finite number")
        result[bad] = np.nan
        return result

    def rates(self, name: str, *, rows: Mask | None = None) -> Floats:
        """As `numbers`, with `rate_unit` applied to those that have no unit."""
        rows = np.ones(len(self), bool) if rows is None else rows
        rates, bare = self.numbers(name, rows=rows), ~self.has_unit(name)
        if self.dialect.rate_unit == "percent":
            return np.where(bare, rates / 100, rates)
        if self.dialect.rate_unit == "auto":
            cause = "{} could be a percentage; add % or bp, or set rate_unit=percent or rate_unit=decimal"
            self.reject(rows & bare & (np.abs(rates) >= 0.5), name, cause)
        return rates

    def has_unit(self, name: str) -> Mask:
        return np.zeros(len(self), bool) if self.is_typed(name) else self.matches(name, ".*" + _UNIT)

    def is_typed(self, name: str) -> bool:
        return name in self.columns and is_number(self.columns[name])

    def _is_written(self, name: str) -> bool:
        """Whether the column is there, and holds neither typed numbers nor typed dates, which are never ambiguous."""
        return name in self.columns and not self.is_typed(name) and not pa.types.is_date(self.columns[name].type)

    def _digits(self, name: str) -> tuple[pa.Array, NDArray[np.int32]]:
        """The column's distinct texts, bare of spacing and in lower case, and each row's index in them."""
        encoded = self.encoded(name)
        text = pc.replace_substring_regex(pc.ascii_lower(encoded.dictionary), "[ '’\xa0\u202f\u2009]", "")
        text = pc.replace_substring_regex(text, r"^(?:\((.*)\)|(.*\d)-)([%a-z]*)$", r"-\1\2\3")
        return pc.replace_substring(text, "\u2212", "-"), encoded.indices.to_numpy()

    def _marks_shown(self, name: str) -> set[str]:
        bare = pc.replace_substring_regex(self._digits(name)[0], _UNIT, "")
        point, comma = (as_mask(pc.match_substring_regex(bare, pattern)) for pattern in _NUMBER.values())
        return {mark for mark, only in [("point", point & ~comma), ("comma", comma & ~point)] if only.any()}

    @cached_property
    def _decimal(self) -> str:
        """The file's decimal mark, or `auto` if nothing settles it."""
        if self.dialect.decimal != "auto":
            return self.dialect.decimal
        if self._whole is not self:
            return self._whole._decimal
        evidence = [name for name in self.columns if self.kinds[name].is_numeric and self._is_written(name)]
        marks = set().union(*(self._marks_shown(name) for name in evidence))
        if len(marks) == 1:
            return marks.pop()
        return "point" if self.raw.decimal_point and not marks else "auto"

    def _text_numbers(self, name: str, rows: Mask) -> Floats:
        text, codes = self._digits(name)
        divisor, multiple = np.ones((2, len(text)))
        for unit, size in values.UNITS.items():
            divisor[as_mask(pc.ends_with(text, unit))] = size
        for unit, size in values.MULTIPLES.items():  # only an amount is written so
            multiple[as_mask(pc.ends_with(text, unit))] = size if self.kinds[name] == Kind.AMOUNT else np.nan
        bare = pc.replace_substring_regex(text, _UNIT, "")
        decimal = self._decimal
        if decimal == "auto" and len(own := self._marks_shown(name)) == 1:  # the columns differ, but this one is plain
            (decimal,) = own
        if decimal == "auto":
            doubt = "{} could hold a decimal mark or a thousands separator; set decimal=point or decimal=comma"
            self.reject(as_mask(pc.match_substring_regex(bare, _EITHER_MARK))[codes] & rows, name, doubt)
        result = np.full(len(text), np.nan)
        for mark in _NUMBER if decimal == "auto" else [decimal]:
            fits = as_mask(pc.match_substring_regex(bare, _NUMBER[mark]))
            plain = pc.replace_substring_regex(bare.filter(fits), "[+,]" if mark == "point" else "[+.]", "")
            result[fits] = pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy()
        return (result / divisor * multiple)[codes]

    def pointed(self, text: str) -> str:
        """One cell's number or tenor, rewritten with a decimal point."""
        mark = self._decimal
        bare = re.sub(r"\s|(%|/y|[a-df-z]+)$", "", text.lower())
        if mark == "auto" and re.match(_EITHER_MARK, bare):
            raise ValueError(f"{text!r} is ambiguous; set decimal=point or decimal=comma")
        if mark != "point" and re.match(_NUMBER["comma"], bare):
            return text.replace(".", "").replace(",", ".")
        return text
