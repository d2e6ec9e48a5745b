"""Names for the kinds of array, and a base for records whose fields are columns."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


class Columns:
    """For a dataclass in which every array has one entry a row. Other fields are shared by the rows."""

    def take(self, rows: Ints | Mask | slice) -> Self:
        changes: dict[str, Any] = {
            name: value.take(rows) if isinstance(value, Columns) else value[rows]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray | Columns)
        }
        return replace(self, **changes)  # type: ignore[type-var]
