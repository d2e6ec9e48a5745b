"""Margin calls, and what they leave uncovered. Values are [netting set, path]."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.kernels import margin
from hiersim_dist.kernels.formulas.margin import INDEPENDENT_AMOUNT, OPENING
from hiersim_dist.model.market import SAME_TIME
from hiersim_dist.pricing.cube import CubeSlice
from hiersim_dist.simulation.simulator import as_float32
from hiersim_dist.simulation.state import Factors, State
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.margin_calls import MarginCall, MarginGroup
from hiersim_dist.xva.scene import Balances


class Agreement:
    """One margin group on a device."""

    def __init__(self, group: MarginGroup, device: torch.device) -> None:
        self.group, self.sets = group, torch.tensor(group.sets, device=device)
        minimum = np.zeros((2, len(group.sets))) if group.minimum is None else group.minimum
        self._terms = as_float32(np.vstack([group.terms, minimum, group.returned, group.opening]).T, device)
        self.independent_amount = self._terms[:, INDEPENDENT_AMOUNT, None]
        self._opening = self._terms[:, OPENING, None]
        self._tests = as_float32(group.times, device)
        self._no_tilts = self._terms.new_zeros(2, len(group.sets))
        self.tilts, self._tilt_at_tests = (
            None if each is None else as_float32(each, device)[..., None]
            for each in (group.tilt_at_dates, group.tilt_at_tests)
        )
        self.calls = {
            step: [(call, CubeSlice(call.plans, device) if call.plans else None) for call in calls]
            for step, calls in group.calls.items()
        }

    def called(self, marked: Tensor, time: float, previous: Tensor | None = None) -> Tensor:
        """The balance after a call at this time on the values marked[set, path], which finds the `previous` one."""
        previous = None if self.group.minimum is None else previous
        return margin.margin_call(self._terms, time=time, marked=marked, previous=previous)

    def tested(self, marked: Tensor, time: float, previous: Tensor) -> Tensor:
        """`called`, at one of the group's times."""
        if self._tilt_at_tests is not None:
            marked = marked * self._tilt_at_tests[int(self.group.times.searchsorted(time))].exp()
        return self.called(marked, time, previous)

    def today(self, marked: Tensor) -> tuple[Tensor, ...]:
        """Until today's call takes effect, the balance is the one that is given, or else that call's."""
        opening = self._opening + self.independent_amount
        called = self.called(marked, 0.0, (self._opening.nan_to_num() + self.independent_amount).expand_as(marked))
        earlier = torch.where(opening.isnan(), called, opening)
        return tuple(earlier if time < -SAME_TIME else called for time in self.group.times if time <= SAME_TIME)

    def call_before_default(
        self,
        step: int,
        length: float,
        *,
        fractions: tuple[Tensor, Tensor],
        log_discount: Tensor,
        queue: tuple[Tensor, ...],
        marked: Tensor | None,
        values: Tensor,
    ) -> Tensor:
        """Makes each path's last call before its default in this step, and takes the balance from the `values`.

        That call moves no later one. kernels/margin.py describes the arguments and the result.
        """
        held = self.group.held[step]
        return margin.call_before_default(
            self.sets,
            self._terms,
            tilts=self._no_tilts if self.tilts is None else self.tilts[step : step + 2, :, 0],
            tests=self._tests[held:],
            start=self.group.times[held],
            length=length,
            fractions=fractions,
            log_discount=log_discount,
            queue=None if self.group.minimum is None else torch.stack(queue),
            marked=marked,
            values=values,
        )


class Margining:
    """A group's queue holds the balance after each test, from the one that is held at a date up to that date."""

    def __init__(self, case: Case, device: torch.device) -> None:
        self._scheme, self.agreements = case.scheme, [Agreement(group, device) for group in case.margins]
        self.has_minimum = any(group.minimum is not None for group in case.margins)

    def today(self, mtm: Tensor) -> Balances:
        return tuple(each.today(mtm[each.sets]) for each in self.agreements)

    def after_step(self, held: Balances, state: State, stops: Tensor, mtm: Tensor) -> Balances:
        """With the calls of the step that ended in `state`, from the Gaussian state at its `stops`."""
        step, balances = state.step - 1, []
        for agreement, queue in zip(self.agreements, held):
            for call, cube in agreement.calls.get(step, ()):
                marked = cube.values(self.factors(call, state, stops))[0] if cube else mtm[agreement.sets]
                queue = (*queue, agreement.tested(marked, call.time, queue[-1]))
            balances.append(queue[agreement.group.held[step + 1] - agreement.group.held[step] :])
        return tuple(balances)

    def factors(self, call: MarginCall, state: State, stops: Tensor) -> Factors:
        """At a call inside the step that ended in `state`."""
        gaussian = stops[self._scheme.rule(state.step - 1).stops.index(round(call.offset, 10))]
        return Factors.at(replace(state, gaussian=gaussian), state)

    def uncovered(self, mtm: Tensor, date: int, held: Balances | None = None, *, latest: bool = False) -> Tensor:
        """Less the collateral `held`, or the `latest` called; without either, less what these very values call for."""
        uncovered, time = mtm.clone() if self.agreements else mtm, float(self._scheme.grid.times[date])
        for g, agreement in enumerate(self.agreements):
            scale = None if agreement.tilts is None else agreement.tilts[date].exp()
            if held and agreement.group.period and not latest:
                balance = held[g][0]
            else:  # the balance comes from this very MtM, so that the two cancel exactly
                marked = mtm[agreement.sets] if scale is None else mtm[agreement.sets].mul_(scale)
                balance = agreement.called(marked, time, held[g][-1] if held else None)
                if scale is not None:
                    uncovered[agreement.sets] = (marked - balance) / scale
                    continue
            uncovered.index_add_(0, agreement.sets, balance if scale is None else balance / scale, alpha=-1)
        return uncovered
