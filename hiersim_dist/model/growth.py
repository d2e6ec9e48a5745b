"""What a floating coupon pays, whatever its index: how a unit grows at its currency's own rate.

The unit earns the short rate r from `start` until `fixing`, and then the term rate that is fixed for the rest:

    growth = exp(integral of r from start to fixing) / P(fixing, end)    for an overnight rate, where start < fixing
    growth = P(fixing, start) / P(fixing, end)                           for a term rate, where fixing <= start

An index's spread over the curve is deterministic, so it only scales the growth.
"""

from dataclasses import dataclass

import numpy as np

from hiersim_dist.arrays import Columns, Floats
from hiersim_dist.model.black import black
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.model.rates import Currency, decayed


@dataclass(frozen=True)
class Growths(Columns):
    """growth ^ power, paid at `payment`. Times are years from today, and none is before it."""

    fixing: Floats
    end: Floats
    payment: Floats  # not before the fixing
    start: Floats
    power: Floats
    reset: Floats  # when the unit is converted from another currency, if it is; not after the start or the fixing

    @classmethod
    def known(cls, payment: Floats, reset: Floats | None = None) -> "Growths":
        """Units that do not grow."""
        return cls(payment, payment, payment, payment, np.ones(len(payment)), payment if reset is None else reset)

    @property
    def onset(self) -> Floats:
        """From when the path's history matters."""
        return np.minimum(self.start, self.fixing)

    def tenor(self, reversion: float) -> Floats:
        """How the log growth moves with x at the fixing."""
        return decayed(reversion, self.end - self.fixing) - decayed(reversion, np.maximum(self.start - self.fixing, 0))

    def log_forward(self, currency: Currency) -> Floats:
        """Of the growth, on today's curve."""
        return currency.curve.log_discount(self.start) - currency.curve.log_discount(self.end)

    def log_moments(self, currency: Currency, now: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """The mean and variance of log(growth / its forward), under the measure of the payment's date.

        From a later time than today, they are those of what is still to come.
        """
        now = np.minimum(now, self.fixing)
        a, onset, tenor = currency.reversion, np.maximum(self.onset, now), self.tenor(currency.reversion)
        at_fixing = currency.variance(now, self.fixing)
        variance, with_rate = tenor**2 * at_fixing, tenor * at_fixing
        if len(own := np.flatnonzero(self.fixing > onset + SAME_TIME)):
            first, last = onset[own], self.fixing[own]
            at_onset, span = currency.variance(now[own], first), decayed(a, last - first)
            shared = span * np.exp(-a * (last - first)) * at_onset + currency.integral_covariance(first, last)
            variance[own] += span**2 * at_onset + currency.integral_variance(first, last) + 2 * tenor[own] * shared
            with_rate[own] += shared
        delay = decayed(a, self.payment - self.fixing) - decayed(a, self.end - self.fixing)
        return -variance / 2 - with_rate * delay, variance

    def log_expected(self, currency: Currency) -> Floats:
        """The log of the known amount at `payment` that is worth as much today."""
        if np.array_equal(self.end, self.payment) and (self.power == 1).all():
            return self.log_forward(currency)
        mean, variance = self.log_moments(currency)
        return self.power * (self.log_forward(currency) + mean) + self.power**2 * variance / 2

    def log_value(self, market: Market, base: int, leg: int) -> Floats:
        """Today, in `base`, of a unit of `base` that is converted into `leg` at the reset, and grows and is paid there.

        With `base` equal to `leg`, nothing is converted.
        """
        currency = market.currencies[leg]
        value = self.log_expected(currency) + currency.curve.log_discount(self.payment)
        if base == leg:
            return value
        resets, which = np.unique(self.reset, return_inverse=True)
        covariance = market.covariance([base, leg], 0.0, resets)
        carry = market.currencies[base].curve.log_discount(resets) - currency.curve.log_discount(resets)
        with_fx = covariance[:, 1, 2] - covariance[:, 1, 3]  # of the leg's rate and the log FX rate, at the reset
        return value + carry[which] + self.on_rate(currency.reversion, self.reset) * with_fx[which]

    def on_rate(self, reversion: float, time: Floats | float) -> Floats:
        """How the log value at a `time` before the onset moves with x then."""
        start, end, payment = (decayed(reversion, later - time) for later in (self.start, self.end, self.payment))
        return self.power * (end - start) - payment

    def unset(self, currency: Currency, log_value: Floats, time: Floats | float) -> tuple[Floats, Floats]:
        """(level, duration): before its onset it is worth exp(level - duration x), if it is worth this today."""
        duration = -self.on_rate(currency.reversion, time)
        return log_value - currency.curve.log_discount(time) + currency.convexity(time, duration), duration

    def option(self, market: Market, e: int, strike: Floats, side: Floats, now: float, rates: Floats) -> Floats:
        """[row, rate]: the value of max(side x (growth ^ power - strike), 0) in its currency, until its onset."""
        from scipy.special import ndtr

        currency = market.currencies[e]
        level, duration = self.unset(currency, self.log_value(market, e, e), now)
        cash_level, cash_duration = currency.bond(now, self.payment)
        asset = level[:, None] - duration[:, None] * rates
        cash = (cash_level + np.log(strike))[:, None] - cash_duration[:, None] * rates
        deviation = np.abs(self.power) * np.sqrt(self.log_moments(currency, now)[1].clip(1e-24))
        return np.add(*black(asset, cash, deviation[:, None], side[:, None], np.exp, ndtr))
