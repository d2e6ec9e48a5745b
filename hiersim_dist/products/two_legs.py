"""What the swaps share: two legs, and their flows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.model.market import Market
from hiersim_dist.products.base import Product
from hiersim_dist.products.leg import Leg, leg_terms
from hiersim_dist.products.terms import Terms


@dataclass(frozen=True)
class TwoLegs(Product):
    first: Leg  # the one that `direction` pays or receives
    second: Leg

    def last_payment(self, market: Market) -> Floats:
        return np.maximum(self.first.last_payment(market), self.second.last_payment(market))

    def terms(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        return leg_terms([self.first, self.second], self.trade, market, include_due=include_due)

    def flows(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        return leg_terms([self.first, self.second], self.trade, market, include_due=include_due, describes=True)
