"""What a valuer is. Each nets one kind of term, and their values add up."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.exercise import Decisions
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.kept import Reuse
from hiersim_dist.products.terms import Terms

if TYPE_CHECKING:  # the driver plans, and never loads torch
    from torch import Tensor

    from hiersim_dist.simulation.state import Factors

T = TypeVar("T")
REACH = 6.5  # standard deviations of the rates over which the cube's tolerance holds


@dataclass(frozen=True)
class Outlook:
    """When a plan values, and what it knows. Times are years from today."""

    now: float
    dates: Floats  # the pricing dates whose rates it knows, descending to 0 from `now` or the date after it
    include_due: bool
    has_residuals: bool  # whether a fixing between two dates has its own variance, or is only its mean given them
    reach: float = REACH
    reuse: Reuse = field(default_factory=Reuse)

    def kept(
        self, currencies: Sequence[int], content: Callable[[], Hashable], times: Sequence[float], make: Callable[[], T]
    ) -> T:
        """A part of a plan, for this `content` in these currencies. `times` are any others that it depends on."""
        return self.reuse.plan(currencies, lambda: (content(), self.now, len(self.dates), *times), make)


class Plan(ABC):
    """A dataclass of a valuer's tables for one time. On a device, its arrays are replaced by tensors."""

    @abstractmethod
    def values(self, factors: "Factors", views: int) -> "Tensor":
        """[view, netting set, path] in the reference currency, for the first so many views."""

    def add_values(self, factors: "Factors", values: "Tensor") -> None:
        """Adds its own to values[view, netting set, path]."""
        values += self.values(factors, len(values))

    def by_currency(self, factors: "Factors", views: int) -> "Tensor":
        """[view, netting set, currency, path]: the values, split by their derivatives in each log FX rate.

        Only a learner reads this, so a rough split does no harm. This one gives all to the reference currency.
        """
        values = self.values(factors, views)
        parts = values.new_zeros(*values.shape[:2], *factors.fx.shape)
        parts[:, :, 0] = values
        return parts

    def deltas(self, factors: "Factors", views: int, hedged: "Tensor") -> "Tensor | None":
        """Likewise, the derivatives by each x, if it has them. An option's are multiplied by hedged[netting set]."""
        return None

    @abstractmethod
    def sizes(self) -> Floats:
        """[netting set]: roughly how far the value moves with rates and FX."""

    @property
    def width(self) -> int:
        """The numbers that it works out for a path."""
        return 0

    def observed(self) -> set[tuple[str, int, int]]:
        """What it reads of a state's past: (the kind, how far back, the currency or the option)."""
        return set()


class Valuer(ABC):
    """A dataclass of a book's netted terms of some kinds. A subclass is listed in netting.py."""

    takes: ClassVar[tuple[type[Terms], ...]]

    @staticmethod
    @abstractmethod
    def today(terms: Any, market: Market, include_due: bool) -> Floats:
        """The value of each single term, in float64."""

    @staticmethod
    @abstractmethod
    def piece(terms: Any, market: Market, netting_set: Ints, sets: int) -> Any:
        """Some terms, netted as far as they can be alone. `netting_set` is each one's."""

    @classmethod
    @abstractmethod
    def of(cls, pieces: Sequence[Any], market: Market, sets: int) -> Self: ...

    @property
    def entries(self) -> int:
        """How many amounts its plans for all the steps hold between them, for the memory estimate."""
        return 0

    @property
    def path_dependent_sets(self) -> Ints:
        """Those whose values depend on more of the past than their coupons' rates."""
        return np.zeros(0, np.int64)

    def named(self, ids: Callable[[Ints], list[str]]) -> Self:
        """With the ids of any trades that it must name."""
        return self

    def decisions(self, market: Market) -> Decisions | None:
        """The exercises that a path must remember."""
        return None

    def following(self, earlier: Sequence["Valuer"]) -> Self:
        """With its rows in a path's state after those of the `earlier` valuers."""
        return self

    @abstractmethod
    def subset(self, sets: Ints) -> Self:
        """These netting sets, in this order. One may be repeated, and -1 is an empty one."""

    @abstractmethod
    def payments(self, market: Market) -> tuple[Floats, Ints, Floats]:
        """(time, netting set, size in the reference currency) of what is paid."""

    @abstractmethod
    def plan(self, market: Market, outlook: Outlook, views: list[float]) -> Plan | None:
        """Each view is the value now of the flows that still count at that time. None if nothing is left."""

    @abstractmethod
    def plan_step(self, market: Market, outlook: Outlook, *, start: float, since: float) -> Plan | None:
        """For each path's own time between `since` and `outlook.now`, in the step that runs from `start` to then.

        simulation/bridge.py gives its factors. It has one view.
        """
