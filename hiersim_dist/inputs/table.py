"""Typed columns from a table, with every bad cell collected for one error.

Numbers are parsed a column at a time, and other values once for each distinct text.
"""

import re
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hiersim_dist.errors import SHOWN_PROBLEMS, InputError, problem_list
from hiersim_dist.inputs import values
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.tablefile import read_raw
from hiersim_dist.model.curves import Floats
from hiersim_dist.settings import Dialect

Mask = NDArray[np.bool_]
_BLANKS = ["", "-", "n/a", "na", "null"]
_UNIT = r"(%|bps?)$"
_EITHER_MARK = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def _pattern(point: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}]\d\d)*(?:[{group}]\d{{3}})+"
    return rf"^[+-]?(?:(?:\d+|{grouped})(?:[{point}]\d*)?|[{point}]\d+)(?:e[+-]?\d+)?$"


_NUMBER = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def _mask(array: pa.Array) -> Mask:
    return array.fill_null(False).to_numpy(zero_copy_only=False)


def synonyms(names: dict[str, str]) -> Callable[[str], str | None]:
    """Maps a header to its column; `names` gives each column's other spellings, separated by spaces."""
    known = {values.keyword(word): name for name, more in names.items() for word in [name, *more.split()]}
    return lambda header: known.get(values.keyword(header))


