"""Typed columns from a table, with every bad cell collected for one error.

Numbers are parsed a column at a time, and other values once for each distinct text.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hiersim_dist import notices
from hiersim_dist.arrays import Floats, Mask
from hiersim_dist.errors import SHOWN_PROBLEMS, InputError, problem_list
from hiersim_dist.inputs import values
from hiersim_dist.inputs.cells import as_mask, as_text, is_blank, is_number
from hiersim_dist.inputs.tablefile import RawTable
from hiersim_dist.inputs.units import Kind
from hiersim_dist.settings import Dialect

_UNIT = r"(%|bps?|x|mm|k|bn)$"
_EITHER_MARK = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def _pattern(point: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{group}]\d\d)*(?:[{group}]\d{{3}})+"
    return rf"^[+-]?(?:(?:\d+|{grouped})(?:[{point}]\d*)?|[{point}]\d+)(?:e[+-]?\d+)?$"


_NUMBER = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


class Table:
    def __init__(
        self,
        raw: RawTable,
        columns: dict[str, pa.Array],
        kinds: Mapping[str, Kind],
        dialect: Dialect,
        unread: Sequence[str] = (),
    ) -> None:
        """`columns` are those of `raw` that are read, under our names; `unread` are the other headers."""
        self.raw, self.name, self.columns, self.kinds, self.dialect = raw, raw.name, columns, kinds, dialect
        self._unread = unread
        self._encoded: dict[str, pa.DictionaryArray] = {}
        self._texts: dict[str, pa.Array] = {}
        self._problems: list[tuple[int, str]] = []
        self._count = 0
        self._rejected: dict[str, Mask] = {}

    def __len__(self) -> int:
        return len(self.raw.lines)

    def place(self, row: int) -> str:
        trade = self.text("id")[int(row)].as_py() if "id" in self.columns else ""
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
        return f"{self.place(row)}: {column}: {what}"

    def warn(self, rows: Mask, column: str, cause: str | Callable[[int], str]) -> None:
        """One warning for these cells: the first of them, and their count."""
        if len(found := np.flatnonzero(rows & ~self._rejected.get(column, np.False_))):
            more = f" ({len(found) - 1:,} more rows are like it)" if len(found) > 1 else ""
            notices.warn(self._note(found[0], column, cause) + more)

    def reject(self, rows: Mask, column: str, cause: str | Callable[[int], str]) -> None:
        """Notes a problem with these cells, unless they have one already. `{}` in the cause is the cell."""
        if not rows.any():
            return
        known = self._rejected.setdefault(column, np.zeros(len(self), bool))
        fresh = np.flatnonzero(rows & ~known)
        known |= rows
        self._count += len(fresh)
        self._problems += [(row, self._note(row, column, cause)) for row in fresh[:SHOWN_PROBLEMS]]

    def raise_problems(self) -> None:
        if self._count:
            error = problem_list([text for _, text in sorted(self._problems, key=lambda p: p[0])], self._count)
            if self._unread and " is empty" in str(error):
                raise InputError(f"{error}\n{self.lacks('a value is missing')}")
            raise error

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
        lookup, order = values.synonyms(words), list(words)

        def position(text: str) -> int:
            if (word := lookup(text)) is None:
                raise ValueError(f"{text!r} is not one of {', '.join(order)}")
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
        evidence = [name for name in self.columns if self.kinds[name].is_numeric and not self.is_typed(name)]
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
