"""The learners' arithmetic for one row or one weight, which the CPU and CUDA loops both inline."""

import math

from hiersim_dist.kernels.arithmetic import Real, f32, inlined

GRAM_SIDE = 4  # of the square of the normal equations that one GPU thread sums


@inlined
def share_of(total: Real, mass: Real) -> Real:
    """Returns total / mass, or 0 where there is no mass. A total that is not a number stays so."""
    return total / (mass if mass > f32(0) else f32(1))


@inlined
def refined_moments(centre: Real, unit: Real, mass: Real, first: Real, second: Real) -> tuple[Real, Real]:
    """Returns the mean and the deviation, from the weighted sums of (value - centre) / unit and of its square."""
    shift = share_of(first, mass)
    variance = max(share_of(second, mass) - shift * shift, f32(0))
    return centre + unit * shift, unit * f32(math.sqrt(variance))


@inlined
def root_weight(weight: Real, size: Real) -> Real:
    """Returns the square root of a row's weight in the least squares, where its noise grows with its size."""
    return f32(math.sqrt(abs(weight))) / max(size, f32(1e-30))


@inlined
def residual(label: Real, weight: Real, value: Real, size: Real, doubt: Real) -> tuple[Real, Real, Real]:
    """Returns what the value leaves of the label as a share of the size, that share's weight, and the doubt's share."""
    size = max(size, f32(1e-12))
    damped = size / (size + f32(1))
    return (label - value) / size, weight * damped * damped, doubt / size


@inlined
def loss_slope(gap: Real, level: Real) -> Real:
    """Returns the derivative in the gap of the pinball loss at `level`, or of the squared loss if the level is 0."""
    pinball = f32(1) - level if gap > f32(0) else -level
    return pinball if level > f32(0) else gap + gap


@inlined
def adam(gradient: Real, mean: Real, square: Real, mean_share: Real, square_share: Real) -> tuple[Real, Real, Real]:
    """Returns the gradient's new running mean and mean square, and the direction that they give."""
    mean += mean_share * (gradient - mean)
    square += square_share * (gradient * gradient - square)
    return mean, square, mean / (f32(math.sqrt(abs(square))) + f32(1e-10))
