"""What a path holds at a pricing date, and what the step to the next date may lose."""

from dataclasses import dataclass

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.simulation.simulator import Shocks
from hiersim_dist.simulation.state import State

Balances = tuple[tuple[Tensor, ...], ...]  # by margin group: [set, path] after each call that still matters


@dataclass(frozen=True)
class Snapshot:
    """All that the future depends on."""

    state: State
    calls: Balances

    def of_paths(self, paths: Tensor | slice) -> "Snapshot":
        def change(values: Tensor) -> Tensor:
            return values[:, paths].contiguous()

        return Snapshot(self.state.map(change), tuple(tuple(map(change, queue)) for queue in self.calls))


@dataclass(frozen=True)
class Scene:
    """A snapshot with its values, each [netting set, path] in the reference currency."""

    snapshot: Snapshot
    mtm: Tensor
    uncovered: Tensor  # the MtM less the collateral held
    ahead: Tensor | None  # the value of the flows that will still count at the next date
    shocks: Shocks | None = None  # of the step that led here, if it was just taken

    @property
    def state(self) -> State:
        return self.snapshot.state


@dataclass(frozen=True)
class Period:
    """One step for one defaulter, given the market path. Amounts are [netting set, path], discounted to its start."""

    discount: Tensor  # [path]
    loss: Tensor  # if the default comes in this step
    expected: Tensor  # the loss with that default integrated out
    carry: Tensor  # discount x the probability of surviving the step

    def timing(self) -> Tensor:
        """What a drawn default misses within a step: `loss` is at a uniform time, and defaults are not uniform."""
        return torch.addcmul(self.expected, self.loss, (self.carry / self.discount).sub_(1))


class FutureLoss:
    """Sums a path's discounted expected losses as it walks forward, by netting set."""

    def __init__(self, like: Tensor) -> None:
        self._sums = like.new_zeros(2, *like.shape)  # the loss so far, and the discounted chance of no default
        self._sums[1] = 1.0

    @property
    def total(self) -> Tensor:
        return self._sums[0]

    @property
    def reached(self) -> Tensor:
        """The discount factor so far, times the chance of no default."""
        return self._sums[1]

    def add(self, period: Period) -> None:
        launch.accumulate(period.expected, period.carry, self._sums)
