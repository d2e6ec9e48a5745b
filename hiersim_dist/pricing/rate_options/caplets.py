"""Caplets and floorlets. A growth is log-normal, so Black's formula is exact before, while and after it is set."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiersim_dist.arrays import Columns, Floats, Ints
from hiersim_dist.model.growth import Growths
from hiersim_dist.model.market import Market
from hiersim_dist.products.terms import Caplets


@dataclass(frozen=True)
class CapletBook(Columns):
    """Caplets of any currencies, with their netting sets in place of their trades."""

    netting_set: Ints
    currency: Ints
    growth: Growths
    amount: Floats
    strike: Floats
    side: Floats

    @classmethod
    def of(cls, terms: Caplets, netting_set: Ints) -> Self:
        return cls(netting_set, terms.currency + 0 * netting_set, terms.growth, terms.amount, terms.strike, terms.side)

    def value(self, market: Market, now: float, rates: Floats) -> Floats:
        """[caplet, rate], for those of one currency, until their onsets."""
        if not len(self.amount):
            return np.zeros((0, len(rates)))
        return self.amount[:, None] * self.growth.option(market, self.currency[0], self.strike, self.side, now, rates)
