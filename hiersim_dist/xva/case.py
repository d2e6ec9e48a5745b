"""A market, a book and the pricing dates, prepared once as plain tables that any worker can take."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from hiersim_dist import blas
from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.exercise import Decisions
from hiersim_dist.model.grid import TimeGrid
from hiersim_dist.model.market import Market, NettingSet
from hiersim_dist.pricing.kept import Reuse
from hiersim_dist.pricing.netting import NettedBook, Plans
from hiersim_dist.pricing.valuer import REACH
from hiersim_dist.settings import ExposureSettings
from hiersim_dist.simulation.narrowing import narrowed
from hiersim_dist.simulation.scheme import Scheme, build_scheme, default_substeps
from hiersim_dist.xva.dates import pricing_grid
from hiersim_dist.xva.margin_calls import MarginGroup, call_stops, margin_groups
from hiersim_dist.xva.planner import Ahead, Planner
from hiersim_dist.xva.planning import BookOnCores, Planning, PlanningHere, PlanningOnCores, StoredPlans

_NARROWED_ABOVE = 32  # clients that are not needed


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

    def with_plans(self, batches: Sequence[Sequence[Plans]]) -> "Case":
        """Returns the case with its plans, where each of its own only stands for one in these batches."""

        def fetched(stand_in: Plans) -> Plans:
            (stored,) = stand_in
            assert isinstance(stored, StoredPlans)
            return batches[stored.batch][stored.position]

        def each(plans: dict[int, Plans]) -> dict[int, Plans]:
            return {time: fetched(stand_in) for time, stand_in in plans.items()}

        def filled(group: MarginGroup) -> MarginGroup:
            calls = {
                step: [replace(call, plans=call.plans and fetched(call.plans)) for call in in_step]
                for step, in_step in group.calls.items()
            }
            return replace(group, calls=calls, step_plans=each(group.step_plans))

        margins = tuple(map(filled, self.margins))
        return replace(self, plans=each(self.plans), step_plans=each(self.step_plans), margins=margins)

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


def _begin_margins(
    group: MarginGroup, planner: Planner, whole: Planning, dated: Planning, inside: range
) -> Callable[[], MarginGroup]:
    """Returns a way to the group with its plans: of the `dated` book for its calls, and of the `whole` in steps."""
    subset = partial(NettedBook.subset, sets=group.sets)
    members = whole.of(subset)
    calls = (members if dated is whole else dated.of(subset)).each(Planner.call, planner.between_dates(group.times))
    steps = members.each(partial(Planner.step, earlier=group.period), inside if group.period else ())
    return lambda: replace(group, calls=planner.calls(group.times, calls()), step_plans=steps())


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
    held: BookOnCores | None = None,
) -> Case:
    """With `only`, the case can price those dates but not step between them.

    With `losses_only`, it leaves at 0 the values that no default loss depends on, and may leave out clients that
    have no netting set. If the book is also `held` by some cores, they make the plans.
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
    whole: Planning = PlanningOnCores(held.cores.share(planner), held) if held else PlanningHere(planner, book)
    groups, dated = margin_groups(book, grid), whole
    if losses_only and within_step:  # only a minimum transfer reads values from before the default's own call
        stuck = [s for group in groups if group.minimum is not None for s in group.sets]
        dated = whole.of(partial(NettedBook.only, sets=np.isin(np.arange(len(book.netting_sets)), stuck)))
    dates = list(range(grid.steps + 1) if only is None else only)
    # All is begun before anything is waited for, so that many cores have work.
    ahead = whole.once(partial(Planner.ahead, settings=settings, views=views, dates=dates)) if views else lambda: None
    begun_steps = whole.each(Planner.step, inside)
    begun_margins = [_begin_margins(group, planner, whole, dated, inside) for group in groups if only is None]
    begun_dates = dated.each(Planner.date, dates)
    step_plans = begun_steps()
    margins = [result() for result in begun_margins] if only is None else groups
    plans = begun_dates()
    entries = sum(valuer.entries for valuer in book.valuers)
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
        ahead=ahead(),
        path_dependent_sets=np.unique(np.concatenate([valuer.path_dependent_sets for valuer in book.valuers])),
        decisions=book.decisions(market),
    )
