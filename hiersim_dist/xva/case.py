"""A market, a book and a grid, prepared once as plain tables that any worker can take."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.errors import InputError
from hiersim_dist.model.market import Collateral, Market, NettingSet
from hiersim_dist.pricing.netting import NettedBook
from hiersim_dist.pricing.plan import REACH, DatePlan, plan_date
from hiersim_dist.settings import ExposureSettings
from hiersim_dist.simulation.scheme import Grid, Scheme, build_scheme, default_substeps


@dataclass(frozen=True)
class MarginGroup:
    """The collateralised netting sets that share a margin period.

    During step i their value at `offset` sets the balance held at date i + 1 + lead.
    """

    sets: Ints
    terms: Floats  # [3, set]: threshold, own threshold, independent amount
    lead: int
    offset: float
    plans: dict[int, DatePlan] | None  # by step; None if the call falls on a pricing date


@dataclass(frozen=True)
class Case:
    market: Market
    netting_sets: tuple[NettingSet, ...]
    scheme: Scheme
    plans: dict[int, DatePlan]  # by date; the views are the value now and of what is left at the next date
    margins: tuple[MarginGroup, ...]
    labels: str

    @property
    def grid(self) -> Grid:
        return self.scheme.grid

    @property
    def lags(self) -> int:
        plans = [
            *self.plans.values(),
            *(plan for group in self.margins for plan in (group.plans or {}).values()),
        ]
        return max((plan.exponents.shape[1] - 1 for plan in plans), default=0)

    @property
    def width(self) -> int:
        """Roughly the numbers that one path needs at one date."""
        atoms = max((len(plan.currency) for plan in self.plans.values()), default=0)
        return self.scheme.normals // 2 + len(self.netting_sets) + atoms // 4


def resolve_grid(settings: ExposureSettings, market: Market, book: NettedBook) -> tuple[Grid, int]:
    """The pricing dates and the sub-steps between them."""
    if settings.horizon is None and book.last_maturity <= 0:
        raise InputError("every trade has matured, so there is no default horizon; set horizon")
    grid = Grid(settings.steps, settings.horizon or float(math.ceil(book.last_maturity - 1e-6) or 1))
    return grid, settings.substeps if isinstance(settings.substeps, int) else default_substeps(market, grid)


def plan_dates(market: Market, book: NettedBook, grid: Grid, steps: Iterable[int], reach: float) -> dict[int, DatePlan]:
    times = np.append(grid.times, grid.horizon + grid.length)
    return {
        i: plan_date(book, market, observed=times[i::-1], views=[times[i], times[i + 1]], reach=reach) for i in steps
    }


def build_case(
    market: Market,
    book: NettedBook,
    settings: ExposureSettings,
    *,
    only: Iterable[int] | None = None,
    reach: float = REACH,
) -> Case:
    """With `only`, the case can price those dates but not step between them."""
    grid, substeps = resolve_grid(settings, market, book)
    by_period: dict[float, dict[int, Collateral]] = {}
    for s, netting_set in enumerate(book.netting_sets):
        if netting_set.collateral:
            by_period.setdefault(netting_set.collateral.margin_period, {})[s] = netting_set.collateral
    margins = []
    for period, members in sorted(by_period.items()):
        sets, (lead, offset) = np.array(list(members)), grid.look_back(period)
        terms = np.array([[c.threshold, c.own_threshold, c.independent_amount] for c in members.values()]).T
        plans = None
        if offset < grid.length and only is None:
            own, times = book.subset(sets), grid.times
            plans = {
                i: plan_date(
                    own,
                    market,
                    observed=np.append(times[i] + offset, times[i + 1 :: -1]),
                    views=[times[i] + offset],
                )
                for i in range(grid.steps)
            }
        margins.append(MarginGroup(sets, terms, lead, offset, plans))
    return Case(
        market=market,
        netting_sets=book.netting_sets,
        scheme=build_scheme(market, grid, substeps=substeps, offsets=tuple(group.offset for group in margins)),
        plans=plan_dates(market, book, grid, range(grid.steps + 1) if only is None else only, reach),
        margins=tuple(margins),
        labels=settings.labels,
    )
