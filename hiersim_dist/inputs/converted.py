"""A book in another system's format, gathered as the rows of our own table."""

from collections.abc import Callable, Mapping

import numpy as np
import pyarrow as pa

from hiersim_dist import limits
from hiersim_dist.errors import InputError, problem_list
from hiersim_dist.inputs.headers import Schema
from hiersim_dist.inputs.table import Table
from hiersim_dist.inputs.tablefile import RawTable
from hiersim_dist.inputs.values import UnsupportedError
from hiersim_dist.settings import Dialect

Row = dict[str, str]
Rows = list[tuple[int, Row]]  # with their lines
_ALWAYS = ("id", "type", "client", "currency", "notional", "direction", "maturity", "opens")
_ROWS_AT_ONCE = 1 << 14
_DIALECT = Dialect(date_order="day_first", decimal="point", rate_unit="decimal", frequency_unit="years")


def payment(currency: str, amount: float, date: object) -> Row:
    direction = "receive" if amount >= 0 else "pay"
    return {
        "type": "payment",
        "currency": currency,
        "notional": repr(abs(amount)),
        "direction": direction,
        "maturity": str(date),
    }


class Converted:
    """Its table has two more columns: `opens` marks a trade's first row, and `unsupported` says why one is refused."""

    def __init__(self, name: str, labels: Mapping[str, str], unit: str = "line") -> None:
        """`labels` are the other system's names for our columns."""
        self._name, self._labels, self._unit = name, labels, unit
        self._rows: list[Row] = []
        self._batches: list[pa.Table] = []
        self._lines: list[int] = []
        self._problems: list[str] = []

    def add(self, line: int, trade: str, read: Callable[[], Rows]) -> None:
        """`read` gives one trade's rows with their lines, or raises ValueError."""
        try:
            rows = read()
        except UnsupportedError as error:
            rows = [(line, {"unsupported": str(error)})]
        except ValueError as error:
            self._problems.append(f"{self._name}, {self._unit} {line}{f' (trade {trade})' * bool(trade)}: {error}")
            return
        for number, (own, row) in enumerate(rows):
            self._rows.append(row | {"id": trade, "opens": "" if number else "yes"})
            self._lines.append(own)
        if len(self._lines) > limits.TRADES:
            raise InputError(f"{self._name}, {self._unit} {line}: above the limit of {limits.TRADES:,} legs")
        if len(self._rows) >= _ROWS_AT_ONCE:
            self._flush()

    def _flush(self) -> None:
        names = dict.fromkeys([*_ALWAYS, *(name for row in self._rows for name, cell in row.items() if cell)])
        self._batches.append(pa.Table.from_pylist(self._rows, pa.schema([(name, pa.string()) for name in names])))
        self._rows = []

    def table(self, schema: Schema) -> Table:
        if self._problems:
            raise problem_list(self._problems)
        self._flush()
        whole = pa.concat_tables(self._batches, promote_options="default")
        columns = [column.combine_chunks() for column in whole.columns]
        raw = RawTable(self._name, whole.column_names, columns, np.array(self._lines, np.int64), 0, self._unit)
        return Table.of(raw, schema, _DIALECT, self._labels)
