"""The interface for users' own models."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor

from hiersim_dist.errors import HiersimError
from hiersim_dist.kernels import launch

_CALL_BIT, _CALLS = 22, 1024


class Random:
    """Random numbers that depend on the path's index and the date, never on the worker that asks.

    They are [count, path] in `Problem.outer`, and [count, draw, path] in `Problem.inner`.
    """

    def __init__(self, paths: Tensor, *, draws: int | None, step: int, stream: int, seed: int) -> None:
        self._paths, self._draws, self._calls = paths, draws, 0
        self._step, self._stream, self._seed = step, stream, seed

    def normal(self, count: int = 1) -> Tensor:
        if self._calls == _CALLS:
            raise HiersimError(f"a step may ask for random numbers {_CALLS} times; ask for more at once")
        stream, self._calls = self._stream | self._calls << _CALL_BIT, self._calls + 1
        values = launch.normals(
            self._paths, count=count * (self._draws or 1), step=self._step, stream=stream, seed=self._seed
        )
        return values if self._draws is None else values.unflatten(0, (self._draws, count)).transpose(0, 1)

    def uniform(self, count: int = 1) -> Tensor:
        return torch.special.ndtr(self.normal(count))


class Problem(ABC):
    """A Markov pair (X, Y): Y is costly and moves on its own, and X is cheap to draw given Y.

    hiersim learns, at each date, a statistic of the sum of the rewards still to come, given (X, Y) then.
    Tensors are float32 with the component first and the path last. Draw random numbers only from `random`.
    """

    steps: int = 1
    statistic: Literal["mean", "shortfall"] = "mean"  # `shortfall` learns the quantile at `level` as well
    level: float = 0.975

    @abstractmethod
    def start(self) -> tuple[Sequence[float], Sequence[float]]:
        """X and Y at date 0."""

    @abstractmethod
    def outer(self, step: int, y: Tensor, random: Random) -> Tensor:
        """Y at date step + 1, from y[component, path]."""

    @abstractmethod
    def inner(self, step: int, x: Tensor, y: Tensor, y_next: Tensor, random: Random) -> Tensor:
        """X at date step + 1, from x[component, draw, path]."""

    @abstractmethod
    def reward(self, step: int, x: Tensor, y: Tensor, x_next: Tensor, y_next: Tensor) -> Tensor:
        """[draw, path]: what this step adds to the label."""
