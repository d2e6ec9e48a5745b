"""When margin is called, and on what terms."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.grid import TimeGrid
from hiersim_dist.model.market import SAME_TIME, Collateral, NettingSet
from hiersim_dist.pricing.netting import NettedBook, Plans


@dataclass(frozen=True)
class MarginCall:
    time: float
    offset: float  # years into its step
    plans: Plans | None  # None if it falls on the step's end, whose values are there anyway


@dataclass(frozen=True)
class MarginGroup:
    """The collateralised netting sets that share a margin period, and that all have a minimum transfer or have none.

    A call is tested one margin period before each date, which then holds its balance. With a minimum transfer each
    balance depends on the last, and a call is tested at each date too.
    """

    sets: Ints
    period: float
    terms: Floats  # [3, set]: threshold, own threshold, independent amount
    minimum: Floats | None  # [2, set]: the least rise and the least fall of the balance
    opening: Floats  # [set]: the balance that is held today, without the independent amount; NaN if it is not given
    returned: Floats  # [set]: a call after this time returns everything
    times: Floats  # of the tests, some of which would fall before today
    held: Ints  # [date]: the test whose balance it holds
    calls: dict[int, list[MarginCall]] = field(default_factory=dict)  # by step
    step_plans: dict[int, Plans] = field(default_factory=dict)  # for the call one margin period before a default
    # Where a set stands for one under another reference curve: the log of that one's value over its own, [time, set].
    tilt_at_dates: Floats | None = None
    tilt_at_tests: Floats | None = None


def call_stops(sets: Iterable[NettingSet], grid: TimeGrid) -> dict[int, list[float]]:
    """By step: the years into it at which these sets' calls are tested.

    Each stop changes the others' random numbers. So paths stop for all of a market's sets, whichever have trades.
    """
    stops: dict[int, list[float]] = {}
    for period in {own.collateral.margin_period for own in sets if own.collateral}:
        for step, offset in (grid.locate(time) for time in (grid.times - period).tolist() if time > SAME_TIME):
            stops.setdefault(step, []).append(offset)
    return stops


def margin_groups(book: NettedBook, grid: TimeGrid) -> list[MarginGroup]:
    """With no plans yet."""
    alike: dict[tuple[float, bool], dict[int, Collateral]] = {}
    for s, netting_set in enumerate(book.netting_sets):
        if terms := netting_set.collateral:
            has_minimum = bool(terms.minimum_transfer or terms.own_minimum_transfer)
            alike.setdefault((terms.margin_period, has_minimum), {})[s] = terms
    last = np.full(len(book.netting_sets), np.inf) if book.last_payments is None else book.last_payments
    groups = []
    for (period, has_minimum), members in sorted(alike.items()):
        sets, own = np.array(list(members)), members.values()
        times = np.sort(np.append(grid.times - period, grid.times[: has_minimum * len(grid.times)]))
        times = times[np.diff(times, prepend=-np.inf) > SAME_TIME]
        minimum = np.array([[c.minimum_transfer, c.own_minimum_transfer] for c in own]).T
        groups.append(
            MarginGroup(
                sets=sets,
                period=period,
                terms=np.array([[c.threshold, c.own_threshold, c.independent_amount] for c in own]).T,
                minimum=minimum if has_minimum else None,
                opening=np.array([np.nan if c.balance is None else c.balance for c in own]),
                returned=last[sets] + (100 * SAME_TIME if book.include_due else -100 * SAME_TIME),
                times=times,
                held=np.searchsorted(times, grid.times - period - SAME_TIME),
            )
        )
    return groups
