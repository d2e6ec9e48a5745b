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
def black_share(moneyness: Real, variance: Real, side: Real) -> Real:
    """Black's formula over the discounted strike. N(d1) - N(d2) is a series, which keeps its digits."""
    deviation = f32(math.sqrt(variance if variance > f32(1e-26) else f32(1e-26)))
    z = moneyness / deviation
    z = f32(9) if z > f32(9) else f32(-9) if z < f32(-9) else z
    between = deviation * ar.normal_density(z) * (f32(1) + variance * (z * z - f32(1)) * f32(1 / 24))
    return ar.positive_part(side * ar.expm1(moneyness) * ar.normal_tail(-side * (z + f32(0.5) * deviation)) + between)
