"""A floating leg's caps and floors. They apply to the whole rate, with its gearing and its spread."""

from dataclasses import dataclass, replace

import numpy as np

from hiersim_dist.arrays import Columns, Floats
from hiersim_dist.model.rates import Currency
from hiersim_dist.products.floating import Interest
from hiersim_dist.products.schedule import Periods
from hiersim_dist.products.steps import Steps
from hiersim_dist.products.terms import Caplets

_AVERAGING_POWER = 1e-4  # an average is linear in the log growth g, and stands as (exp(p g) - 1) / p
_LEAST_STRIKE = 1e-3  # on a growth, which is never so low


@dataclass(frozen=True)
class Bounds(Columns):
    cap: Steps  # NaN where there is none
    floor: Steps
    shares: Floats  # [leg, 3]: how much it pays of the plain coupon, of the caplet and of the floorlet

    def applied(
        self, interest: Interest, own: Periods, currency: Currency, e: int, *, is_averaged: bool
    ) -> tuple[Interest, dict[str, Caplets]]:
        """(what is linear; by kind, the options on a unit of notional, with their periods as their trades)."""
        coupon, *shares = self.shares[own.leg].T
        known, options, is_open = coupon * interest.known, {}, interest.is_open & (interest.on_growth != 0)
        for kind, steps, side, share in zip(("caplet", "floorlet"), (self.cap, self.floor), (1, -1), shares):
            gap = interest.known - steps.at(own.leg, own.number, own.start) * own.accrual
            known = known + np.where(is_open | np.isnan(gap), 0.0, share * np.maximum(side * gap, 0))
            rows = np.flatnonzero(is_open & ~np.isnan(gap) & (share != 0))
            growth, scale, forward = interest.growth.take(rows), interest.on_growth[rows], np.ones(len(rows))
            if is_averaged:
                growth = replace(growth, power=_AVERAGING_POWER * growth.power)
                scale, forward = scale / _AVERAGING_POWER, np.exp(growth.power * growth.log_forward(currency))
            amount, sides = share[rows] * np.abs(scale) / forward, side * np.sign(scale)
            strike = forward * (1 - gap[rows] / scale)
            known[rows] += amount * (sides > 0) * np.maximum(_LEAST_STRIKE - strike, 0)
            options[kind] = Caplets(rows, e, growth, amount, np.maximum(strike, _LEAST_STRIKE), sides)
        linear = {"known": known, "on_growth": coupon * interest.on_growth, "is_open": interest.is_open & (coupon != 0)}
        return replace(interest, **linear), options  # type: ignore[arg-type]
