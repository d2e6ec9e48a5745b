"""A market, a book and the pricing dates, prepared once as plain tables that any worker can take."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from multiprocessing.pool import ThreadPool

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.exercise import Decisions
from hiersim_dist.model.grid import TimeGrid
from hiersim_dist.model.market import SAME_TIME, Market, NettingSet
from hiersim_dist.pricing.linear import LinearFlows
from hiersim_dist.pricing.netting import NettedBook, Plans
from hiersim_dist.pricing.runoff import Runoff
from hiersim_dist.pricing.valuer import REACH, Outlook
from hiersim_dist.settings import ExposureSettings
from hiersim_dist.simulation.scheme import Scheme, build_scheme, default_substeps
from hiersim_dist.xva.dates import pricing_grid
from hiersim_dist.xva.margin_calls import MarginCall, MarginGroup, margin_groups

MANY_SETS = 256  # beyond this, the defaults spend less on each
_THREADED_ABOVE, _THREADS = 1_000_000, 8  # netted amounts; with fewer, planning is mostly Python
_SHORTEST_WINDOW = 0.15  # years


@dataclass(frozen=True)
class Side:
    """Whose default loses what: the clients' for the CVA, and the bank's for the DVA."""

    sign: float  # of the uncovered values that are lost
    credit: Ints  # [netting set]: the defaulter, in Market.credits
    severity: Floats  # [netting set]: 1 - its recovery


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
class Case:
    market: Market
    netting_sets: tuple[NettingSet, ...]
    scheme: Scheme
    plans: dict[int, Plans]  # by date; the views are the value now and of what is left at the next date
    step_plans: dict[int, Plans]  # by step, for a default within it
    margins: tuple[MarginGroup, ...]
    labels: str
    within_step: bool
    sobol: bool
    step_entries: int  # amounts in all the step plans, whether or not they are made yet
    ahead: Ahead | None  # if the learner needs it
    path_dependent_sets: Ints
    decisions: Decisions | None

    @property
    def grid(self) -> TimeGrid:
        return self.scheme.grid

    @cached_property
    def history(self) -> dict[str, int]:
        """How many of each kind of State.past a state must remember."""
        return _depths(self.plans, self.step_plans, self.margins)

    @cached_property
    def width(self) -> int:
        """Roughly the numbers that one path needs at one date."""
        atoms = max((sum(plan.width for plan in plans) for plans in self.plans.values()), default=0)
        return self.scheme.rule(0).normals // 2 + len(self.netting_sets) + atoms // 4

    @cached_property
    def sides(self) -> dict[str, Side]:
        """By the name of their value."""
        market, owners = self.market, np.array([netting_set.client for netting_set in self.netting_sets])
        severity = np.array([1 - credit.recovery for credit in market.credits])
        sides = {"cva": Side(1.0, owners, severity[owners])}
        if market.bank_default:
            bank = np.full_like(owners, len(market.credits) - 1)
            sides["dva"] = Side(-1.0, bank, severity[bank])
        return sides


def _depths(plans: dict[int, Plans], step_plans: dict[int, Plans], margins: Iterable[MarginGroup]) -> dict[str, int]:
    every, depths = [*plans.values(), *step_plans.values()], dict[str, int]()
    for group in margins:
        every += [*group.step_plans.values(), *(c.plans or () for step in group.calls.values() for c in step)]
    for kind, back in {(kind, back) for own in every for plan in own for kind, back, _ in plan.observed()}:
        depths[kind] = max(depths.get(kind, 0), back + (kind not in ("rate", "log_fx")))
    return {kind: depth for kind, depth in sorted(depths.items()) if depth}


@dataclass(frozen=True)
class _Planner:
    market: Market
    grid: TimeGrid
    has_residuals: bool
    reach: float

    def _outlook(self, book: NettedBook, now: float, date: int) -> Outlook:
        return Outlook(now, self.grid.times[date::-1], book.include_due, self.has_residuals, self.reach)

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

    def calls(self, book: NettedBook, times: Floats) -> dict[int, list[MarginCall]]:
        calls: dict[int, list[MarginCall]] = {}
        for time in times.tolist():
            (step, offset), plans = self.grid.locate(time), None
            if offset < self.grid.lengths[step]:
                plans = book.plans(self.market, self._outlook(book, time, step + 1), [time])
            calls.setdefault(step, []).append(MarginCall(time, offset, plans))
        return calls


def _each(plan: Callable[[int], Plans], numbers: Iterable[int], entries: int) -> dict[int, Plans]:
    """The first is planned alone, as it makes the tables that all share."""
    numbers = list(numbers)
    if entries < _THREADED_ABOVE or len(numbers) < 3:
        return {number: plan(number) for number in numbers}
    with ThreadPool(min(os.cpu_count() or 1, _THREADS)) as pool:  # its threads do not hold up Ctrl-C
        return dict(zip(numbers, [plan(numbers[0]), *pool.map(plan, numbers[1:], 1)]))


def substeps_of(settings: ExposureSettings, market: Market, grid: TimeGrid) -> int:
    return settings.substeps if isinstance(settings.substeps, int) else default_substeps(market, grid)


def build_case(
    market: Market,
    book: NettedBook,
    settings: ExposureSettings,
    *,
    has_residuals: bool = True,
    only: Iterable[int] | None = None,
    reach: float = REACH,
    views: int = 0,
    part_of: NettedBook | None = None,
) -> Case:
    """With `only`, the case can price those dates but not step between them.

    Its paths stop for the margin calls of a book that it is `part_of` too, and so are that book's paths.
    """
    grid, within_step = pricing_grid(settings, market, book), settings.default_time == "within_step"
    planner = _Planner(market, grid, has_residuals, reach)
    inside = range(grid.steps if within_step and only is None else 0)
    margins, stops = [], dict[int, list[float]]()
    for group in margin_groups(book, grid):
        own = book.subset(group.sets)
        calls = planner.calls(own, group.times[group.times > SAME_TIME]) if only is None else {}
        step_plans = {step: planner.step(own, step, earlier=group.period) for step in inside if group.period}
        margins.append(replace(group, calls=calls, step_plans=step_plans))
    for group in [*margins, *(margin_groups(part_of, grid) if part_of else ())] if only is None else []:
        for step, offset in map(grid.locate, group.times[group.times > SAME_TIME].tolist()):
            stops.setdefault(step, []).extend([offset] if offset < grid.lengths[step] else [])
    entries = sum(valuer.entries for valuer in book.valuers)
    plans = _each(partial(planner.date, book), range(grid.steps + 1) if only is None else only, entries)
    step_plans = _each(partial(planner.step, book), inside, entries)
    needs = {"tied": has_residuals, "integrals": "integral" in _depths(plans, step_plans, margins)}
    return Case(
        market=market,
        netting_sets=book.netting_sets,
        scheme=build_scheme(market, grid, substeps=substeps_of(settings, market, grid), stops=stops, **needs),
        plans=plans,
        step_plans=step_plans,
        margins=tuple(margins),
        labels=settings.labels,
        within_step=within_step,
        sobol=settings.sequence == "sobol",
        step_entries=within_step * entries,
        ahead=planner.ahead(book, settings, views, plans) if views else None,
        path_dependent_sets=np.unique(np.concatenate([valuer.path_dependent_sets for valuer in book.valuers])),
        decisions=book.decisions(market),
    )
