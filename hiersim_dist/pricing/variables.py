"""The numbers of a path that linear flows depend on, and their joint normal law.

Flows of a channel are valued in its base currency. Where a notional resets, they are paid in another, the leg's.
A variable is a kind, and how many dates or steps back it lies:

    now, leg_now             x at the time of valuation, in the base currency and in the leg's
    rate                     the leg's x at a pricing date
    residual, integral       how it left its mean bridge in a step, and how its integral did
    cross_now, cross         the log FX rate of the base in the leg's currency, now and at a pricing date
    cross_residual           how that left its mean bridge in a step

Inside a step, where each path has its own time, there are also:

    accrued, cross_at        State's `Passed`, the second by knot
    variance, left           of x at the step's end, and the share of the step that is left
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.model.rates import Currency, decayed
from hiersim_dist.pricing.valuer import Outlook

Variable = tuple[str, int]
NOW, LEG_NOW, CROSS_NOW = ("now", 0), ("leg_now", 0), ("cross_now", 0)
ACCRUED, VARIANCE, LEFT = ("accrued", 0), ("variance", 0), ("left", 0)
_BASE_RATE, _LEG_RATE, _BASE_FX, _LEG_FX = np.eye(4)
_ROWS = {"now": _BASE_RATE, "leg_now": _LEG_RATE, "rate": _LEG_RATE}
_ROWS |= dict.fromkeys(("cross_now", "cross", "cross_at"), _BASE_FX - _LEG_FX)


@dataclass(frozen=True)
class Channel:
    """One channel, as one plan sees it."""

    market: Market
    base: int
    leg: int
    outlook: Outlook
    knots: tuple[float, ...] = ()  # the times of `cross_at`

    @property
    def is_pair(self) -> bool:
        return self.base != self.leg

    @property
    def currency(self) -> Currency:
        return self.market.currencies[self.leg]

    def step(self, back: int | np.ndarray) -> tuple[Floats, Floats]:
        return self.outlook.dates[back + 1], self.outlook.dates[back]

    def integral_bridge(self, back: int | np.ndarray) -> tuple[Floats, ...]:
        start, end = self.step(back)
        return self.currency.integral_bridge(start, start, end, end)

    def cross_variance(self, start: Floats, end: Floats) -> Floats:
        both = self.market.covariance([self.base, self.leg], start, end)
        return np.maximum(both[..., 2, 2] - 2 * both[..., 2, 3] + both[..., 3, 3], 1e-30)

    @cached_property
    def last_step(self) -> Floats:
        """[4, 4]: Market.covariance of the base and the leg over it."""
        return self.market.covariance([self.base, self.leg], *self.step(0))

    def forward_mean(self, times: Floats) -> Floats:
        """Of the leg's x, under the measure of a unit of it that is paid now."""
        c, now = self.currency, self.outlook.now
        first = np.minimum(times, now)
        with_discount = c.integral_covariance(0.0, first) + decayed(c.reversion, now - first) * c.variance(0, first)
        return -with_discount * np.exp(-c.reversion * (times - first))

    def law(self, variables: list[Variable]) -> tuple[Floats, Floats]:
        """Their mean, under the measure of a unit of the base that is paid now, and their covariance."""
        now, dates, count = self.outlook.now, self.outlook.dates, len(variables)
        # At a margin call, the scheme takes the step's residual for how far the leg's x then lies from its mean bridge.
        is_tied = ("residual", 0) in variables and bool(now < dates[0] - SAME_TIME)
        variables = [*variables, *[LEG_NOW, ("rate", 1), ("rate", 0)] * is_tied]
        timed = [i for i, (kind, _) in enumerate(variables) if kind in _ROWS]
        when = {"rate": dates, "cross": dates, "cross_at": np.array(self.knots)}
        times = np.array([when.get(kind, [now])[back] for kind, back in (variables[i] for i in timed)])
        mean, covariance = np.zeros(len(variables)), np.zeros((len(variables),) * 2)
        if self.is_pair:
            mean[timed], covariance[np.ix_(timed, timed)] = self._pair_law([variables[i] for i in timed], times)
        else:
            mean[timed] = self.forward_mean(times)
            covariance[np.ix_(timed, timed)] = self.currency.covariance(times[:, None], times)
        for i, (kind, back) in enumerate(variables):
            if kind == "residual":
                covariance[i, i] = self.currency.variance(*self.step(back))
                if is_tied and not back:
                    _, on_start, on_end, variance = self.currency.bridge(dates[1], np.array(now), dates[0])
                    shared = np.array([1, -on_start, -on_end]) @ covariance[count:, timed]
                    shared *= np.sqrt(covariance[i, i] / variance) if variance > 0 else 0.0
                    covariance[i, timed] = covariance[timed, i] = shared
            elif kind == "integral":
                (start, end), covariance[i, i] = self.step(back), self.integral_bridge(back)[2]
                mean[i] = -covariance[i, i] * min((now - start) / (end - start), 1.0)
            elif kind == "cross_residual":
                covariance[i, i] = self.cross_variance(*self.step(back))
        return mean[:count], covariance[:count, :count]

    def _pair_law(self, variables: list[Variable], times: Floats) -> tuple[Floats, Floats]:
        """From the state of Market.covariance, which is x of both currencies and their discounted log FX rates."""
        pair = [self.market.currencies[e] for e in (self.base, self.leg)]
        rows = np.array([*(_ROWS[kind] for kind, _ in variables), _BASE_FX])
        times = np.append(times, self.outlook.now)
        own = self.market.covariance([self.base, self.leg], 0.0, times)
        means = [c.mean(times) for c in pair]
        means += [np.log(c.spot) + c.curve.log_discount(times) - own[:, i, i] / 2 for i, c in enumerate(pair, 2)]
        # [earlier, later, 4]: the later variable's mean, on the earlier state.
        gap, ahead = np.maximum(times - times[:, None], 0), np.tile(rows, (len(times), 1, 1))
        for i, c in enumerate(pair):
            ahead[..., i] = rows[:, i] * np.exp(-c.reversion * gap) - rows[:, 2 + i] * decayed(c.reversion, gap)
        upper = np.einsum("ak,akl,abl->ab", rows, own, ahead)
        covariance = np.where(times[:, None] <= times, upper, upper.T)
        return ((rows * np.transpose(means)).sum(1) + covariance[-1])[:-1], covariance[:-1, :-1]
