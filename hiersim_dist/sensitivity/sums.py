"""What a risk job's tasks find, in a form that adds up on any worker and does not grow with the paths."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.sensitivity.spec import Slopes, Weighed
from hiersim_dist.simulation.streams import SCRAMBLES
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.exposure_sums import ExposureSums

Found = Weighed | Sequence[Slopes] | ExposureSums


@dataclass(frozen=True)
class Owners:
    """Whose netting sets a case has, and how many sides."""

    client: Ints  # [netting set]
    clients: int
    sides: int

    @classmethod
    def of(cls, case: Case) -> Self:
        return cls(case.sides["cva"].credit, len(case.market.clients), len(case.sides))


@dataclass(frozen=True)
class RiskSums:
    """A part that no task has given yet is None."""

    keys: Ints  # quote x clients + client, ascending
    slopes: Floats  # [key, side, scramble]
    losses: Floats | None = None  # [netting set, side]
    shares: Floats | None = None  # [trade, side]
    exposure: ExposureSums | None = None

    @classmethod
    def of(cls, found: Found, owners: Owners) -> "RiskSums":
        """Returns the sums of one task's result."""
        parts = found.slopes if isinstance(found, Weighed) else [] if isinstance(found, ExposureSums) else found
        keys = [part.quote * owners.clients + owners.client[part.netting_set] for part in parts]
        slopes = summed_by_key(
            np.concatenate([np.zeros(0, np.int64), *keys]),
            np.concatenate([np.zeros((0, owners.sides, SCRAMBLES)), *(part.sums for part in parts)]),
        )
        if isinstance(found, Weighed):
            return cls(*slopes, found.losses, found.shares)
        return cls(*slopes, exposure=found if isinstance(found, ExposureSums) else None)

    def __add__(self, other: "RiskSums") -> "RiskSums":
        if len(self.keys) and len(other.keys):
            slopes = summed_by_key(np.append(self.keys, other.keys), np.concatenate([self.slopes, other.slopes]))
        else:
            slopes = (self.keys, self.slopes) if len(self.keys) else (other.keys, other.slopes)
        return RiskSums(
            *slopes,
            _plus(self.losses, other.losses),
            _plus(self.shares, other.shares),
            _plus(self.exposure, other.exposure),
        )


def _plus(one: Any, other: Any) -> Any:
    return other if one is None else one if other is None else one + other


def summed_by_key(keys: Ints, sums: Floats) -> tuple[Ints, Floats]:
    """Returns the distinct keys in order, and the total of each one's rows of sums[row, side, scramble]."""
    distinct, row = np.unique(keys, return_inverse=True)
    gather = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), (len(distinct), len(row)))
    return distinct, (gather @ sums.reshape(len(row), sums.shape[1] * SCRAMBLES)).reshape(-1, *sums.shape[1:])
