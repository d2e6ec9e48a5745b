"""The table of states for `predict`."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from hiersim_dist.arrays import Floats
from hiersim_dist.inputs.columns import meaning
from hiersim_dist.inputs.headers import Schema
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.units import Kind
from hiersim_dist.inputs.values import clean_name
from hiersim_dist.settings import Dialect

_KINDS = {
    r"(rate|intensity)\..+|(spread|hazard)\.bank": Kind.RATE,
    r"collateral\..+": Kind.AMOUNT,
    r"step|(fx|defaulted)\..+": Kind.NUMBER,
    r"exercised\..+": Kind.TEXT,
}


def _flag(text: str) -> bool:
    word = text.lower().replace(",", ".")
    if word in ("true", "t", "yes", "y", "1", "1.0"):
        return True
    if word in ("false", "f", "no", "n", "0", "0.0"):
        return False
    raise ValueError(f"{text!r} is not true or false")


class States:
    """Names match in any letter case, unless that would confuse two of them."""

    def __init__(self, source: Source, dialect: Dialect, names: Iterable[str]) -> None:
        """`names` are the run's clients and netting sets. One such as `Plan K` must not be read as a unit."""
        ours = {name.casefold() for name in names}

        def column(header: str) -> tuple[str, Kind] | None:
            name = clean_name(header)
            owner = name.partition(".")[2].casefold()
            if owner not in ours and any(known.startswith(owner) for known in ours if owner) and name[0] in "cCiIdD":
                return None
            return next(((name, kind) for like, kind in _KINDS.items() if re.fullmatch(like, name, re.I | re.S)), None)

        self._schema = Schema({}, more=column, passes_others=True)
        self.table = Reading(dialect).table(source, self._schema)
        self._loose = {name.casefold(): name for name in self.table.columns}

    def name(self, wanted: str) -> str:
        return wanted if wanted in self.table.columns else self._loose.get(wanted.casefold(), wanted)

    def given(self, name: str) -> np.ndarray:
        """[row], for an optional column."""
        is_there = self.name(name) in self.table.columns
        return ~self.table.blank(self.name(name)) if is_there else np.zeros(len(self.table), bool)

    def require(self, names: list[str]) -> None:
        self.table.require(map(self.name, names))

    def numbers(self, names: list[str], *, low: float, high: float, rows: np.ndarray | None = None) -> Floats:
        """[name, row]."""
        columns = np.zeros((len(names), len(self.table)))
        for column, name in zip(columns, map(self.name, names)):
            column[:] = np.nan_to_num(self._numbers(name, rows), nan=low)
            outside = (column < low) | (column > high)
            self.table.reject(outside if rows is None else outside & rows, name, f"{{}} is outside [{low:g}, {high:g}]")
        return columns

    def _numbers(self, name: str, rows: np.ndarray | None) -> Floats:
        """A simulated intensity can be above 0.5, so only `rate_unit=percent` makes a bare one a percentage."""
        if self.table.kinds.get(name) == Kind.RATE and self.table.dialect.rate_unit == "percent":
            return self.table.rates(name, rows=rows)
        return self.table.numbers(name, rows=rows)

    def steps(self, last: int) -> np.ndarray:
        self.require(["step"])
        (steps,) = self.numbers(["step"], low=0, high=last)
        self.table.reject(steps != np.floor(steps), self.name("step"), "{} is not a whole number")
        self.table.raise_problems()
        return steps.astype(np.int64)

    def flags(self, names: list[str]) -> np.ndarray:
        return np.array([self.table.parse(self.name(name), _flag, fallback=False) for name in names], bool)

    def counts(self, name: str, rows: np.ndarray) -> np.ndarray:
        """Whole numbers, where true is 1 and false 0."""

        def count(text: str) -> int:
            return int(text.split(".")[0]) if re.fullmatch(r"\d{1,4}(\.0*)?", text) else _flag(text)

        return np.asarray(self.table.parse(self.name(name), count, fallback=0, rows=rows))

    def with_columns(self, results: dict[str, np.ndarray]) -> pa.Table:
        """The table as it was read, then the results. Its own column of the same name is kept as NAME.given."""
        raw, names, columns = self.table.raw, [], []
        for header, column in zip(raw.headers, raw.columns):
            known = meaning(header, self._schema, self.table.dialect)
            if known and pa.types.is_string(column.type) and column is self.table.columns.get(known.name):
                column = self._typed(known.name)
            while header in results or header in names:
                header += ".given"
            if header:
                names.append(header)
                columns.append(column)
        return pa.table([*columns, *results.values()], [*names, *results])

    def _typed(self, name: str) -> pa.Array:
        if name.lower().startswith("defaulted."):
            return pa.array(self.flags([name])[0])
        numbers = self.table.numbers(name, rows=np.zeros(len(self.table), bool))
        if (np.isnan(numbers) & ~self.table.blank(name)).any():
            return self.table.columns[name]
        return pa.array(numbers.astype(np.int64)) if name.lower() == "step" else pa.array(numbers, from_pandas=True)
