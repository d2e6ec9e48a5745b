"""Values a default when it happens.

Each path takes its own uniform time in each step, independent of the market. The loss then, times the density of a
default then, has the mean of the loss in continuous time, however long the step is.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from hiersim_dist.pricing.cube import CubeSlice
from hiersim_dist.simulation.bridge import Bridge
from hiersim_dist.simulation.simulator import Shocks
from hiersim_dist.simulation.state import Factors, State
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.collateral import Agreement, Margining
from hiersim_dist.xva.defaults import Defaults
from hiersim_dist.xva.scene import Period, Snapshot


@dataclass(frozen=True)
class Call:
    """One margin group's call before each path's default. Amounts are [set, path], in the money of that time."""

    agreement: Agreement
    factors: Factors | None  # None if it has no margin period
    marked: Tensor
    balance: Tensor
    discounts: tuple[Tensor, Tensor]  # to the step's start: from the call, and from the default


class WithinStep:
    def __init__(self, case: Case, margining: Margining, defaults: Defaults, device: torch.device) -> None:
        self._defaults = defaults
        self._lengths, self._bridge = case.grid.lengths.tolist(), Bridge(case.market, case.grid, device)
        self._cubes = {step: CubeSlice(plans, device) for step, plans in case.step_plans.items()}
        self._margins = [
            (each, {step: CubeSlice(plans, device) for step, plans in each.group.step_plans.items()})
            for each in margining.agreements
        ]

    def uncovered(self, start: Snapshot, after: State, shocks: Shocks, sign: float) -> Tensor:
        """[netting set, path] at each path's own time, discounted to the step's start."""
        return self.valued(start, after, shocks, sign)[0]

    def valued(self, start: Snapshot, after: State, shocks: Shocks, sign: float) -> tuple[Tensor, Factors, list[Call]]:
        """What is `uncovered`, with the factors and the calls that it comes from."""
        step, inside = start.state.step, self._bridge.inside(start.state, after, shocks, sign)
        values, calls = self._cubes[step].values(inside)[0], list[Call]()
        if not self._margins:
            return values, inside, calls
        # Thresholds apply to values that are not discounted.
        log_discount = after.log_discount - start.state.log_discount
        for g, (agreement, cubes) in enumerate(self._margins):
            earlier = self._bridge.earlier(inside, agreement.group.period) if agreement.group.period else None
            call_fraction = (earlier or inside).fraction
            assert call_fraction is not None
            marked, balance, from_call, from_default = agreement.call_before_default(
                step,
                self._lengths[step],
                fractions=(shocks.fraction, call_fraction),
                log_discount=log_discount,
                queue=start.calls[g] if start.calls else (),
                marked=cubes[step].values(earlier)[0] if earlier else None,
                values=values,
            )
            calls.append(Call(agreement, earlier, marked, balance, (from_call, from_default)))
        return values, inside, calls

    def periods(
        self, start: Snapshot, after: State, shocks: Shocks, sign: float, sides: Iterable[str]
    ) -> dict[str, Period]:
        """`start` needs its calls only where there is a minimum transfer."""
        uncovered = self.uncovered(start, after, shocks, sign)
        return {side: self._defaults.within_step(side, start.state, after, shocks, sign, uncovered) for side in sides}
