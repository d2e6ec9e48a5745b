"""Plans that are kept for one market, and serve another in which their own currencies have not moved."""

import hashlib
import pickle
from collections.abc import Callable, Hashable, Sequence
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


def unmoved(moved: Market, market: Market) -> frozenset[int]:
    """The currencies whose curve, reversion and vols are the same. A flow's value in its own depends on no more."""
    rates = ([digest(c.curve, c.reversion, c.vols) for c in own.currencies] for own in (moved, market))
    return frozenset(e for e, (one, other) in enumerate(zip(*rates)) if one == other)


@dataclass(frozen=True)
class Reuse:
    currencies: frozenset[int] = frozenset()  # for which the `plans` hold
    plans: dict[Hashable, Any] = field(default_factory=dict)
    keeps: bool = False  # whether it adds to them. Only one market may, so that no result depends on their order.

    def plan(self, currencies: Sequence[int], key: Callable[[], Hashable], make: Callable[[], T]) -> T:
        """The `key` must tell apart all else that the plan depends on."""
        if not self.currencies or not self.currencies.issuperset(currencies):
            return make()
        plan: T = self.plans[own] if (own := (*currencies, key())) in self.plans else make()
        if self.keeps:
            self.plans[own] = plan
        return plan
