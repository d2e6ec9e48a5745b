"""Black's formula."""

from collections.abc import Callable
from typing import Any


def black(log_asset: Any, log_cash: Any, deviation: Any, side: Any, exp: Callable, ndtr: Callable) -> tuple[Any, Any]:
    """The value of max(side x (asset - cash), 0), as the asset's part and the cash's. On NumPy or torch arrays."""
    d1 = (log_asset - log_cash) / deviation + deviation / 2
    return side * exp(log_asset) * ndtr(side * d1), -side * exp(log_cash) * ndtr(side * (d1 - deviation))
