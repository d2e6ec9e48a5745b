"""A market, a book and the pricing dates, prepared once as plain tables that any worker can take."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from multiprocessing.pool import ThreadPool

import numpy as np

from hiersim_dist import blas
from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.exercise import Decisions
from hiersim_dist.model.grid import TimeGrid
from hiersim_dist.model.market import SAME_TIME, Market, NettingSet
from hiersim_dist.pricing.kept import Reuse
from hiersim_dist.pricing.netting import NettedBook, Plans
from hiersim_dist.pricing.valuer import REACH
from hiersim_dist.settings import ExposureSettings
from hiersim_dist.simulation.narrowing import narrowed
from hiersim_dist.simulation.scheme import Scheme, build_scheme, default_substeps
from hiersim_dist.xva.dates import pricing_grid
from hiersim_dist.xva.margin_calls import MarginGroup, call_stops, margin_groups
from hiersim_dist.xva.planner import Ahead, Planner

_NARROWED_ABOVE = 32  # clients that are not needed
_THREADED_ABOVE, _THREADS = 1_000_000, 8  # netted amounts; with fewer, planning is mostly Python


@dataclass(frozen=True)
class Side:
    """Whose default loses what: the clients' for the CVA, and the bank's for the DVA."""

    sign: float  # of the uncovered values that are lost
    credit: Ints  # [netting set]: the defaulter, in Market.credits
    severity: Floats  # [netting set]: 1 - its recovery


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
    recalls: dict[str, int] = field(default_factory=dict)  # the least `history`, for plans that are not its own

    @property
    def grid(self) -> TimeGrid:
        return self.scheme.grid

    def without_plans(self) -> "Case":
        """All that its results' tables need."""
        return replace(self, plans={}, step_plans={}, margins=())

    @cached_property
    def history(self) -> dict[str, int]:
        """How many of each kind of State.past a state must remember."""
        own = _depths(self.plans, self.step_plans, self.margins)
        return own | {kind: max(depth, own.get(kind, 0)) for kind, depth in self.recalls.items()}

    @cached_property
    def width(self) -> int:
        """Roughly the numbers that one path needs at one date."""
        atoms = max((sum(plan.width for plan in plans) for plans in self.plans.values()), default=0)
        return self.scheme.rule(0).normals // 2 + len(self.netting_sets) + atoms // 4

    @cached_property
    def sides(self) -> dict[str, Side]:
        """By the name of their value."""
        market, owners = self.market, np.array([own.client for own in self.netting_sets], np.int64)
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


def _each(plan: Callable[[int], Plans], numbers: Iterable[int], entries: int) -> dict[int, Plans]:
    """The first is planned alone, as it makes the tables that all share."""
    numbers = list(numbers)
    if entries < _THREADED_ABOVE or len(numbers) < 3:
        return {number: plan(number) for number in numbers}
    with ThreadPool(min(os.cpu_count() or 1, _THREADS)) as pool:  # its threads do not hold up Ctrl-C
        return dict(zip(numbers, [plan(numbers[0]), *pool.map(plan, numbers[1:], 1)]))


def substeps_of(settings: ExposureSettings, market: Market, grid: TimeGrid) -> int:
    return settings.substeps if isinstance(settings.substeps, int) else default_substeps(market, grid)


@blas.one_thread()
def build_case(
    market: Market,
    book: NettedBook,
    settings: ExposureSettings,
    *,
    has_residuals: bool = True,
    only: Iterable[int] | None = None,
    reach: float = REACH,
    views: int = 0,
    losses_only: bool = False,
    reuse: Reuse | None = None,
) -> Case:
    """With `only`, the case can price those dates but not step between them.

    With `losses_only`, it leaves at 0 the values that no default loss depends on, and may leave out clients that
    have no netting set.
    """
    grid, within_step = pricing_grid(settings, market, book), settings.default_time == "within_step"
    substeps, narrowing = substeps_of(settings, market, grid), None
    has_calls = only is None and any(own.collateral for own in book.netting_sets)
    stops = call_stops([*market.netting_sets, *book.netting_sets], grid) if has_calls else {}
    owners = np.array([own.client for own in book.netting_sets], np.int64)
    if losses_only and len(market.clients) > 2 * len(owners) + _NARROWED_ABOVE:
        market, narrowing = narrowed(market, owners)
        owners = np.searchsorted(narrowing.rows, owners)
        book = replace(
            book, netting_sets=tuple(replace(s, client=c) for s, c in zip(book.netting_sets, owners.tolist()))
        )
    planner = Planner(market, grid, has_residuals, reach, reuse or Reuse())
    inside = range(grid.steps if within_step and only is None else 0)
    margins = []
    groups, dated = margin_groups(book, grid), book
    if losses_only and within_step:  # only a minimum transfer reads values from before the default's own call
        stuck = [s for group in groups if group.minimum is not None for s in group.sets]
        dated = book.only(np.isin(np.arange(len(book.netting_sets)), stuck))
    for group in groups:
        own = book.subset(group.sets)
        called = own if dated is book else dated.subset(group.sets)
        calls = planner.calls(called, group.times[group.times > SAME_TIME]) if only is None else {}
        step_plans = {step: planner.step(own, step, earlier=group.period) for step in inside if group.period}
        margins.append(replace(group, calls=calls, step_plans=step_plans))
    entries = sum(valuer.entries for valuer in book.valuers)
    plans = _each(partial(planner.date, dated), range(grid.steps + 1) if only is None else only, entries)
    step_plans = _each(partial(planner.step, book), inside, entries)
    needs = {"tied": has_residuals, "integrals": "integral" in _depths(plans, step_plans, margins)}
    return Case(
        market=market,
        netting_sets=book.netting_sets,
        scheme=replace(build_scheme(market, grid, substeps=substeps, stops=stops, **needs), narrowing=narrowing),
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
