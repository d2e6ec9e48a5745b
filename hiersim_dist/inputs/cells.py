"""A column's cells as text, whatever type the file gave them."""

import pyarrow as pa
import pyarrow.compute as pc

from hiersim_dist.arrays import Mask

_BLANKS = pa.array(["", "-", "n/a", "na", "null"])


def as_mask(array: pa.Array) -> Mask:
    return array.fill_null(False).to_numpy(zero_copy_only=False)


def is_number(cells: pa.Array) -> bool:
    return bool(pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type) or pa.types.is_decimal(cells.type))


def as_text(cells: pa.Array) -> pa.Array:
    """Trimmed, and empty where a cell is absent."""
    try:
        text = cells.cast(pa.string())
    except pa.ArrowException:  # a list or a structure, which no parser will take
        text = pa.array([None if cell is None else str(cell) for cell in cells.to_pylist()], pa.string())
    return pc.utf8_trim(text.fill_null(""), " \t\n\xa0\u202f\u200b\ufeff")


def is_blank(cells: pa.Array) -> Mask:
    if is_number(cells) or pa.types.is_temporal(cells.type):
        return as_mask(cells.is_null(nan_is_null=False))
    return as_mask(pc.is_in(pc.ascii_lower(as_text(cells)), _BLANKS))
