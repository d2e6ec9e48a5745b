"""A walk's paths under another model, on the same random numbers, with no book."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.model.market import Market
from hiersim_dist.sensitivity.spec import linked_sets
from hiersim_dist.sensitivity.steps import Step
from hiersim_dist.simulation.bridge import Bridge
from hiersim_dist.simulation.narrowing import narrowed
from hiersim_dist.simulation.scheme import build_scheme
from hiersim_dist.simulation.simulator import Simulator, Source
from hiersim_dist.simulation.state import Factors
from hiersim_dist.xva.defaults import Defaults
from hiersim_dist.xva.engine import Engine
from hiersim_dist.xva.scene import FutureLoss


class MovedPaths:
    """`losses` are those of the linked `sets` under the moved intensities, with all else as it is today."""

    def __init__(self, engine: Engine, market: Market, source: Source) -> None:
        case, device = engine.case, engine.device
        owners, self.sets = case.sides["cva"].credit, linked_sets(case)
        market, narrowing = narrowed(market, owners[self.sets])
        integrals = "integral" in case.history
        scheme = build_scheme(
            market, case.grid, substeps=case.scheme.substeps, stops={}, tied=True, integrals=integrals
        )
        clients = np.searchsorted(narrowing.rows, owners[self.sets]).tolist()
        sets = tuple(replace(case.netting_sets[s], client=c) for s, c in zip(self.sets, clients))
        self._simulator = Simulator(scheme := replace(scheme, narrowing=narrowing), case.history, device)
        self._defaults = Defaults(replace(case, market=market, netting_sets=sets, scheme=scheme), device)
        self._bridge = Bridge(market, case.grid, device) if case.within_step else None
        self._source = self._simulator.source(source.paths, stream=source.stream, seed=source.seed, sobol=case.sobol)
        self._state, self._rows = self._simulator.start(len(source.paths)), torch.tensor(self.sets, device=device)
        like = torch.empty(len(sets), len(source.paths), device=device)
        self._futures = {side: FutureLoss(like) for side in case.sides}

    @property
    def losses(self) -> list[Tensor]:
        return [future.total for future in self._futures.values()]

    def follow(self, step: Step) -> tuple[Factors, Tensor]:
        """Takes the next step. Returns the factors at its mark, and the log discount factor of the values there."""
        before, shocks = self._state, self._simulator.shocks(self._source, self._state.step)
        self._state = after = self._simulator.step(before, shocks)[0]
        if len(self.sets):
            own = replace(step, shocks=shocks, uncovered=step.uncovered.index_select(0, self._rows))
            ends = replace(before, gaussian=step.before.gaussian), replace(after, gaussian=step.after.gaussian)
            for side, future in self._futures.items():
                future.add(own.period(self._defaults, side, *ends))
        if self._bridge:
            return self._bridge.inside(before, after, shocks, 1.0), before.log_discount
        valued = before if step.mark.factors.history is step.before else after
        return Factors.at(valued), valued.log_discount
