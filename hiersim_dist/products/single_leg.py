"""A leg on a row of its own. Rows of one id make a swap of any legs, each with its own schedule."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.units import Kind
from hiersim_dist.model.market import Market
from hiersim_dist.products import leg_columns
from hiersim_dist.products.base import Product, TradeRows
from hiersim_dist.products.leg import Exchange, Leg, leg_terms, struck
from hiersim_dist.products.terms import Terms


@dataclass(frozen=True)
class SingleLeg(Product):
    name, synonyms, is_part = "leg", "swap_leg", True
    required = ("start",)
    columns = (leg_columns.COLUMNS | leg_columns.EXCHANGE_COLUMNS) | {
        "reset_currency": Column(Kind.TEXT, is_strict=True),
        "reset_notional": Column(Kind.AMOUNT, is_strict=True),
    }

    leg: Leg

    @classmethod
    def read(cls, rows: TradeRows) -> Self:
        return cls(np.arange(len(rows.own)), read_leg(rows, -rows.sign(*leg_columns.PAY_OR_RECEIVE)))

    def last_payment(self, market: Market) -> Floats:
        return self.leg.last_payment(market)

    def terms(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        return leg_terms([self.leg], self.trade, market, include_due=include_due)

    def struck(self, market: Market, *, include_due: bool) -> Self:
        return replace(self, leg=struck([self.leg], self.trade, market, include_due)[0])

    def flows(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        return leg_terms([self.leg], self.trade, market, include_due=include_due, describes=True)


def read_leg(rows: TradeRows, sign: Floats) -> Leg:
    """A resetting leg with a notional of 0 resets its first period too."""
    reader, resets = leg_columns.LegReader(rows), rows.given("reset_currency")
    leg_columns.refuse_floating_columns(rows)
    notional = np.where(resets & (rows.notional == 0), np.nan, rows.notional)
    leg = reader.leg(rows.position, {}, sign=sign, floats=rows.given("index"), notional=notional, any_tenor=True)
    reader.finish()
    base = np.where(resets, rows.currencies("reset_currency", resets), -1)
    rows.table.reject(resets & (base == rows.currency), "reset_currency", "{} is the leg's own")
    rows.table.reject(~resets & rows.stated("reset_notional"), "reset_currency", "is empty")
    reset = leg_columns.read_reset(rows, leg, base, rows.amounts("reset_notional", resets))
    return replace(leg, exchanges=leg_columns.read_exchanges(rows, Exchange(0)), reset=reset)
