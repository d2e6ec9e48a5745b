"""Payoffs that are functions of a currency's x at one time, and their values at any earlier one.

A payoff is held at evenly spaced rates. Its value is a bond's price times its mean over a normal move in x, which is a
product in the cosine transform. So one transform gives the value at every rate.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hiersim_dist.arrays import Columns, Floats
from hiersim_dist.model.rates import Currency

NODES = 512
UNIT_NODES = (2 * np.arange(NODES) + 1) / NODES - 1
LEAST_VARIANCE = 1e-12  # of x; it keeps a grid from closing up today, or at zero vol
_DEVIATIONS = 8.5
# Each frequency's square, as a series that is smooth at the highest one. A kink then rings at only a few nodes.
_FALL = 1 - np.cos(np.pi * np.arange(NODES) / NODES)
_SQUARES = _FALL * (2 + _FALL * (1 / 3 + _FALL * 4 / 45))


def extent(currency: Currency, time: Floats) -> tuple[Floats, Floats]:
    """The middle and the half-width of the rates at which a payoff is held, each [row, 1]."""
    middle = (currency.mean(time) - currency.integral_covariance(0.0, time)) / 2
    return middle[:, None], _DEVIATIONS * np.sqrt(currency.variance(0.0, time) + LEAST_VARIANCE)[:, None]


def rates_at(currency: Currency, time: Floats, unit: Floats = UNIT_NODES) -> Floats:
    middle, half = extent(currency, time)
    return middle + half * unit


@dataclass(frozen=True)
class Payoffs(Columns):
    time: Floats
    spectrum: Floats  # [row, NODES]

    @classmethod
    def of(cls, time: Floats, values: Floats) -> Self:
        """From their values at `rates_at` their times."""
        from scipy import fft  # slow to load, and workers never plan

        return cls(time, fft.dct(values))

    def value(self, currency: Currency, now: ArrayLike, rates: Floats) -> Floats:
        """At the rates[row or 1, rate] of a time for all, or of each row's own."""
        from scipy import fft

        now, (middle, half) = np.minimum(now, self.time), extent(currency, self.time)
        spacing, (level, duration) = 2 * half / NODES, currency.bond(now, self.time)
        means = fft.idct(
            self.spectrum * np.exp(-currency.variance(now, self.time)[:, None] / 2 / spacing**2 * _SQUARES)
        )
        expected = rates * np.exp(-currency.reversion * (self.time - now))[:, None]
        expected -= currency.integral_covariance(now, self.time)[:, None]
        found = _cubic(means, (expected - middle) / spacing + (NODES - 1) / 2)
        return found * np.exp(level[:, None] - duration[:, None] * rates)


def _cubic(values: Floats, position: Floats) -> Floats:
    """Each row between its nodes, and flat beyond them."""
    position = position.clip(1, NODES - 2.000001)
    node = position.astype(np.int64)
    t, node = position - node, node + NODES * np.arange(len(values))[:, None]
    a, b, c, d = (values.take(node + k) for k in range(-1, 3))
    return b + t * (c - b + (t - 1) / 6 * ((2 - t) * (a - 2 * b + c) + (1 + t) * (b - 2 * c + d)))


def better_of(exercise: Floats, waiting: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """(the larger at each node; [row, 3] the rule: two rates, and 1 if it exercises outside them and not between).

    Nodes beside a kink are corrected by the Euler-Maclaurin term, so that sums over them are right to third order.
    """
    gain, values = exercise - waiting, np.maximum(exercise, waiting)
    is_taken = gain > 1e-13 * np.abs(values).max(1, keepdims=True)
    row, node = np.nonzero(is_taken[:, 1:] != is_taken[:, :-1])
    jump = gain[row, node + 1] - gain[row, node]
    share = np.clip(-gain[row, node] / jump, 0, 1)
    mass = np.abs(jump) * (share * (share - 1) + 1 / 6) / 2
    values[row, node] += (1 - share) * mass
    values[row, node + 1] += share * mass
    roots, middle = rates[row, node] + share * (rates[row, node + 1] - rates[row, node]), NODES // 2
    low, high, is_above = np.full(len(gain), -1e9), np.full(len(gain), 1e9), node >= middle
    np.maximum.at(low, row[~is_above], roots[~is_above])
    np.minimum.at(high, row[is_above], roots[is_above])
    return values, np.stack([low, high, ~is_taken[:, middle]], 1)
