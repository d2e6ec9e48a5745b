"""Cross-currency swaps: a fixed or floating leg in each of two currencies, with exchanges of notional."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.units import Kind
from hiersim_dist.products import leg_columns
from hiersim_dist.products.base import TradeRows
from hiersim_dist.products.leg import Exchange
from hiersim_dist.products.leg_columns import LegReader
from hiersim_dist.products.two_legs import TwoLegs


@dataclass(frozen=True)
class CrossCurrencySwap(TwoLegs):
    name, synonyms = "cross_currency_swap", "xccy xccy_swap ccs cross_currency currency_swap"
    required = ("start", "other_currency")
    columns = (leg_columns.COLUMNS | leg_columns.OTHER_COLUMNS | leg_columns.EXCHANGE_COLUMNS) | {
        "other_currency": Column(Kind.TEXT),
        "other_notional": Column(Kind.AMOUNT, is_strict=True),
        "fx_reset": Column(Kind.TEXT, "resetting resets", is_strict=True),
    }

    @classmethod
    def read(cls, rows: TradeRows) -> Self:
        table, reader, pays = rows.table, LegReader(rows), rows.sign(*leg_columns.PAY_OR_RECEIVE)
        currency, resets = rows.currencies("other_currency", rows.own), rows.flags("fx_reset")
        table.reject((currency == rows.currency) & (currency >= 0), "other_currency", "{} is the first leg's too")
        notional = rows.amounts("other_notional", ~resets | rows.given("other_notional"))
        for prefix in ("", "other_"):
            is_bare = table.blank(f"{prefix}index") & table.blank(f"{prefix}fixed_rate")
            table.reject(is_bare, f"{prefix}fixed_rate", f"is empty, and so is {prefix}index")
        leg_columns.refuse_floating_columns(rows)
        table.reject(resets & rows.stated("notional_steps"), "notional_steps", "a notional cannot both step and reset")
        first = reader.leg(0, {}, sign=-pays, floats=rows.given("index"))
        floats = rows.given("other_index")
        second = reader.leg(
            1, leg_columns.OTHER, sign=pays, floats=floats, currency=currency, notional=notional, like=first.schedule
        )
        reader.finish()
        spots = np.array([each.spot for each in rows.market.currencies])
        ratio = notional * spots[currency] / np.maximum(rows.notional * spots[rows.currency], 1e-300)
        table.warn(
            (ratio > 2) | (ratio < 0.5), "other_notional", "{} is worth over twice or under half the first leg's"
        )
        exchanges = leg_columns.read_exchanges(rows, ~Exchange(0))
        reset = leg_columns.read_reset(rows, second, np.where(resets, rows.currency, -1), rows.notional)
        legs = replace(first, exchanges=exchanges), replace(second, exchanges=exchanges, reset=reset)
        return cls(np.arange(len(pays)), *legs)
