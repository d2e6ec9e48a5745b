"""Bonds and coupons as exponentials of a path's variables.

The exponents follow from what a coupon has read of the path so far. Its level is then the one that gives it its
value today on average.
"""

from collections import defaultdict
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.model.growth import Growths
from hiersim_dist.model.market import SAME_TIME
from hiersim_dist.model.rates import decayed
from hiersim_dist.pricing.variables import ACCRUED, CROSS_NOW, LEG_NOW, NOW, Channel, Variable


class Phase(IntEnum):
    UNCONVERTED = 0  # a resetting notional, before its reset
    UNSET = 1
    RUNNING = 2  # an overnight rate, from its start until its fixing
    SET = 3


@dataclass(frozen=True)
class Exponentials:
    """Each row is worth exp(level + exponents . variables) in the channel's base currency."""

    level: Floats  # [row]
    exponents: Floats  # [row, variable]
    variables: list[Variable]  # NOW first


class _Weights:
    """Exponents, as they are gathered."""

    def __init__(self, channel: Channel, rows: int) -> None:
        self.channel, self.dates = channel, channel.outlook.dates
        self.unseen = np.zeros(rows)  # the part of each exponent's mean that lies between the dates
        self.on: dict[Variable, Floats] = defaultdict(lambda: np.zeros(rows))

    def add(self, kind: str, back: Ints, rows: Ints, weights: Floats) -> None:
        for lag in np.flatnonzero(np.bincount(back[weights != 0])).tolist():
            self.on[kind, lag][rows[back == lag]] += weights[back == lag]

    def located(self, times: Floats) -> tuple[Ints, Ints]:
        """How far back the dates before and after each time lie. They are one date if the time is."""
        after = np.searchsorted(-self.dates, -times + SAME_TIME) - 1
        return np.where(self.dates[after] - times < SAME_TIME, after, after + 1), after

    def add_rate(self, rows: Ints, times: Floats, weights: Floats) -> None:
        """Of x at times between dates."""
        (before, after), currency = self.located(times), self.channel.currency
        start, end = self.dates[before], self.dates[after]
        constant, on_before, on_after, variance = currency.bridge(start, np.clip(times, start, end), end)
        if not self.channel.is_pair:
            means = self.channel.forward_mean(self.dates)
            seen = constant + on_before * means[before] + on_after * means[after]
            self.unseen[rows] += weights * (self.channel.forward_mean(times) - seen)
        self.add("rate", before, rows, weights * on_before)
        self.add("rate", after, rows, weights * on_after)
        if self.channel.outlook.has_residuals:
            self.add("residual", after, rows, weights * np.sqrt(variance / (currency.variance(start, end) + 1e-300)))
        else:
            own, first, last = currency.covariance(np.array([times, start, end]), self.channel.outlook.now)
            self.unseen[rows] += weights * self.on[NOW][rows] * (own - on_before * first - on_after * last)

    def add_integral(self, rows: Ints, low: Floats, high: Floats, weights: Floats) -> None:
        """Of the integral of x from `low` to `high`. A whole step is exact, and a part has its exact variance."""
        backs = np.arange(self.located(low)[0].max(initial=0))
        starts, ends = self.channel.step(backs)
        back, row = np.nonzero((low < ends[:, None] - SAME_TIME) & (high > starts[:, None] + SAME_TIME))
        start, end, whole = starts[back], ends[back], np.array([self.channel.integral_bridge(b)[2] for b in backs])
        span = np.maximum(low[row], start), np.minimum(high[row], end)
        on_before, on_after, variance = self.channel.currency.integral_bridge(start, *span, end)
        self.add("rate", back + 1, rows[row], weights[row] * on_before)
        self.add("rate", back, rows[row], weights[row] * on_after)
        self.add("integral", back, rows[row], weights[row] * np.sqrt(variance / np.maximum(whole[back], 1e-300)))

    def add_cross(self, rows: Ints, times: Floats) -> None:
        """Of the log FX rate at times between dates."""
        before, after = self.located(times)
        start, end = self.dates[before], self.dates[after]
        share = np.clip((times - start) / np.maximum(end - start, SAME_TIME), 0, 1)
        self.add("cross", before, rows, 1 - share)
        self.add("cross", after, rows, share)
        self.add("cross_residual", after, rows, np.sqrt(share * (1 - share)))

    def matrix(self) -> tuple[Floats, list[Variable]]:
        needed = [NOW, LEG_NOW] if self.channel.is_pair else [NOW]
        variables = [*needed, *sorted(v for v, weights in self.on.items() if v not in needed and weights.any())]
        return np.stack([self.on[variable] for variable in variables], 1), variables

    def move(self, variable: Variable, to: Variable, factor: float = 1.0) -> None:
        if variable in self.on:
            self.on[to] += factor * self.on.pop(variable)


