"""European FX options, paid at their expiry."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.units import Kind
from hiersim_dist.model.market import Market
from hiersim_dist.products import fx_deal
from hiersim_dist.products.base import Product, TradeRows
from hiersim_dist.products.fx_deal import FxDeal
from hiersim_dist.products.rights import EXERCISE_DATE
from hiersim_dist.products.terms import FxOptions, Terms


@dataclass(frozen=True)
class FxOption(Product):
    name, synonyms, has_premium = "fx_option", "option fx_opt fxo", True
    columns = fx_deal.COLUMNS | EXERCISE_DATE | {"option": Column(Kind.TEXT, "option_type call_put put_call")}
    required = ("strike", "option")

    deal: FxDeal
    side: Floats  # 1 for a call on the notional's currency, -1 for a put

    @classmethod
    def read(cls, rows: TradeRows) -> Self:
        deal, is_call = FxDeal.read(rows), rows.table.choice("option", {"call": "c", "put": "p"}, rows=rows.own) == 0
        cause = "{} is read as an option on the trade's currency, which is its pair's second and not its first"
        rows.table.warn(rows.own & deal.is_quoted_inverse, "option", cause)
        if (is_given := rows.given("exercise_date")).any():
            times = (rows.years(rows.table, name, is_given) for name in ("exercise_date", "maturity"))
            rows.table.reject(
                is_given & np.not_equal(*times), "exercise_date", "{} is not the maturity, on which it is paid"
            )
        return cls(np.arange(len(rows.own)), deal, np.where(is_call, 1.0, -1.0))

    def last_payment(self, market: Market) -> Floats:
        return self.deal.maturity

    def terms(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        deal = self.deal
        yield FxOptions(self.trade, deal.currency, deal.counter, deal.maturity, deal.strike, self.side, deal.notional)
