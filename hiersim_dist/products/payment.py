"""A known amount on one date: a fee, a premium, or one side of an exchange."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.market import Market
from hiersim_dist.products import adjustment
from hiersim_dist.products.base import Product, TradeRows
from hiersim_dist.products.terms import About, Payments, Terms


@dataclass(frozen=True)
class Payment(Product):
    name, synonyms, is_part = "payment", "fee premium cash_flow bullet_payment", True
    columns = adjustment.COLUMNS

    number: Ints  # within its trade
    currency: Ints
    amount: Floats
    time: Floats

    @classmethod
    def read(cls, rows: TradeRows) -> Self:
        amount = rows.notional * rows.sign(("receive", "rec rcv r"), ("pay", "p"))
        return cls(
            np.arange(len(amount)), rows.position, rows.currency, amount, adjustment.adjusted_years(rows, "maturity")
        )

    def last_payment(self, market: Market) -> Floats:
        return self.time

    def terms(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        return payments(self.trade, self.number, self.currency, self.time, self.amount)


def payments(trade: Ints, leg: Ints | int, currency: Ints, time: Floats, amount: Floats) -> Iterator[Terms]:
    about = About.bare("notional", leg + 0 * trade)
    return (Payments(trade, e, time, amount, about=about).take(currency == e) for e in np.unique(currency).tolist())
