"""Names for the kinds of array, and a base for records whose fields are columns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def members(group: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """(the rows of each `chosen` group in turn, in their order; the position of that group among the chosen)."""
    order = np.argsort(group, kind="stable")
    first, after = (np.searchsorted(group[order], chosen, side) for side in ("left", "right"))
    position = np.repeat(np.arange(len(chosen)), after - first)
    return order[np.arange(len(position)) + (after - np.cumsum(after - first))[position]], position


class Columns:
    """For a dataclass in which every array has one entry a row. Other fields are shared by the rows."""

    def take(self, rows: Ints | Mask | slice) -> Self:
        changes: dict[str, Any] = {
            name: value.take(rows) if isinstance(value, Columns) else value[rows]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray | Columns)
        }
        return replace(self, **changes)  # type: ignore[type-var]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of them all, with the first one's other fields."""
        changes: dict[str, Any] = {
            name: (type(value).joined if isinstance(value, Columns) else np.concatenate)([vars(p)[name] for p in parts])
            for name, value in vars(parts[0]).items()
            if isinstance(value, np.ndarray | Columns)
        }
        return replace(parts[0], **changes)  # type: ignore[type-var]
