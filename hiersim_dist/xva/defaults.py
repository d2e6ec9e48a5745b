"""What a step's default loses, given the market path and what the collateral leaves uncovered."""

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.simulation.bridge import credit_cells
from hiersim_dist.simulation.simulator import Shocks, as_float32
from hiersim_dist.simulation.state import State
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.scene import Period


class Defaults:
    def __init__(self, case: Case, device: torch.device) -> None:
        self._lengths, self._by_intensity = case.grid.lengths.tolist(), case.labels == "intensity"
        self._shift = as_float32(case.scheme.intensity_shift, device)
        self._sides = {
            name: (torch.tensor(side.credit, device=device), as_float32(side.sign * side.severity, device))
            for name, side in case.sides.items()
        }
        cells = credit_cells(case.market, case.grid) if case.step_plans else np.zeros((0, 0, 0, 0))
        self.cells = as_float32(cells, device)
        self.vols = as_float32(np.array([credit.cir.vol for credit in case.market.credits]), device)

    def within_step(
        self, side: str, before: State, after: State, shocks: Shocks, sign: float, uncovered: Tensor
    ) -> Period:
        """`uncovered` is at each path's own time, and discounted to the step's start."""
        discount, (credit, severity) = (after.log_discount - before.log_discount).exp_(), self._sides[side]
        loss, expected, carry = launch.default_loss(
            credit=credit,
            severity=severity,
            length=self._lengths[before.step],
            sign=sign,
            cells=self.cells[before.step],
            vols=self.vols,
            fraction=shocks.fraction,
            discount=discount,
            levels=(before.credit, after.credit),
            hazards=(before.hazard, after.hazard),
            residual=shocks.credit_residual,
            uncovered=uncovered,
        )
        return Period(discount, loss, expected, carry)

    def at_next_date(self, side: str, before: State, after: State, uncovered: tuple[Tensor, Tensor]) -> Period:
        """Under either of the paper's two CVA formulas. `uncovered` is at the step's two ends."""
        discount, (credit, severity) = (after.log_discount - before.log_discount).exp_(), self._sides[side]
        loss, expected, carry = launch.next_date_loss(
            credit=credit,
            severity=severity,
            by_intensity=self._by_intensity,
            length=self._lengths[before.step],
            shift=self._shift[before.step],
            discount=discount,
            levels=before.credit,
            hazards=(before.hazard, after.hazard),
            uncovered=uncovered,
        )
        return Period(discount, loss, expected, carry)
