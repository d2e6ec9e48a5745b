"""Plans that are kept for one market, and serve another in which their own currencies have not moved."""

import hashlib
import pickle
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from hiersim_dist.model.market import Market

T = TypeVar("T")


def digest(*values: Any) -> bytes:
    """Of the content of arrays, numbers and dataclasses of them."""
    found = hashlib.blake2b(digest_size=16)
    for value in values:
        if is_dataclass(value):
            found.update(digest(*(getattr(value, each.name) for each in fields(value))))
        elif sparse.issparse(value):
            found.update(digest(value.shape, value.indptr, value.indices, value.data))
        else:
            found.update(np.ascontiguousarray(value).data if isinstance(value, np.ndarray) else pickle.dumps(value))
    return found.digest()


@dataclass(frozen=True)
class KeptPlans:
    """A flow's value in its own currency depends on that currency's curve, reversion and vols, and on nothing else."""

    market: Market
    plans: dict[Hashable, Any] = field(default_factory=dict)

    def serving(self, market: Market) -> "Reuse":
        rates = ([digest(c.curve, c.reversion, c.vols) for c in own.currencies] for own in (market, self.market))
        return Reuse(frozenset(e for e, (moved, kept) in enumerate(zip(*rates)) if moved == kept), self.plans)


@dataclass(frozen=True)
class Reuse:
    currencies: frozenset[int] = frozenset()
    plans: dict[Hashable, Any] = field(default_factory=dict)

    def plan(self, currency: int, key: Callable[[], Hashable], make: Callable[[], T]) -> T:
        """The `key` must tell apart all else that the plan depends on."""
        if currency not in self.currencies:
            return make()
        if (own := (currency, key())) not in self.plans:
            self.plans[own] = make()
        return self.plans[own]  # type: ignore[no-any-return]
