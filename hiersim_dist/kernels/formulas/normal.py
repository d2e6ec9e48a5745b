"""The normal distribution, for formulas that take the difference of two of its values."""

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.arithmetic import Real, f32


@ar.inlined
def normal_below(z: Real) -> Real:
    """Returns P(Z < z) to float32's last digits. The polynomial is a least-squares fit to the tail over the density."""
    t = f32(1) / (f32(1) + f32(0.35) * abs(z))
    fit = f32(-0.355793475) + t * (f32(0.2215090565) + t * (f32(-0.06306520344) + t * f32(0.006400741043)))
    fit = f32(0.1190399471) + t * (f32(-0.06428687747) + t * (f32(0.2393218785) + t * fit))
    fit = f32(0.1396067097) + t * (f32(0.1401698604) + t * (f32(0.117097357) + t * fit))
    tail = ar.exp(f32(-0.5) * z * z) * t * fit if abs(z) < f32(12) else f32(0)
    return tail if z < f32(0) else f32(1) - tail
