"""What the swaps share: two legs, and their flows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.model.market import Market
from hiersim_dist.products.base import Product
from hiersim_dist.products.leg import Leg, leg_terms, struck
from hiersim_dist.products.terms import Terms


@dataclass(frozen=True)
class TwoLegs(Product):
    first: Leg  # the one that `direction` pays or receives
    second: Leg

    def last_payment(self, market: Market) -> Floats:
        return np.maximum(self.first.last_payment(market), self.second.last_payment(market))

    def terms(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        return leg_terms([self.first, self.second], self.trade, market, include_due=include_due)

    def struck(self, market: Market, *, include_due: bool) -> Self:
        first, second = struck([self.first, self.second], self.trade, market, include_due)
        return replace(self, first=first, second=second)

    def flows(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        return leg_terms([self.first, self.second], self.trade, market, include_due=include_due, describes=True)
