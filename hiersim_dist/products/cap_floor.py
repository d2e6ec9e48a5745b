"""Caps, floors and collars on a term or an overnight rate. Every period has its option, the first too."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hiersim_dist.products import fx_deal, leg_columns
from hiersim_dist.products.base import BUY_OR_SELL, TradeRows
from hiersim_dist.products.bounds import Bounds
from hiersim_dist.products.single_leg import SingleLeg
from hiersim_dist.products.steps import Steps

_NAMES = dict.fromkeys(("fixed_rate", "rate_steps", "cap", "floor", "cap_steps", "floor_steps"), "")


@dataclass(frozen=True)
class Collar(SingleLeg):
    """Its buyer holds the cap and has sold the floor."""

    name, synonyms, has_premium, is_part = "collar", "ir_collar interest_rate_collar", True, False
    columns = leg_columns.COLUMNS | {"strike": fx_deal.COLUMNS["strike"]}
    shares: ClassVar[dict[str, float]] = {"cap": 1.0, "floor": -1.0}

    @classmethod
    def read(cls, rows: TradeRows) -> Self:
        reader = leg_columns.LegReader(rows)
        leg_columns.refuse_floating_columns(rows)
        leg = reader.leg(rows.position, _NAMES, sign=rows.sign(*BUY_OR_SELL), floats=rows.own, any_tenor=True)
        reader.finish()
        shares = np.tile([0.0, cls.shares.get("cap", 0.0), cls.shares.get("floor", 0.0)], (len(rows.own), 1))
        bounds = Bounds(cls._strikes(rows, "cap"), cls._strikes(rows, "floor"), shares)
        return cls(np.arange(len(rows.own)), replace(leg, bounds=bounds))

    @classmethod
    def _strikes(cls, rows: TradeRows, name: str) -> Steps:
        """A lone cap's or floor's may be under `strike` or `fixed_rate`."""
        table, first, is_read = rows.table, np.full(len(rows.own), np.nan), name in cls.shares
        others = ("strike", "fixed_rate")
        for column in [name, *others] if is_read else [name, f"{name}_steps"]:
            if not is_read or (column in others and len(cls.shares) > 1):
                table.reject(rows.given(column), column, f"{{}} is not a term of the type {cls.name}")
                continue
            rates = leg_columns.read_rate(rows, column, rows.given(column), rows.currency)
            table.reject(np.abs(rates - first) > 1e-12, column, "{} differs from the trade's other strike")
            first = np.where(np.isnan(first), rates, first)
        is_blank = np.all([table.blank(column) for column in (name, *others)], axis=0)
        table.reject(is_read & (is_blank if len(cls.shares) == 1 else table.blank(name)), name, "is empty")
        table.reject(is_read & rows.stated("rate_steps"), "rate_steps", f"{{}} is not read; write {name}_steps")
        return Steps.read(rows, [f"{name}_steps"], first, leg_columns.read_rates)


@dataclass(frozen=True)
class Cap(Collar):
    name, synonyms, shares = "cap", "ir_cap interest_rate_cap", {"cap": 1.0}


@dataclass(frozen=True)
class Floor(Collar):
    name, synonyms, shares = "floor", "ir_floor interest_rate_floor", {"floor": 1.0}
