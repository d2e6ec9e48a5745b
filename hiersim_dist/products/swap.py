"""Interest-rate swaps: a fixed leg against one on a term or an overnight rate."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.units import Kind
from hiersim_dist.products import leg_columns
from hiersim_dist.products.base import TradeRows
from hiersim_dist.products.leg import Leg
from hiersim_dist.products.leg_columns import LegReader
from hiersim_dist.products.two_legs import TwoLegs

_FIXED = dict.fromkeys(("index", "spread", "spread_steps", "gearing", "cap", "floor", "cap_steps", "floor_steps"), "")
_FLOATING = {"frequency": "float_frequency", "day_count": "float_day_count", "fixed_rate": "", "rate_steps": ""}


@dataclass(frozen=True)
class Swap(TwoLegs):
    name, synonyms = "swap", "irs interest_rate_swap ir_swap vanilla_swap"
    required = ("start", "frequency", "fixed_rate")
    columns = leg_columns.COLUMNS | {
        "float_frequency": Column(
            Kind.TERM, "float_freq floating_frequency floating_freq float_payment_frequency reset_frequency index_tenor"
        ),
        "float_day_count": Column(Kind.TEXT, "floating_day_count float_dcc float_basis float_day_count_convention"),
    }

    @classmethod
    def read(cls, rows: TradeRows) -> Self:
        return cls(np.arange(len(rows.own)), *read_legs(rows, rows.sign(*leg_columns.PAY_OR_RECEIVE)))


def read_legs(rows: TradeRows, pays_fixed: Floats) -> tuple[Leg, Leg]:
    """(fixed, floating), where `pays_fixed` is 1 or -1."""
    reader = LegReader(rows)
    fixed = reader.leg(0, _FIXED, sign=-pays_fixed, floats=~rows.own)
    floating = reader.leg(1, _FLOATING, sign=pays_fixed, floats=rows.own, like=fixed.schedule)
    reader.finish()
    return fixed, floating
