"""What a metric is. A subclass is listed in metrics/catalogue.py, and the rest of the code loops over that list."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, Protocol

if TYPE_CHECKING:  # the driver holds metrics, and never loads torch
    from hiersim_dist.learning.interface import Models
    from hiersim_dist.learning.learner import Learner
    from hiersim_dist.learning.rows import Rows
    from hiersim_dist.model.market import Market
    from hiersim_dist.validation.samples import Samples
    from hiersim_dist.xva.book_values import Rule
    from hiersim_dist.xva.inner import FreshStates
    from hiersim_dist.xva.trajectory import Step, Trajectory
    from hiersim_dist.xva.workbench import Workbench


class Labels(Protocol):
    def rows(self, target: str, step: Step, *, now: Models, later: Models) -> Rows:
        """Asked once for each target, from the last date down to 0. `now` has the date's earlier targets."""


class Metric(ABC):
    name: ClassVar[str]
    needs: ClassVar[tuple[str, ...]] = ()  # the metrics in its formula
    quantile: ClassVar[str | None] = None  # a target that is learned first, if it is a shortfall
    joint_tables: ClassVar[int] = 0  # of the joint default states that it keeps while it learns
    reads_later_models: ClassVar[bool] = False  # in the validation of a date

    @property
    def targets(self) -> list[str]:
        """What it learns at each date, in order."""
        return [*filter(None, [self.quantile]), self.name]

    def lacks(self, market: Market) -> str | None:
        """What the market file must have for it, and has not."""
        return None

    def credits(self, market: Market) -> list[int]:
        """The rows of Market.credits that it reads, beyond the clients'."""
        return []

    @abstractmethod
    def learner(self, bench: Workbench, target: str) -> Learner: ...

    @abstractmethod
    def labels(self, bench: Workbench, paths: Trajectory) -> Labels:
        """For one block of training paths."""

    @abstractmethod
    def rules(self) -> dict[str, Rule]:
        """How each target's value follows from the models, by name; and any other value that it offers."""

    @abstractmethod
    def validate(self, fresh: FreshStates) -> Samples: ...
