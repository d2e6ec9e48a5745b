"""What a validation task is asked for, and what it returns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

GROUPS = 8  # independent groups of inner paths from each state; every two of them are twins


@dataclass(frozen=True)
class Request:
    method: str  # "twin" or "nested"
    step: int
    states: range  # indices of the fresh outer paths
    inner: int
    seed: int

    @property
    def groups(self) -> int:
        return min(GROUPS, self.inner // 2)

    @property
    def pairs(self) -> int:
        """Antithetic pairs of inner paths in a group."""
        return -(-self.inner // (2 * self.groups))


@dataclass(frozen=True)
class Samples:
    """Fresh outer states, each with a few draws of X."""

    predicted: NDArray[np.float32]  # [draw, state]
    labels: NDArray[np.float32]  # [group, draw, state]: independent and unbiased given the state
    quantile: NDArray[np.float32] | None = None  # [draw, state], learned, if `predicted` is a shortfall
    exceeded: NDArray[np.float32] | None = None  # [draw, state]: the share of inner labels above it
    level: float | None = None
    # If the value is a sum over clients: [client, state], unbiased for each one's squared error and squared value.
    clients: tuple[str, ...] = ()
    client_errors: NDArray[np.float64] | None = None
    client_squares: NDArray[np.float64] | None = None

    @classmethod
    def join(cls, parts: list["Samples"]) -> "Samples":
        arrays = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
        joined: dict[str, Any] = {name: np.concatenate([vars(part)[name] for part in parts], -1) for name in arrays}
        return replace(parts[0], **joined)
