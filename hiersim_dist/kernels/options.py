"""One path's arithmetic for rate options, for both devices.

A table's row has `sources`: its currency, and the option whose exercise ends it, or -1. Its `terms` are

    0, 1    the first rate in its table, and the nodes to a unit of rate
    2, 3    the fraction of the step at its first time, and the times to a whole step
    4, 5    the fractions from which and until which it counts
    6       the time before which an exercise ends it

A caplet's `terms` are

    0 - 2   the strike's value where the rate is 0, and its exponents on the rate and on the rate's variance
    3       1 for a cap and -1 for a floor
    4, 5    the fractions from which and until which it counts
    6, 7    the fraction at which a cubic starts, and its pace
    8 - 11  that cubic, which is the variance that its log forward has left
"""

import math
from typing import Any

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.arithmetic import Real, f32, i32


@ar.inlined
def located(position: Real, last: Real) -> tuple[Any, Real]:
    """(the node below, up to the `last`; how far beyond it). Outside the nodes a line is continued."""
    below = f32(0) if not position > f32(0) else position
    node = i32(last if below > last else below)
    return node, position - f32(node)


@ar.inlined
def small_expm1(x: Real) -> Real:
    """To 2e-6 for |x| up to a half, in a third of the time."""
    return x + x * x * (f32(0.5) + x * (f32(1 / 6) + x * (f32(1 / 24) + x * (f32(1 / 120) + x * f32(1 / 720)))))


@ar.inlined
def deviation_of(variance: Real) -> tuple[Real, Real]:
    """And its inverse."""
    deviation = f32(math.sqrt(variance if variance > f32(1e-26) else f32(1e-26)))
    return deviation, f32(1) / deviation


@ar.inlined
def black_share(moneyness: Real, gain: Real, deviation: Real, inverse: Real, side: Real) -> Real:
    """Black's formula over the discounted strike, where `gain` is expm1(moneyness).

    It is a series in the deviation, which is a few per cent at most. That keeps its digits when both are small.
    """
    z, variance = moneyness * inverse, deviation * deviation
    z = f32(9) if z > f32(9) else f32(-9) if z < f32(-9) else z
    _, chance, bell = ar.bachelier(side * moneyness, deviation, inverse)
    between = bell * (f32(1) + variance * (z * z - f32(1)) * f32(1 / 24))
    upper = f32(0.5) * between - f32(0.125) * deviation * z * bell
    return ar.positive_part(gain * (side * chance + upper) + between)
