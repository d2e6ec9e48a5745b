"""FX forwards: two amounts exchanged on one date."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.model.market import Market
from hiersim_dist.products import fx_deal
from hiersim_dist.products.base import Product, TradeRows
from hiersim_dist.products.fx_deal import FxDeal
from hiersim_dist.products.terms import Terms


@dataclass(frozen=True)
class FxForward(Product):
    name, synonyms = "fx_forward", "forward fx_fwd fwd"
    columns, required = fx_deal.COLUMNS, ("strike",)

    deal: FxDeal

    @classmethod
    def read(cls, rows: TradeRows) -> Self:
        return cls(np.arange(len(rows.own)), FxDeal.read(rows))

    def last_payment(self, market: Market) -> Floats:
        return self.deal.maturity

    def terms(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        return self.deal.exchanged(self.trade, 0)
