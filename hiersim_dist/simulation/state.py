"""The market on many paths, with its factors by name. Every tensor is float32 with the path last, and never changes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor


@dataclass(frozen=True)
class State:
    """The market Y at one pricing date."""

    step: int
    gaussian: Tensor  # [2E, path]: x by currency, the log discount factor, the log FX rates
    lags: tuple[Tensor, ...]  # each [E, path]: x one, two, ... dates earlier
    residuals: tuple[Tensor, ...]  # each [E, path]: how x left its mean bridge in the last step, the one before, ...
    credit: Tensor  # [credit, path]: the CIR part of each intensity, in the order of Market.credits
    hazard: Tensor  # [credit, path]: the intensity's integral so far

    @property
    def currencies(self) -> int:
        return len(self.gaussian) // 2

    @property
    def rates(self) -> Tensor:
        return self.gaussian[: self.currencies]

    @property
    def log_discount(self) -> Tensor:
        return self.gaussian[self.currencies]

    @property
    def fx(self) -> Tensor:
        """[currency, path], reference currency per unit."""
        fx = self.gaussian[self.currencies :].exp()
        fx[0] = 1.0
        return fx

    def map(self, change: Callable[[Tensor], Tensor]) -> "State":
        lags, residuals = (tuple(map(change, history)) for history in (self.lags, self.residuals))
        return State(self.step, change(self.gaussian), lags, residuals, change(self.credit), change(self.hazard))


@dataclass(frozen=True)
class Factors:
    """What a valuer reads, at a pricing date or between two. Each is [currency, path] unless it says otherwise."""

    rate: Tensor  # x
    fx: Tensor  # the value of a unit of each currency
    history: State  # at the same or the next date; its rates and residuals give the coupons that are already set
    # Inside a step each path has its own time. `rate` is then the expected x at the step's end, and `fx` the value
    # at the step's start of a unit paid at its end.
    fraction: Tensor | None = None  # [path]: of the step that has passed; below 0 before it
    rate_variance: Tensor | None = None  # of x at the step's end, given the path so far

    @classmethod
    def at(cls, state: State, history: State | None = None) -> "Factors":
        return cls(state.rates, state.fx, history or state)

    @cached_property
    def log_fx(self) -> Tensor:
        return torch.log(self.fx)
