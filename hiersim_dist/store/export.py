"""A single table for the user, as CSV or Parquet by its name."""

import posixpath

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from hiersim_dist import files
from hiersim_dist.credentials import shown
from hiersim_dist.errors import InputError
from hiersim_dist.store.folder import Folder, parquet_bytes

_FORMULA = r"^\s*[=+\-@]|^[\t\r]"
_NUMBER = r"^\s*[+-]?[\d.,]+([eE][+-]?\d+)?\s*(%|bp)?\s*$"


def _inert(texts: pa.Array) -> pa.Array:
    """A spreadsheet takes a leading apostrophe to mean text."""
    risky = pc.and_not(pc.match_substring_regex(texts, _FORMULA), pc.match_substring_regex(texts, _NUMBER))
    return pc.if_else(risky, pc.binary_join_element_wise("'", texts, ""), texts)


def csv_bytes(table: pa.Table) -> bytes:
    def is_text(kind: pa.DataType) -> bool:
        return any(test(kind) for test in (pa.types.is_string, pa.types.is_large_string, pa.types.is_dictionary))

    sink = pa.BufferOutputStream()
    try:
        columns = [_inert(c.cast(pa.string())) if is_text(c.type) else c for c in table.columns]
        csv.write_csv(pa.table(columns, _inert(pa.array(table.column_names)).to_pylist()), sink)
    except pa.ArrowException as error:
        raise InputError(f"a column cannot be written as CSV ({error}); name a .parquet file in out") from None
    return bytes(sink.getvalue())


class Export:
    """Checks the destination before any work is done, and never overwrites."""

    def __init__(self, location: str, key: str = "out") -> None:
        self._name = posixpath.basename(files.resolve(location)[1])
        if not self._name.lower().endswith((".csv", ".parquet")):
            raise InputError(f"{key}={shown(location)}: name a .csv or .parquet file")
        self._folder = Folder(files.beside(location, "") or ".")
        if self._name in self._folder.names():
            raise InputError(f"{key}={shown(location)}: already exists; remove it or choose another name")
        self._folder.create()

    def write(self, table: pa.Table) -> None:
        self._folder.write(
            self._name, csv_bytes(table) if self._name.lower().endswith(".csv") else parquet_bytes(table)
        )
