"""Whether a state lies far outside those that training could have met, where a network's value means little."""

import numpy as np
from scipy import special

from hiersim_dist.arrays import Floats, Mask
from hiersim_dist.model.market import Market

_DEVIATIONS = 6.0  # a normal factor goes beyond this on one path in 500 million
_CHANCE = 1e-9
_ROUNDING = 1e-4  # so that a factor which is not random may be typed to a basis point, and an FX rate to 0.1%


def rates_outside(market: Market, times: Floats, rates: Floats) -> Mask:
    """[row], from the Gaussian part x[currency, row] of each short rate at times[row]."""
    mean = np.array([currency.mean(times) for currency in market.currencies])
    deviation = np.sqrt([currency.covariance(times, times) for currency in market.currencies])
    return np.any(np.abs(rates - mean) > _DEVIATIONS * deviation + _ROUNDING, axis=0)


def fx_outside(market: Market, times: Floats, log_fx: Floats) -> Mask:
    """Each FX rate is log-normal about its forward."""
    dates, date = np.unique(times, return_inverse=True)
    outside, home = np.zeros(len(times), bool), market.currencies[0].curve.log_discount(dates)
    for e, currency in enumerate(market.currencies[1:], 1):
        variance = market.forward_fx_variance(e, dates)
        centre = np.log(currency.spot) + currency.curve.log_discount(dates) - home - variance / 2
        outside |= np.abs(log_fx[e] - centre[date]) > _DEVIATIONS * np.sqrt(variance)[date] + 10 * _ROUNDING
    return outside


def intensities_outside(market: Market, times: Floats, levels: Floats) -> Mask:
    """From the CIR part [credit, row] of each intensity, whose law is close to a gamma one."""
    outside = np.zeros(len(times), bool)
    for credit, level in zip(market.credits, levels):
        if credit.cir.vol:
            mean, variance = credit.cir.moments(times)
            shape, scale = (
                mean**2 / np.maximum(variance, 1e-18) + 1e-9,
                np.maximum(variance, 1e-18) / np.maximum(mean, 1e-12),
            )
            above = special.gammaincc(shape, np.maximum(level - _ROUNDING, 0) / scale) < _CHANCE
            outside |= above | (level + _ROUNDING < mean - _DEVIATIONS * np.sqrt(variance))
    return outside
