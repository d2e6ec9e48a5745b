"""One path's arithmetic for the bridges of simulation/bridge.py."""

import math
from typing import Any

from hiersim_dist.kernels import arithmetic as ar
from hiersim_dist.kernels.arithmetic import Real, f32, i32

_NO_FRACTION_BITS = 12582912.0  # in float32, a sum with this is rounded to a whole number


@ar.inlined
def _unit_clamp(share: Real) -> Real:
    return f32(1) if share > f32(1) else ar.positive_part(share)


@ar.inlined
def earlier_value(
    is_within: bool, values: tuple[Real, Real, Real], clocks: tuple[Real, Real, Real], noise: Real
) -> Real:
    """Returns a factor's value at a time before the path's own.

    `values` are those of today, of the step's start and of the path's own time.
    `clocks` are today, the earlier time and the path's own, counted from the step's start.
    """
    today, start, later = values
    first, clock, last = clocks
    left, right = (start, later) if is_within else (today, start)
    first, last = (f32(0), last) if is_within else (first, f32(0))
    share = _unit_clamp((clock - first) / max(last - first, f32(1e-30)))
    # The line is measured from its nearer end, so that a distant one costs no digits.
    line = left + share * (right - left) if share < f32(0.5) else right - (f32(1) - share) * (right - left)
    return line + f32(math.sqrt(ar.positive_part(share * (last - clock)))) * noise


@ar.inlined
def rate_clock(fraction: Real, pace: Real, today: Real) -> Real:
    """Returns the share of the step's variance of x that has passed, which is never less than today's."""
    return max(ar.expm1(pace * fraction) / ar.expm1(pace), today)


@ar.inlined
def nearest_cell(fraction: Real, cells: int) -> Any:
    """Returns the nearest of cells + 1 evenly spaced points of a step."""
    return i32(_unit_clamp(fraction) * f32(cells) + f32(_NO_FRACTION_BITS) - f32(_NO_FRACTION_BITS))


@ar.inlined
def log_fx_at(knot: Real, fraction: Real, spot: Real, first: Real, later: Real, noise: Real) -> Real:
    """Returns the log FX rate at the fraction `knot` of the step, or at the path's own `fraction` if that is earlier.

    `spot` is that rate at the step's start. `first` and `later` are log M then and at the path's own time.
    """
    share = min(knot / fraction, f32(1))
    forward = first + share * (later - first) + f32(math.sqrt(abs(share * (f32(1) - share) * fraction))) * noise
    return forward + (f32(1) - knot) * (spot - first)
