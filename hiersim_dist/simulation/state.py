"""The market on many paths, with its factors by name. Every tensor is float32 with the path last, and never changes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import torch
from torch import Tensor


@dataclass(frozen=True)
class State:
    """The market Y at one pricing date."""

    step: int
    gaussian: Tensor  # [2E, path]: x by currency, the log discount factor, the log FX rates
    # What coupons that are already set still read, each [E, path] and the latest first:
    #   rate, log_fx             x and the log FX rate one, two, ... dates earlier
    #   residual, fx_residual    how they left their mean bridge in the last step, the one before, ...
    #   integral                 how the integral of x over each of those steps left its mean given the step's ends
    # And `exercised`, once: [option, path], when each was, if it has been.
    past: Mapping[str, tuple[Tensor, ...]]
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

    @property
    def log_fx(self) -> Tensor:
        logs = self.gaussian[self.currencies :].clone()
        logs[0] = 0.0
        return logs

    def recalled(self, kind: str, back: int) -> Tensor:
        """Of `past`, where a rate or a log FX rate 0 dates back is the present one."""
        if kind in ("rate", "log_fx"):
            return self.past[kind][back - 1] if back else self.rates if kind == "rate" else self.log_fx
        return self.past[kind][back]

    def map(self, change: Callable[[Tensor], Tensor]) -> "State":
        past = {kind: tuple(map(change, history)) for kind, history in self.past.items()}
        return State(self.step, change(self.gaussian), past, change(self.credit), change(self.hazard))


class Passed(Protocol):
    """The part of a step that a path has passed at its own time. Each is made when it is asked for."""

    def accrued(self, factors: "Factors") -> Tensor:
        """[currency, path]: the integral of x over the whole step, as far as it is known and else as it is priced."""

    def log_fx_at(self, fractions: Tensor) -> Tensor:
        """[fraction, currency, path]: at these fractions of the step, or at the path's own if that is earlier."""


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
    passed: Passed | None = None

    @classmethod
    def at(cls, state: State, history: State | None = None) -> "Factors":
        return cls(state.rates, state.fx, history or state)

    @cached_property
    def log_fx(self) -> Tensor:
        return torch.log(self.fx)

    @cached_property
    def accrued(self) -> Tensor:
        assert self.passed is not None
        return self.passed.accrued(self)
