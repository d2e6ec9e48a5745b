"""Credit risk on one device. The book is valued once, and only the intensities are simulated again."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.arrays import Floats
from hiersim_dist.model.credit import Credit
from hiersim_dist.sensitivity.blocks import by_scramble
from hiersim_dist.sensitivity.moves import Move
from hiersim_dist.sensitivity.spec import RiskSpec, Slopes
from hiersim_dist.sensitivity.steps import Step
from hiersim_dist.simulation.scheme import with_credits
from hiersim_dist.simulation.simulator import Simulator
from hiersim_dist.simulation.streams import SCRAMBLES
from hiersim_dist.xva.defaults import Defaults
from hiersim_dist.xva.scene import FutureLoss


class CreditRisk:
    """For some of Moves.credits. It follows a walk of any number of blocks, and then gives its `slopes`."""

    def __init__(self, job: RiskSpec, numbers: Sequence[int], device: torch.device) -> None:
        self._job, self._device, self._together = job, device, [job.credits[number] for number in numbers]
        self._points = [
            (own, k) for own in self._together for k in range(max(len(move.points) for move in own.values()))
        ]
        self._moved, case = [self._with_credits(own, k) for own, k in self._points], job.base.case
        self._sums = np.zeros((len(self._points), len(case.netting_sets), len(case.sides), SCRAMBLES))

    def beside(self, walk: Iterable[Step], paths: Tensor, is_real: Tensor | float = 1.0) -> Iterator[Step]:
        """The same steps, once it has taken each."""
        case = self._job.base.case
        states = [simulator.start(len(paths)) for simulator, _ in self._moved]
        like = torch.empty(len(case.netting_sets), len(paths), device=self._device)
        futures = [{side: FutureLoss(like) for side in case.sides} for _ in states]
        for step in walk:
            for v, (simulator, defaults) in enumerate(self._moved):
                credit, hazard = simulator.credits_after(states[v], step.shocks)
                before, states[v] = states[v], replace(step.after, credit=credit, hazard=hazard)
                for side, future in futures[v].items():
                    future.add(step.period(defaults, side, before, states[v]))
            yield step
        for total, own in zip(self._sums, futures):
            total += by_scramble([future.total * is_real for future in own.values()], paths)

    def slopes(self) -> list[Slopes]:
        return [
            self._credit_slopes(own, self._sums[[each is own for each, _ in self._points]], side)
            for own in self._together
            for side in range(self._sums.shape[2])
        ]

    def _with_credits(self, moves: dict[int, Move[Credit]], point: int) -> tuple[Simulator, Defaults]:
        case = self._job.base.case
        market, credits = case.market, list(case.market.credits)
        for row, move in moves.items():
            credits[row] = move.points[min(point, len(move.points) - 1)]
        market = replace(
            market, clients=tuple(credits[: len(market.clients)]), bank_default=market.bank_default and credits[-1]
        )
        case = replace(case, market=market, scheme=with_credits(case.scheme, credits))
        return Simulator(case.scheme, {}, self._device), Defaults(case, self._device)

    def _credit_slopes(self, moves: dict[int, Move[Credit]], sums: Floats, side: int) -> Slopes:
        """From sums[point, netting set, side, scramble], for the sets whose defaulter on this side has a move."""
        defaulter = list(self._job.base.case.sides.values())[side].credit
        sets = np.flatnonzero(np.isin(defaulter, list(moves)))
        own, found = [moves[row] for row in defaulter[sets].tolist()], np.zeros((len(sets), *sums.shape[2:]))
        for total, s, move in zip(found, sets, own):
            total[side] = move.weights @ (sums[: len(move.weights), s, side] - sums[0, s, side])
        return Slopes(np.array([move.quote for move in own], np.int64), sets, found)
