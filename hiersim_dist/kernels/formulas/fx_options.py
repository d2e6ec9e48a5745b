"""One path's arithmetic for an FX option. The constants name the columns of its terms."""

import math
from typing import Any

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.arithmetic import Real, f32
from hiersim_dist.kernels.formulas.normal import normal_below

# The log value of the amount that a call receives is a level, less a duration times the rate. The strike's is likewise.
ASSET_LEVEL, ASSET_DURATION, CASH_LEVEL, CASH_DURATION = 0, 1, 2, 3
SIDE = 4  # 1 for a call and -1 for a put
VARIANCE, VARIANCE_SLOPE = 5, 6  # what is left of the forward's variance is a line in the fraction of the step
UNTIL = 7  # the fraction of the step at which it expires
Terms = tuple[Real, Real, Real, Real, Real, Real, Real, Real]
Currency = tuple[Real, Real, Real]  # the log FX rate, x, and the variance of x that is still to come in the step


@ar.inlined
def terms_of(table: Any, row: int) -> Terms:
    return (
        table[row, ASSET_LEVEL],
        table[row, ASSET_DURATION],
        table[row, CASH_LEVEL],
        table[row, CASH_DURATION],
        table[row, SIDE],
        table[row, VARIANCE],
        table[row, VARIANCE_SLOPE],
        table[row, UNTIL],
    )


@ar.inlined
def _log_bond(level: Real, duration: Real, currency: Currency, is_inside: Real) -> Real:
    log_fx, rate, variance = currency
    return log_fx + level - duration * rate + is_inside * f32(0.5) * duration * duration * variance


@ar.inlined
def black_parts(terms: Terms, asset: Currency, cash: Currency, fraction: Real, is_inside: Real) -> tuple[Real, Real]:
    """Returns a unit's value as the asset's part and the strike's. `is_inside` is 1 inside a step, and 0 at a date."""
    asset_level, asset_duration, cash_level, cash_duration, side, variance, slope, until = terms
    log_asset = _log_bond(asset_level, asset_duration, asset, is_inside)
    log_cash = _log_bond(cash_level, cash_duration, cash, is_inside)
    deviation = f32(math.sqrt(max(variance + slope * fraction * is_inside, f32(1e-24))))
    d1 = (log_asset - log_cash) / deviation + f32(0.5) * deviation
    sign = side if (fraction < until) | (is_inside == f32(0)) else f32(0)
    return (
        sign * ar.exp(log_asset) * normal_below(side * d1),
        -sign * ar.exp(log_cash) * normal_below(side * (d1 - deviation)),
    )
