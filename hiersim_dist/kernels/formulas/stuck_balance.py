"""One path's arithmetic for xva/stuck_balance.py."""

import math

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.arithmetic import Real, f32
from hiersim_dist.kernels.formulas.normal import normal_below


@ar.inlined
def band_edge(balance: Real, threshold: Real, own_threshold: Real) -> Real:
    """Returns the netting set's value that would call for this balance, less the independent amount."""
    return balance + (threshold if balance > f32(0) else -own_threshold)


@ar.inlined
def _score(level: Real, mean: Real, deviation: Real) -> Real:
    return min(max((level - mean) / deviation, f32(-8)), f32(8))


@ar.inlined
def within_band(
    band: tuple[Real, Real], held: Real, sign: Real, mean: Real, variance: Real, bond: Real
) -> tuple[Real, Real]:
    """Returns the chance that a normal value lies within the band, and its exposure there beyond the balance `held`.

    The `mean` and the `variance` are discounted by the `bond`. The other amounts, and the exposure, are not.
    """
    mean, deviation = mean / bond, f32(math.sqrt(abs(variance))) / bond + f32(1e-6)
    low, high = _score(band[0], mean, deviation), _score(band[1], mean, deviation)
    cut = _score(min(max(held, band[0]), band[1]), mean, deviation)
    below_low, below_cut, below_high = normal_below(low), normal_below(cut), normal_below(high)
    exposed = below_high - below_cut if sign > f32(0) else below_low - below_cut
    bend = ar.normal_density(cut) - ar.normal_density(high if sign > f32(0) else low)
    return below_high - below_low, (mean - held) * exposed + deviation * bend
