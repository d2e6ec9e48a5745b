"""The kernels of simulation/bridge.py that look back from a path's own time in a step, as functions of tensors.

`terms` is a step's row of Bridge.terms, and `before` the Gaussian state at the step's start.
`rate` and `log_fx` are m and log M at the path's own `fraction` of the step, each [currency, path].
`residual` is [2 x currency, path], and a mirror step takes it with the `sign` -1.
"""

import numpy as np
from torch import Tensor

from hiersim_dist.kernels.dispatch import dispatch


def bridge_earlier(
    *,
    terms: Tensor,
    origins: Tensor,
    today: float,
    lag: float,
    sign: float,
    fraction: Tensor,
    before: Tensor,
    rate: Tensor,
    log_fx: Tensor,
    residual: Tensor,
) -> Tensor:
    """Returns [4, currency, path]: m, its variance to come, M and the fraction, `lag` steps before the path's own time.

    That fraction is never less than `today`. origins[3, currency] are m, log M and the clock of m, all as of today.
    """
    out = rate.new_empty(4, *rate.shape)
    numbers = np.float32(today), np.float32(lag), np.float32(sign)
    dispatch("bridge_earlier", *rate.shape, terms, origins, *numbers, fraction, before, rate, log_fx, residual, out)
    return out


def accrued(
    *, table: Tensor, sign: float, fraction: Tensor, before: Tensor, after: Tensor, residual: Tensor, rate: Tensor
) -> Tensor:
    """Returns [currency, path]: Passed.accrued.

    table[currency, cell, 5] holds a constant, and the weights on x before and after the step, on the residual and on m.
    """
    out = rate.new_empty(rate.shape)
    dispatch("accrued", *rate.shape, table, np.float32(sign), fraction, before, after, residual, rate, out)
    return out


def log_fx_at(
    *, terms: Tensor, knots: Tensor, sign: float, fraction: Tensor, before: Tensor, log_fx: Tensor, residual: Tensor
) -> Tensor:
    """Returns [knot, currency, path]: Passed.log_fx_at."""
    out = log_fx.new_empty(len(knots), *log_fx.shape)
    dispatch("log_fx_at", *log_fx.shape, terms, knots, np.float32(sign), fraction, before, log_fx, residual, out)
    return out
