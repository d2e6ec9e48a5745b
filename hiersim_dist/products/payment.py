"""A known amount on one date: a fee, a premium, or one side of an exchange."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.market import Market
from hiersim_dist.products import adjustment
from hiersim_dist.products.base import BUY_OR_SELL, Product, TradeRows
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


def read_premiums(rows: TradeRows, product: type[Product]) -> Payment | None:
    """Those that have their date. An FX option has two currencies, so it must say which."""
    table, is_given = rows.table, rows.stated("premium")
    if not is_given.any():
        return None
    if not product.has_premium:
        table.warn(is_given, "premium", f"{{}} is not read for the type {product.name}; a row of the type payment is")
        return None
    table.warn(is_given & table.blank("premium_date"), "premium", "{} has no premium_date, so it is taken as paid")
    is_given, has_currency = is_given & rows.given("premium_date"), rows.given("premium_currency")
    time = rows.years(table, "premium_date", is_given)
    table.reject(is_given & (time >= 0) & ~has_currency & ("pair" in product.columns), "premium_currency", "is empty")
    is_given = is_given & (time >= 0)
    currency = np.where(has_currency, rows.currencies("premium_currency", is_given & has_currency), rows.currency)
    amount = -rows.sign(*BUY_OR_SELL) * rows.amounts("premium", is_given)
    return Payment(np.arange(len(time)), rows.position + 2, currency, amount, time).take(is_given)


def payments(trade: Ints, leg: Ints | int, currency: Ints, time: Floats, amount: Floats) -> Iterator[Terms]:
    about = About.bare("notional", leg + 0 * trade)
    return (Payments(trade, e, time, amount, about=about).take(currency == e) for e in np.unique(currency).tolist())
