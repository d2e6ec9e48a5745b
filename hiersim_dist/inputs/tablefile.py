"""CSV, xlsx and Parquet files as named columns, with each row's line in the file."""

import csv
import io
import itertools
import re
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from hiersim_dist import files, limits
from hiersim_dist.arrays import Mask
from hiersim_dist.errors import InputError, problem_list
from hiersim_dist.inputs.source import Source

_TITLE_LINES = 30
_DELIMITERS = ",;\t|"
IsColumn = Callable[[str], bool]


@dataclass(frozen=True)
class RawTable:
    name: str  # of the file, as messages show it
    headers: list[str]
    columns: list[pa.Array]
    lines: NDArray[np.int64]
    header_line: int = 1
    unit: str = "line"  # what `lines` counts
    decimal_point: bool = True  # whether the format suggests it

    @classmethod
    def of_rows(cls, name: str, headers: list[str], rows: list[tuple[int, list[str]]]) -> "RawTable":
        """From each row's line and cells."""
        return cls(name, headers, *_transposed(rows, len(headers)))

    @property
    def header_place(self) -> str:
        return f"{self.name}, {self.unit} {self.header_line}" if self.header_line else self.name

    def place(self, row: int) -> str:
        return f"{self.name}, {self.unit} {self.lines[row]}"

    def filtered(self, rows: Mask) -> "RawTable":
        return replace(self, columns=[column.filter(rows) for column in self.columns], lines=self.lines[rows])


def read_raw(source: Source, *, is_column: IsColumn, encoding: str | None, formats: bool = True) -> RawTable:
    """The header is the first row with the most names that `is_column` knows. Blank rows are dropped.

    With `formats`, a workbook's cell that shows as 2.5% reads as that, so no other unit applies to it.
    """
    if source.content.startswith(b"PAR1"):
        table = _parquet(source)
    elif source.content.startswith(b"PK\x03\x04"):
        table = _workbook(source, is_column, formats)
    elif source.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source.name}: this is an old or encrypted Excel file; save it as .xlsx or CSV")
    else:
        table = _csv(source, is_column, encoding)
    filled = np.zeros(len(table.lines), bool)
    for column in table.columns:
        if filled.all():
            return table
        text = pa.types.is_string(column.type)
        present = pc.not_equal(pc.utf8_trim_whitespace(column), "") if text else column.is_valid()
        filled |= present.fill_null(False).to_numpy(zero_copy_only=False)
    return table.filtered(filled)


def _check_size(source: Source, rows: int) -> None:
    if rows > limits.TRADES:
        raise InputError(f"{source.name}: {rows:,} rows is above the limit of {limits.TRADES:,}")


def _parquet(source: Source) -> RawTable:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(files.arrow_reader(source.content))
        _check_size(source, file.metadata.num_rows)
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source.name}: not a readable Parquet file: {error}") from None
    columns = [column.combine_chunks() for column in table.columns]
    return RawTable(source.name, table.column_names, columns, np.arange(len(table)) + 1, 0, "row")


def _score(cells: Iterable[str], is_column: IsColumn) -> int:
    return sum(is_column(cell) for cell in cells)


def _csv(source: Source, is_column: IsColumn, encoding: str | None) -> RawTable:
    text = source.text(encoding).rstrip("\n")
    if not text.strip():
        raise InputError(f"{source.name}: the file is empty")
    _check_size(source, text.count("\n"))
    head = text.split("\n", _TITLE_LINES)[:_TITLE_LINES]
    try:
        options = [
            (number, delimiter, next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
            for number, line in enumerate(head)
            for delimiter in _DELIMITERS
        ]
    except csv.Error as error:
        raise InputError(f"{source.name}: not a table: {error}") from None
    skipped, delimiter, headers = max(options, key=lambda option: _score(option[2], is_column))
    body = text[sum(len(line) + 1 for line in head[: skipped + 1]) :]
    columns = _regular_csv(body, delimiter, len(headers))
    if columns is not None:
        lines = np.arange(len(columns[0])) + skipped + 2
        return RawTable(source.name, headers, columns, lines, skipped + 1, "line", delimiter == ",")
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = [], skipped + 2
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + skipped + 2
    except csv.Error as error:
        raise InputError(f"{source.name}, line {line}: a quotation mark is out of place ({error})") from None
    overlong = [
        f"{source.name}, line {line}: {len(cells)} cells, but the header has {len(headers)}; "
        f"put values that hold {delimiter!r} in quotes"
        for line, cells in rows
        if any(cell.strip() for cell in cells[len(headers) :])
    ]
    if overlong and _score(headers, is_column):
        raise problem_list(overlong)
    return RawTable(source.name, headers, *_transposed(rows, len(headers)), skipped + 1, "line", delimiter == ",")


def _regular_csv(body: str, delimiter: str, width: int) -> list[pa.Array] | None:
    """The fast way, for a file with one full row on every line; None for any other."""
    from pyarrow import csv as arrow_csv

    if not width or f'{delimiter} "' in body or body.count('"') % 2:
        return None
    names = [str(i) for i in range(width)]
    try:
        table = arrow_csv.read_csv(
            files.arrow_reader(body.encode()),
            arrow_csv.ReadOptions(column_names=names),
            arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return [c.combine_chunks() for c in table.columns] if len(table) == body.count("\n") + 1 else None


def _transposed(rows: list[tuple[int, list[str]]], width: int) -> tuple[list[pa.Array], NDArray[np.int64]]:
    columns = [[cells[i] if i < len(cells) else "" for _, cells in rows] for i in range(width)]
    return [pa.array(cells, pa.string()) for cells in columns], np.array([n for n, _ in rows], np.int64)


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if len(text.partition(".")[2]) == 3 else text  # 1.234 is never a thousand here
    return "" if value is None else str(value).removesuffix(" 00:00:00")


def _shown_text(cell: Any) -> str:
    """A sign in quotes, or after a backslash, is only printed: it does not scale the number."""
    if isinstance(cell.value, int | float) and "%" in (cell.number_format or ""):
        is_scaled = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
        return _cell_text(float(f"{cell.value * 100:.15g}") if is_scaled else cell.value) + "%"
    return _cell_text(cell.value)


def _workbook(source: Source, is_column: IsColumn, formats: bool) -> RawTable:
    """The sheet whose header fits best."""
    import openpyxl

    try:
        unzipped = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(source.content)).infolist())
        if unzipped > limits.WORKBOOK_BYTES:
            raise ValueError(f"it unzips to more than the limit of {limits.WORKBOOK_BYTES:,} bytes")
        options = []
        for sheet in openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=True):
            sheet.reset_dimensions()
            for number, row in enumerate(itertools.islice(sheet.values, _TITLE_LINES), 1):
                options.append((sheet, number, [_cell_text(cell) for cell in row]))
        if not options:
            raise ValueError("it is empty")
        sheet, header_line, headers = max(options, key=lambda option: _score(option[2], is_column))
        rivals = {option[0].title for option in options if option[2] == headers}
        if len(rivals) > 1:
            raise ValueError(f"the sheets {', '.join(sorted(rivals))} have the same header; keep one")
        text = _shown_text if formats else lambda cell: _cell_text(cell.value)
        rows = [(n, [text(cell) for cell in row]) for n, row in enumerate(sheet.rows, 1) if n > header_line]
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(f"{source.name}: cannot read this workbook: {error}") from None
    return RawTable(source.name, headers, *_transposed(rows, len(headers)), header_line, "row")
