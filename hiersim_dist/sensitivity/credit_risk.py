"""Credit risk on one device. The book is valued once, and only the intensities are simulated again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch

from hiersim_dist.arrays import Floats
from hiersim_dist.model.credit import Credit
from hiersim_dist.sensitivity.blocks import by_scramble, sources
from hiersim_dist.sensitivity.moves import Move
from hiersim_dist.sensitivity.spec import RiskSpec, Slopes
from hiersim_dist.sensitivity.steps import steps
from hiersim_dist.simulation.scheme import with_credits
from hiersim_dist.simulation.simulator import Simulator
from hiersim_dist.simulation.streams import SCRAMBLES
from hiersim_dist.xva.defaults import Defaults
from hiersim_dist.xva.engine import Engine
from hiersim_dist.xva.scene import FutureLoss


class CreditRisk:
    def __init__(self, job: RiskSpec, engine: Engine) -> None:
        self._job, self._engine, self._device = job, engine, engine.device

    def __call__(self, numbers: Sequence[int], paths: range) -> list[Slopes]:
        """For some of Moves.credits."""
        engine, case = self._engine, self._job.base.case
        together = [self._job.credits[number] for number in numbers]
        points = [(own, k) for own in together for k in range(max(len(move.points) for move in own.values()))]
        moved = [self._with_credits(own, k) for own, k in points]
        sums = np.zeros((len(points), len(case.netting_sets), len(case.sides), SCRAMBLES))
        for source in sources(engine, paths, self._job.base.settings.seed):
            states = [simulator.start(len(source.paths)) for simulator, _ in moved]
            like = torch.empty(len(case.netting_sets), len(source.paths), device=self._device)
            futures = [{side: FutureLoss(like) for side in case.sides} for _ in moved]
            for step in steps(engine, source):
                for v, (simulator, defaults) in enumerate(moved):
                    credit, hazard = simulator.credits_after(states[v], step.shocks)
                    before, states[v] = states[v], replace(step.after, credit=credit, hazard=hazard)
                    for side, future in futures[v].items():
                        future.add(step.period(defaults, side, before, states[v]))
            sums += [by_scramble([future.total for future in own.values()], source.paths) for own in futures]
        return [
            self._credit_slopes(own, sums[[each is own for each, _ in points]], side)
            for own in together
            for side in range(len(case.sides))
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
