"""FX swaps: an exchange at the start, which is reversed at the maturity at another rate."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.units import Kind
from hiersim_dist.model.market import Market
from hiersim_dist.products import fx_deal, schedule_columns
from hiersim_dist.products.base import Product, TradeRows
from hiersim_dist.products.fx_deal import FxDeal
from hiersim_dist.products.terms import Terms


@dataclass(frozen=True)
class FxSwap(Product):
    name, synonyms = "fx_swap", "foreign_exchange_swap"
    required = ("start", "strike", "far_strike")
    columns = fx_deal.COLUMNS | {
        "start": schedule_columns.COLUMNS["start"],
        "far_strike": Column(Kind.NUMBER, "far_leg_rate", is_strict=True),
    }

    near: FxDeal  # which `direction` buys or sells
    far: FxDeal

    @classmethod
    def read(cls, rows: TradeRows) -> Self:
        near, far = FxDeal.read(rows, "start", "strike"), FxDeal.read(rows, "maturity", "far_strike")
        is_mixed = rows.moments("start")[0] & ~rows.moments("maturity")[0]
        rows.table.reject(is_mixed, "maturity", "{} must be a date, as the start is")
        rows.table.reject(far.maturity <= near.maturity, "maturity", "{} is not after the start")
        return cls(np.arange(len(rows.own)), near, replace(far, notional=-far.notional))

    def last_payment(self, market: Market) -> Floats:
        return self.far.maturity

    def terms(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        yield from self.near.exchanged(self.trade, 0)
        yield from self.far.exchanged(self.trade, 2)
