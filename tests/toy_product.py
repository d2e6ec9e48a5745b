"""A product in one file: the notional is paid once, at maturity."""

from dataclasses import dataclass

import numpy as np

from hiersim_dist.products.base import Product
from hiersim_dist.products.terms import Payments


@dataclass(frozen=True)
class ZeroBond(Product):
    name, required = "zero_bond", ("maturity",)

    currency: np.ndarray
    amount: np.ndarray
    maturity: np.ndarray

    @classmethod
    def read(cls, rows):
        is_date, years = rows.moments("maturity")
        rows.table.reject(rows.own & is_date, "maturity", "{} is a date; give years")
        return cls(np.arange(len(years)), rows.currency, rows.notional * rows.sign(("buy", ""), ("sell", "")), years)

    def last_payment(self, market):
        return self.maturity

    def terms(self, market, *, include_due):
        for currency in np.unique(self.currency).tolist():
            own = self.take(self.currency == currency)
            yield Payments(trade=own.trade, currency=currency, payment=own.maturity, amount=own.amount)
