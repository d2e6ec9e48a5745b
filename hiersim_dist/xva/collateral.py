"""Margin calls, and what they leave uncovered. Values are [netting set, path]."""

from dataclasses import replace

import torch
from torch import Tensor

from hiersim_dist.pricing.cube import CubeSlice
from hiersim_dist.simulation.simulator import as_float32
from hiersim_dist.simulation.state import Factors, State
from hiersim_dist.xva.case import Case, MarginGroup
from hiersim_dist.xva.scene import Balances


class Agreement:
    """One margin group on a device."""

    def __init__(self, group: MarginGroup, device: torch.device) -> None:
        self.group, self.sets = group, torch.tensor(group.sets, device=device)
        self._terms = as_float32(group.terms, device)[..., None]
        self.calls = {
            step: [(call.offset, CubeSlice(call.plans, device) if call.plans else None) for call in calls]
            for step, calls in group.calls.items()
        }

    def balance(self, marked: Tensor) -> Tensor:
        """What is held once margin has been called on the values marked[set, path]."""
        threshold, own_threshold, independent = self._terms
        return marked - torch.clamp(marked, -own_threshold, threshold) + independent


class Margining:
    def __init__(self, case: Case, device: torch.device) -> None:
        self._scheme, self.agreements = case.scheme, [Agreement(group, device) for group in case.margins]

    def today(self, mtm: Tensor) -> Balances:
        return tuple((each.balance(mtm[each.sets]),) * each.group.called_today for each in self.agreements)

    def after_step(self, held: Balances, state: State, stops: Tensor, mtm: Tensor) -> Balances:
        """With the calls of the step that ended in `state`, from the Gaussian state at its `stops`."""
        step, balances = state.step - 1, []
        for agreement, queue in zip(self.agreements, held):
            called = []
            for offset, cube in agreement.calls.get(step, ()):
                if cube is None:
                    marked = mtm[agreement.sets]
                else:
                    gaussian = stops[self._scheme.rule(step).stops.index(round(offset, 10))]
                    marked = cube.values(Factors.at(replace(state, gaussian=gaussian), state))[0]
                called.append(agreement.balance(marked))
            balances.append((*queue[1:], *called))
        return tuple(balances)

    def uncovered(self, mtm: Tensor, held: Balances | None = None) -> Tensor:
        """Less the collateral `held`, or else less what these very values call for."""
        uncovered = mtm.clone() if self.agreements else mtm
        for g, agreement in enumerate(self.agreements):
            # With no margin period the balance comes from this very MtM, so the two cancel exactly.
            balance = held[g][0] if held and agreement.group.period else agreement.balance(mtm[agreement.sets])
            uncovered[agreement.sets] -= balance
        return uncovered
