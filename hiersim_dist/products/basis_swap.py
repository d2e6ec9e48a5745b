"""Basis swaps: two floating legs in one currency."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiersim_dist.products import leg_columns
from hiersim_dist.products.base import TradeRows
from hiersim_dist.products.leg_columns import LegReader
from hiersim_dist.products.two_legs import TwoLegs


@dataclass(frozen=True)
class BasisSwap(TwoLegs):
    name, synonyms = "basis_swap", "basis tenor_basis_swap float_float_swap"
    required = ("start", "index", "other_index")
    columns = leg_columns.COLUMNS | leg_columns.OTHER_COLUMNS

    @classmethod
    def read(cls, rows: TradeRows) -> Self:
        reader, pays = LegReader(rows), rows.sign(*leg_columns.PAY_OR_RECEIVE)
        for column in ("index", "other_index"):
            rows.table.reject(rows.own & rows.table.blank(column), column, "is empty")
        leg_columns.refuse_floating_columns(rows)
        first = reader.leg(0, {}, sign=-pays, floats=rows.own)
        second = reader.leg(
            1, leg_columns.OTHER, sign=pays, floats=rows.own, like=first.schedule, shared_steps=("notional_steps",)
        )
        reader.finish()
        return cls(np.arange(len(rows.own)), first, second)