def exponentials(channel: Channel, flows: Growths, phase: Ints, log_values: Floats, *, inside: bool) -> Exponentials:
    """Of flows in these phases, whose values today are `log_values`.

    The formulas also hold for a time before now, as the amount rolled forward to then. `inside` is for each path's
    own time in the last step.
    """
    now, a, rows = channel.outlook.now, channel.currency.reversion, np.arange(len(phase))
    weights, on_leg = _Weights(channel, len(phase)), LEG_NOW if channel.is_pair else NOW
    is_running, is_set = phase == Phase.RUNNING, phase == Phase.SET
    weights.on[on_leg] = np.where(
        is_set,
        -decayed(a, flows.payment - now),
        flows.on_rate(a, now) + is_running * flows.power * decayed(a, flows.start - now),
    )
    if len(fixed := rows[is_set & (flows.end > flows.fixing + SAME_TIME)]):
        own = flows.take(fixed)
        weights.add_rate(fixed, own.fixing, own.power * own.tenor(a))
    if len(begun := rows[(phase >= Phase.RUNNING) & (flows.fixing > flows.start + SAME_TIME)]):
        until = np.where(is_set, flows.fixing, now)
        weights.add_integral(begun, flows.start[begun], until[begun], flows.power[begun])
    is_converted = channel.is_pair & (phase > Phase.UNCONVERTED)
    if channel.is_pair:
        waiting = ~is_converted * (flows.reset - now)
        weights.on[LEG_NOW] += decayed(a, waiting)
        weights.on[NOW] -= decayed(channel.market.currencies[channel.base].reversion, waiting)
        weights.on[CROSS_NOW] -= is_converted
        weights.add_cross(rows[is_converted], flows.reset[is_converted])
    if not inside and now == channel.outlook.dates[0]:
        weights.move(("rate", 0), on_leg)
        weights.move(("cross", 0), CROSS_NOW)
    exponents, variables = weights.matrix()
    mean, covariance = channel.law(variables)
    level = log_values - channel.market.currencies[channel.base].curve.log_discount(now)
    level = level - exponents @ mean - weights.unseen - (exponents @ covariance * exponents).sum(1) / 2
    if inside:
        _at_own_time(weights, flows, is_running, is_converted)
        exponents, variables = weights.matrix()
    return Exponentials(level, exponents, variables)


def _at_own_time(weights: _Weights, flows: Growths, is_running: Mask, is_converted: Mask) -> None:
    """Inside a step, what the path has passed of it takes the place of what its ends would imply."""
    channel = weights.channel
    start, end = channel.step(0)
    *on_ends, variance = channel.integral_bridge(0)
    if is_running.any():
        weights.on[ACCRUED] += (whole := is_running * flows.power)
        for variable, part in zip([("rate", 1), ("rate", 0), ("integral", 0)], [*on_ends, np.ones(())]):
            weights.on[variable] -= whole * part
            weights.on[variable][np.abs(weights.on[variable]) < 1e-12] = 0.0
    weights.move(("integral", 0), ("residual", 0), float(np.sqrt(variance / channel.currency.variance(start, end))))
    if (is_late := is_converted & (flows.reset > start + SAME_TIME)).any():
        for variable in [("cross", 0), ("cross", 1), ("cross_residual", 0)]:
            weights.on[variable][is_late] = 0.0
        for knot, unit in enumerate(np.eye(len(channel.knots))):
            weights.on["cross_at", knot] += is_late * np.interp(flows.reset, channel.knots, unit)
