"""The pricing dates. Whatever spans time, such as a margin period or the EC's window, looks its dates up here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.market import DAYS_A_YEAR, SAME_TIME

_WEEK = 7 / DAYS_A_YEAR


@dataclass(frozen=True)
class TimeGrid:
    times: Floats  # [date] in years, increasing from 0; step i leads from date i to date i + 1

    @classmethod
    def even(cls, steps: int, horizon: float) -> "TimeGrid":
        return cls(np.arange(steps + 1) * horizon / steps)

    @classmethod
    def dense_near_today(cls, horizon: float) -> "TimeGrid":
        """Each step is a quarter of the time so far: at least a week, and at most 3 months or horizon / 80."""
        times, longest = [0.0], max(0.25, horizon / 80)
        while times[-1] + 1.25 * (step := min(max(times[-1] / 4, _WEEK), longest)) < horizon:
            times.append(times[-1] + step)
        return cls(np.array([*times, horizon]))

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @property
    def horizon(self) -> float:
        return float(self.times[-1])

    @cached_property
    def lengths(self) -> Floats:
        """[step]. Those of an even grid are one number, free of rounding."""
        lengths = np.diff(self.times)
        return np.full(self.steps, self.horizon / self.steps) if np.ptp(lengths) < 1e-12 else lengths

    def locate(self, time: float) -> tuple[int, float]:
        """(the step that holds `time`, the years into it). A date belongs to the step that ends on it."""
        step = int(np.searchsorted(self.times, time - SAME_TIME)) - 1
        is_on_date = abs(self.times[step + 1] - time) <= SAME_TIME
        return step, float(self.lengths[step] if is_on_date else time - self.times[step])

    def nearest_after(self, date: int, years: float) -> int:
        """The date nearest to so many years after this one, but at least the next, and at most the last."""
        if not np.ptp(self.lengths):
            return min(date + max(1, round(years / self.lengths[0])), self.steps)
        nearest = int(np.abs(self.times - self.times[date] - years).argmin())
        return min(max(nearest, date + 1), self.steps)

    def refined(self, parts: int) -> "TimeGrid":
        """With each step cut into so many equal parts."""
        return TimeGrid(np.interp(np.arange(self.steps * parts + 1) / parts, np.arange(self.steps + 1), self.times))

    def windows(self, date: int, count: int) -> Ints:
        """The dates that cut the time from this one to the horizon into at most so many pieces, which grow in turn."""
        left = self.times[date:] - self.times[date]
        unit = left[-1] / 30
        wanted = np.expm1(np.linspace(0, 1, count + 1) * np.log1p(left[-1] / unit)) * unit
        edges = np.abs(left - wanted[:, None]).argmin(1)
        return date + np.unique(np.maximum(edges, np.arange(count + 1)).clip(0, len(left) - 1))
