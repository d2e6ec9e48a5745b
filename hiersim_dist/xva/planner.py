"""Asks a book's valuers for their plans at the times that a case needs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.grid import TimeGrid
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.pricing.kept import Reuse
from hiersim_dist.pricing.linear import LinearFlows
from hiersim_dist.pricing.netting import NettedBook, Plans
from hiersim_dist.pricing.runoff import Runoff
from hiersim_dist.pricing.valuer import REACH, Outlook
from hiersim_dist.settings import ExposureSettings
from hiersim_dist.xva.margin_calls import MarginCall

MANY_SETS = 256  # beyond this, the defaults spend less on each
_SHORTEST_WINDOW = 0.15  # years


@dataclass(frozen=True)
class Ahead:
    """What xva/gaussian.py reads of the book."""

    views: int  # the most windows into which the time that is left is cut
    parts: int  # into which a step is cut, so that a window can be shorter
    grid: TimeGrid  # of those parts
    runoff: Runoff
    plans: dict[int, Plans]  # of the other valuers on `other_sets`, by date, with a view at each window's start and end
    other_sets: Ints  # those that have other than linear flows
    has_spikes: bool  # whether the learner reads what a flow leaves uncovered in the margin period after it


@dataclass(frozen=True)
class Planner:
    market: Market
    grid: TimeGrid
    has_residuals: bool
    reach: float = REACH
    reuse: Reuse = field(default_factory=Reuse)

    def _outlook(self, book: NettedBook, now: float, date: int) -> Outlook:
        return Outlook(now, self.grid.times[date::-1], book.include_due, self.has_residuals, self.reach, self.reuse)

    def date(self, book: NettedBook, date: int) -> Plans:
        times = np.append(self.grid.times, self.grid.horizon + self.grid.lengths[-1])
        return book.plans(self.market, self._outlook(book, times[date], date), [times[date], times[date + 1]])

    def step(self, book: NettedBook, step: int, *, earlier: float = 0.0) -> Plans:
        start, end = self.grid.times[step : step + 2]
        outlook = self._outlook(book, end, step + 1)
        return book.step_plans(self.market, outlook, start=start, since=max(start - earlier, 0.0))

    def ahead(self, book: NettedBook, settings: ExposureSettings, views: int, dates: Iterable[int]) -> Ahead:
        (flows, *others), times, plans = book.valuers, self.grid.times, {}
        is_cut = settings.default_time == "within_step" and len(book.netting_sets) <= MANY_SETS
        parts = min(math.ceil(self.grid.lengths.mean() / _SHORTEST_WINDOW - 1e-9), 4) if is_cut else 1
        fine = self.grid.refined(parts)
        assert isinstance(flows, LinearFlows)
        sets = np.unique(np.concatenate([np.zeros(0, np.int64), *(each.payments(self.market)[1] for each in others)]))
        own = replace(book, valuers=tuple(others)).subset(sets)
        for date in set(dates) - {self.grid.steps}:
            edges = fine.times[fine.windows(date * parts, views)]
            outlook = self._outlook(book, times[date], date)
            plans[date] = own.plans(self.market, outlook, edges.tolist())
        share = None if settings.default_time == "within_step" else float(settings.labels == "intensity")
        runoff = Runoff.of(flows, self.market, fine, include_due=book.include_due, share=share)
        has_periods = any(own.collateral and own.collateral.margin_period for own in book.netting_sets)
        return Ahead(views, parts, fine, runoff, plans, sets, has_periods and book.last_payments is not None)

    def call(self, book: NettedBook, time: float) -> Plans:
        """At a time between two dates."""
        return book.plans(self.market, self._outlook(book, time, self.grid.locate(time)[0] + 1), [time])

    def between_dates(self, times: Floats) -> list[float]:
        """Returns the times of the calls that need plans of their own: those after today that fall on no date."""
        places = ((time, *self.grid.locate(time)) for time in times[times > SAME_TIME].tolist())
        return [time for time, step, offset in places if offset < self.grid.lengths[step]]

    def calls(self, times: Floats, plans: dict[float, Plans]) -> dict[int, list[MarginCall]]:
        """Returns the calls after today by step, given the `plans` of those between dates."""
        calls: dict[int, list[MarginCall]] = {}
        for time in times[times > SAME_TIME].tolist():
            step, offset = self.grid.locate(time)
            calls.setdefault(step, []).append(MarginCall(time, offset, plans.get(time)))
        return calls
