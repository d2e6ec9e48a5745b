"""Values a default when it happens.

Each path takes its own uniform time in each step, independent of the market. The loss then, times the density of a
default then, has the mean of the loss in continuous time, however long the step is.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.pricing.cube import CubeSlice
from hiersim_dist.simulation.bridge import Bridge
from hiersim_dist.simulation.simulator import Shocks
from hiersim_dist.simulation.state import State
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.collateral import Margining
from hiersim_dist.xva.scene import Period, Snapshot


class WithinStep:
    def __init__(
        self, case: Case, margining: Margining, sides: dict[str, tuple[Tensor, Tensor]], device: torch.device
    ) -> None:
        """`sides` has each netting set's defaulter, and its severity with the side's sign."""
        self._sides, self._times = sides, case.grid.times.tolist()
        self._lengths, self._bridge = case.grid.lengths.tolist(), Bridge(case.market, case.grid, device)
        self._cubes = {step: CubeSlice(plans, device) for step, plans in case.step_plans.items()}
        self._margins = [
            (each, {step: CubeSlice(plans, device) for step, plans in each.group.step_plans.items()})
            for each in margining.agreements
        ]

    def uncovered(self, start: Snapshot, after: State, shocks: Shocks, sign: float) -> Tensor:
        """[netting set, path] at each path's own time, discounted to the step's start."""
        step, inside = start.state.step, self._bridge.inside(start.state, after, shocks, sign)
        values = self._cubes[step].values(inside)[0]
        if self._margins:  # thresholds apply to values that are not discounted
            log_discount = after.log_discount - start.state.log_discount
            discount, time = (shocks.fraction * log_discount).exp_(), shocks.fraction * self._lengths[step]
        for g, (agreement, cubes) in enumerate(self._margins):
            period, queue = agreement.group.period, start.calls[g] if start.calls else ()
            called_at = time + (self._times[step] - period)
            if period:
                call = self._bridge.earlier(inside, period)
                marked = cubes[step].values(call)[0].div_(log_discount.mul(call.fraction).exp_())  # type: ignore[arg-type]
                values[agreement.sets] -= agreement.called_within(marked, called_at, queue, step).mul_(discount)
            else:
                marked = values[agreement.sets].div_(discount)
                values[agreement.sets] = (marked - agreement.called_within(marked, called_at, queue, step)) * discount
        return values

    def periods(
        self, start: Snapshot, after: State, shocks: Shocks, sign: float, sides: Iterable[str]
    ) -> dict[str, Period]:
        """`start` needs its calls only where there is a minimum transfer."""
        before, uncovered, periods = start.state, self.uncovered(start, after, shocks, sign), {}
        discount = (after.log_discount - before.log_discount).exp_()
        for side in sides:
            credit, severity = self._sides[side]
            loss, expected, carry = launch.default_loss(
                credit=credit,
                severity=severity,
                length=self._lengths[before.step],
                sign=sign,
                cells=self._bridge.credit_cells[before.step],
                vols=self._bridge.credit_vols,
                fraction=shocks.fraction,
                discount=discount,
                levels=(before.credit, after.credit),
                hazards=(before.hazard, after.hazard),
                residual=shocks.credit_residual,
                uncovered=uncovered,
            )
            periods[side] = Period(discount, loss, expected, carry)
        return periods