class Table:
    def __init__(
        self,
        source: Source,
        *,
        column_of: Callable[[str], str | None],
        dialect: Dialect,
        numeric: Callable[[str], bool],
    ) -> None:
        """`numeric` tells which columns are evidence of the file's decimal mark."""
        self.name, self.dialect, self._numeric = source.name, dialect, numeric
        self.raw = read_raw(source, is_column=lambda h: column_of(h) is not None, encoding=dialect.encoding)
        self.columns: dict[str, pa.Array] = {}
        self._texts: dict[str, pa.Array] = {}
        self._problems: list[tuple[int, str]] = []
        self._count = 0
        self._rejected: dict[str, Mask] = {}
        rivals: dict[str, list[int]] = {}
        for i, header in enumerate(self.raw.headers):
            if (name := column_of(header)) is not None:
                rivals.setdefault(name, []).append(i)
        for name, found in rivals.items():
            exact = [i for i in found if values.keyword(self.raw.headers[i]) == values.keyword(name)] or found
            if len(exact) > 1:
                both = " and ".join(repr(self.raw.headers[i]) for i in exact)
                raise InputError(f"{self._header}: the columns {both} both mean {name}; keep one")
            self.columns[name] = self.raw.columns[exact[0]]

    def __len__(self) -> int:
        return len(self.raw.lines)

    @property
    def _header(self) -> str:
        return f"{self.name}, {self.raw.unit} {self.raw.header_line}" if self.raw.header_line else self.name

    def place(self, row: int) -> str:
        return f"{self.name}, {self.raw.unit} {self.raw.lines[row]}"

    def require(self, names: Iterable[str]) -> None:
        if missing := [name for name in names if name not in self.columns]:
            more = f" and {len(missing) - SHOWN_PROBLEMS} more" if len(missing) > SHOWN_PROBLEMS else ""
            raise InputError(f"{self._header}: missing column {', '.join(missing[:SHOWN_PROBLEMS])}{more}")

    def reject(self, rows: Mask, column: str, cause: str | Callable[[int], str]) -> None:
        """Notes a problem with these cells, unless they have one already."""
        known = self._rejected.setdefault(column, np.zeros(len(self), bool))
        fresh = np.flatnonzero(rows & ~known)
        known |= rows
        self._count += len(fresh)
        for row in fresh[:SHOWN_PROBLEMS]:
            trade = self.text("id")[row].as_py() if "id" in self.columns else ""
            what = cause(row) if callable(cause) else cause.replace("{}", repr(self.text(column)[row].as_py()))
            label = f" (trade {trade})" if trade else ""
            self._problems.append((row, f"{self.place(row)}{label}: {column}: {what}"))

    def raise_problems(self) -> None:
        if self._count:
            raise problem_list([text for _, text in sorted(self._problems, key=lambda p: p[0])], self._count)

    def text(self, name: str) -> pa.Array:
        """Trimmed; empty where the cell or the whole column is absent."""
        if name not in self._texts:
            try:
                cells = self.columns.get(name, pa.nulls(len(self))).cast(pa.string())
            except pa.ArrowException:
                raise InputError(f"{self.name}: {name} cannot be of type {self.columns[name].type}") from None
            self._texts[name] = pc.utf8_trim(cells.fill_null(""), " \t\n\xa0\u202f\u200b\ufeff")
        return self._texts[name]

    def blank(self, name: str) -> Mask:
        if self.is_typed(name):
            return _mask(self.columns[name].is_null())
        return self.matches(name, _BLANKS)

    def matches(self, name: str, words: list[str]) -> Mask:
        return _mask(pc.is_in(pc.ascii_lower(self.text(name)), pa.array(words)))

    def distinct(self, name: str) -> list[str]:
        return list(self.text(name).unique().to_pylist())

    def parse(self, name: str, parser: Callable[[str], Any], *, fallback: Any, rows: Mask | None = None) -> Any:
        """An array of `parser` on each cell; `fallback` where it raises ValueError, a problem in `rows`."""
        encoded = self.text(name).dictionary_encode()
        codes = encoded.indices.to_numpy()
        parsed, causes = [], {}
        for code, text in enumerate(encoded.dictionary.to_pylist()):
            try:
                parsed.append(parser(text))
            except ValueError as error:
                parsed.append(fallback)
                causes[code] = str(error) if text else "is empty"
        if causes:
            bad = np.isin(codes, list(causes))
            self.reject(bad if rows is None else bad & rows, name, lambda row: causes[codes[row]])
        return np.array([*parsed, fallback])[codes]

    def choice(self, name: str, words: dict[str, str], *, rows: Mask | None = None) -> NDArray[np.int64]:
        """The position in `words` of each cell's keyword or synonym; -1 for any other."""
        lookup, order = synonyms(words), list(words)

        def position(text: str) -> int:
            if (word := lookup(text)) is None:
                raise ValueError(f"{text!r} is not one of {', '.join(order)}")
            return order.index(word)

        return self.parse(name, position, fallback=-1, rows=rows)

    def numbers(self, name: str, *, rows: Mask | None = None) -> Floats:
        """Finite numbers, with `%` and `bp` applied. Anything else is NaN, and a problem in `rows`."""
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

    def has_unit(self, name: str) -> Mask:
        if self.is_typed(name):
            return np.zeros(len(self), bool)
        return _mask(pc.match_substring_regex(self.text(name), _UNIT, ignore_case=True))

    def is_typed(self, name: str) -> bool:
        kind = self.columns[name].type if name in self.columns else pa.null()
        return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind))

    def _digits(self, name: str) -> tuple[pa.Array, NDArray[np.int32]]:
        """The column's distinct texts, bare of spacing and in lower case, and each row's index in them."""
        encoded = self.text(name).dictionary_encode()
        text = pc.replace_substring_regex(pc.ascii_lower(encoded.dictionary), "[ '’\xa0\u202f\u2009]", "")
        text = pc.replace_substring_regex(text, r"^\((.*)\)$", r"-\1")
        return pc.replace_substring(text, "\u2212", "-"), encoded.indices.to_numpy()

    def _marks_shown(self, name: str) -> set[str]:
        bare = pc.replace_substring_regex(self._digits(name)[0], _UNIT, "")
        point, comma = (_mask(pc.match_substring_regex(bare, pattern)) for pattern in _NUMBER.values())
        return {mark for mark, only in [("point", point & ~comma), ("comma", comma & ~point)] if only.any()}

    @cached_property
    def _decimal(self) -> str:
        """The file's decimal mark, or `auto` if nothing settles it."""
        if self.dialect.decimal != "auto":
            return self.dialect.decimal
        evidence = [name for name in self.columns if self._numeric(name) and not self.is_typed(name)]
        marks = set().union(*(self._marks_shown(name) for name in evidence))
        if len(marks) == 1:
            return marks.pop()
        return "point" if self.raw.decimal_point and not marks else "auto"

    def _text_numbers(self, name: str, rows: Mask) -> Floats:
        text, codes = self._digits(name)
        divisor = np.ones(len(text))
        for unit, size in values.UNITS.items():
            divisor[_mask(pc.ends_with(text, unit))] = size
        bare = pc.replace_substring_regex(text, _UNIT, "")
        if self._decimal == "auto":
            doubt = "{} could hold a decimal mark or a thousands separator; set decimal=point or decimal=comma"
            self.reject(_mask(pc.match_substring_regex(bare, _EITHER_MARK))[codes] & rows, name, doubt)
        result = np.full(len(text), np.nan)
        for mark in _NUMBER if self._decimal == "auto" else [self._decimal]:
            fits = _mask(pc.match_substring_regex(bare, _NUMBER[mark]))
            plain = pc.replace_substring_regex(bare.filter(fits), "[+,]" if mark == "point" else "[+.]", "")
            result[fits] = pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy()
        return (result / divisor)[codes]

    def pointed(self, text: str) -> str:
        """One cell's number or tenor, rewritten with a decimal point."""
        mark = self._decimal
        if mark == "auto" and re.match(_EITHER_MARK, text):
            raise ValueError(f"{text!r} is ambiguous; set decimal=point or decimal=comma")
        bare = re.sub(r"\s|(%|[a-df-z]+)$", "", text.lower())
        if mark != "point" and re.match(_NUMBER["comma"], bare):
            return text.replace(".", "").replace(",", ".")
        return text
