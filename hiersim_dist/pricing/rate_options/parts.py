"""The rate options' part of the cube at one time: tables, caplets that are being set, and swaps that were entered."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.exercise import EXERCISED
from hiersim_dist.pricing.linear_plan import LinearPlan
from hiersim_dist.pricing.valuer import Plan

if TYPE_CHECKING:
    from torch import Tensor

    from hiersim_dist.simulation.state import Factors

NEARLY = 2e-5  # years; above float32's rounding of a time
_BUMP = 1e-3


@dataclass(frozen=True)
class Owners:
    """Sums rows by netting set, or by netting set and currency."""

    by_set: Any
    by_currency: Any

    @classmethod
    def of(cls, netting_set: Ints, currency: Ints, sets: int, currencies: int) -> Owners:
        ones, rows = np.ones(len(currency)), np.arange(len(currency))
        targets = (netting_set, sets), (netting_set * currencies + currency, sets * currencies)
        return cls(*(sparse.csr_array((ones, (target, rows)), (count, len(rows))) for target, count in targets))


@dataclass(frozen=True)
class Part(ABC):
    owners: Owners

    @abstractmethod
    def rows(self, factors: Factors, views: int) -> Tensor:
        """[view, row, path] in the reference currency."""

    @abstractmethod
    def sizes(self) -> Floats: ...

    @abstractmethod
    def observed(self) -> set[tuple[str, int, int]]: ...


def _fraction(factors: Factors) -> Tensor:
    """At a date, the rows' terms give the fraction no weight, so any row of numbers stands in for it."""
    return factors.rate[0] if factors.fraction is None else factors.fraction


@dataclass(frozen=True)
class Tables(Part):
    """Each row is a function of the rate, and inside a step of the time too: kernels/options.py gives the layout."""

    sources: Any  # [view, row, 2]
    terms: Any  # [view, row, 7]
    values: Any  # float32 [view, row, time, rate]
    is_gated: bool

    def rows(self, factors: Factors, views: int) -> Tensor:
        from hiersim_dist.kernels import launch

        return launch.table_values(
            tuple(table[:views].flatten(0, 1) for table in (self.sources, self.terms, self.values)),
            fraction=_fraction(factors),
            exercised=factors.history.recalled(EXERCISED, 0) if self.is_gated else factors.rate,
            rates=factors.rate,
            fx=factors.fx,
        ).unflatten(0, (views, -1))

    def sizes(self) -> Floats:
        return np.asarray(0.1 * np.ptp(self.values[0, :, 0], axis=1))

    def observed(self) -> set[tuple[str, int, int]]:
        return {(EXERCISED, 0, state) for state in self.sources[0, :, 1].tolist() if state >= 0}


@dataclass(frozen=True)
class Running(Part):
    """Caplets that have read some of their path. `moneyness` gives each one's log forward over its strike."""

    moneyness: LinearPlan  # with its constants as the levels, and no weights
    terms: Any  # [row, 12]: kernels/options.py gives the layout
    counts: Any  # [view, row, 1]

    def rows(self, factors: Factors, views: int) -> Tensor:
        from hiersim_dist.kernels import launch

        rows = launch.caplet_values(
            (self.moneyness.currency, self.moneyness.constant, self.moneyness.exponents, self.terms),
            fraction=_fraction(factors),
            variance=factors.rate if factors.rate_variance is None else factors.rate_variance,
            variables=self.moneyness.read(factors)[0],
            fx=factors.fx,
        )
        return rows[None] if views == 1 else rows * self.counts[:views]

    def sizes(self) -> Floats:
        return np.asarray(0.01 * np.abs(self.terms[:, 0]) * np.abs(self.moneyness.exponents).sum(1))

    def observed(self) -> set[tuple[str, int, int]]:
        return self.moneyness.observed()


@dataclass(frozen=True)
class Entered(Part):
    """A row is some flows of a physical swaption's swap, which count on the paths that exercised by its deadline."""

    swaps: LinearPlan
    state: Any
    deadline: Any  # [row, 1]
    start: float  # of the step, or the time now
    length: float

    def rows(self, factors: Factors, views: int) -> Tensor:
        from hiersim_dist.kernels.option_sums import keep_exercised

        values = self.swaps.values(factors, views)
        keep_exercised(
            self.state,
            self.deadline,
            start=self.start,
            length=self.length,
            fraction=factors.fraction,
            exercised=factors.history.recalled(EXERCISED, 0),
            values=values,
        )
        return values

    def sizes(self) -> Floats:
        return self.swaps.sizes() / 2

    def observed(self) -> set[tuple[str, int, int]]:
        return self.swaps.observed() | {(EXERCISED, 0, state) for state in self.state.tolist()}


@dataclass(frozen=True)
class RateOptionPlan(Plan):
    tables: Tables | None
    running: Running | None
    entered: Entered | None

    @property
    def parts(self) -> list[Part]:
        return [part for part in (self.tables, self.running, self.entered) if part]

    def values(self, factors: Factors, views: int) -> Tensor:
        return _summed(self.parts, factors, views, "by_set")

    def add_values(self, factors: Factors, values: Tensor) -> None:
        _add(self.parts, factors, values, "by_set")

    def by_currency(self, factors: Factors, views: int) -> Tensor:
        return _summed(self.parts, factors, views, "by_currency").unflatten(1, (-1, len(factors.rate)))

    def deltas(self, factors: Factors, views: int, hedged: Tensor) -> Tensor:
        bumped, total = replace(factors, rate=factors.rate + _BUMP), None
        for part in self.parts:
            up, now = (_summed([part], each, views, "by_currency") for each in (bumped, factors))
            own = up.sub_(now).div_(_BUMP).unflatten(1, (-1, len(factors.rate)))
            own = own if part is self.entered else own.mul_(hedged[:, None, None])
            total = own if total is None else total.add_(own)
        assert total is not None
        return total

    def sizes(self) -> Floats:
        return np.sum([part.owners.by_set @ part.sizes() for part in self.parts], axis=0)

    @property
    def width(self) -> int:
        return sum(part.owners.by_set.shape[1] for part in self.parts) + (
            self.entered.swaps.width if self.entered else 0
        )

    def observed(self) -> set[tuple[str, int, int]]:
        return set().union(*(part.observed() for part in self.parts))


def _add(parts: list[Part], factors: Factors, values: Tensor, by: str) -> None:
    """Adds the parts to values[view, owner, path]. `by` names the field of Owners that says what an owner is."""
    from hiersim_dist.kernels.option_sums import add_rows

    for part in parts:
        add_rows(getattr(part.owners, by), part.rows(factors, len(values)), values)


def _summed(parts: list[Part], factors: Factors, views: int, by: str) -> Tensor:
    owners = len(getattr(parts[0].owners, by).starts) - 1
    values = factors.rate.new_zeros(views, owners, factors.rate.shape[1])
    _add(parts, factors, values, by)
    return values
