"""What each network sees of a scene. A saved model is only valid with these inputs, in this order."""

from collections.abc import Sequence

import torch
from torch import Tensor

from hiersim_dist.learning.corrected import Approximation
from hiersim_dist.learning.model import Model
from hiersim_dist.model.market import SAME_TIME
from hiersim_dist.pricing.linear_plan import LinearPlan
from hiersim_dist.simulation.simulator import as_float32
from hiersim_dist.xva.engine import Engine
from hiersim_dist.xva.gaussian import GaussianLoss
from hiersim_dist.xva.scene import Scene


class Features:
    def __init__(self, engine: Engine, shared_sets: Sequence[int]) -> None:
        self.engine, case, device = engine, engine.case, engine.device
        self._largest = torch.tensor(shared_sets, device=device)
        owners = sorted({case.netting_sets[s].client for s in shared_sets})
        self.largest_clients = torch.tensor(owners, device=device)
        remembering = [*(s for group in case.margins for s in group.sets), *case.path_dependent_sets.tolist()]
        self._remembering = torch.tensor(list(dict.fromkeys(remembering)), device=device).long()
        # The value held now matters only if it is lost now, or if the margin period spans dates.
        spans_dates = any(group.period > case.grid.lengths.min() - SAME_TIME for group in case.margins)
        self._sees_exposure = not case.within_step and (case.labels == "intensity" or spans_dates)
        self._balances = int(self._sees_exposure and bool(case.margins))
        self._gaussian = GaussianLoss(case, device) if case.ahead else None
        self._fixings: dict[int, list[tuple[tuple[str, int], Tensor]]] = {}

    def _fixing_weights(self, step: int) -> list[tuple[tuple[str, int], Tensor]]:
        """(an earlier rate or a residual, [currency, 1]: how much of the running coupons it has set)."""
        if step not in self._fixings:
            case, plan = self.engine.case, self.engine.case.plans[step][0]
            assert isinstance(plan, LinearPlan)
            view = 0 if case.labels == "intensity" or case.within_step else 1
            weights = as_float32(plan.fixing_weights(view, len(case.market.currencies)), self.engine.device)
            rates = ("rate", "residual", "integral")
            self._fixings[step] = [(v, weight) for v, weight in zip(plan.variables[1:], weights) if v[0] in rates]
        return self._fixings[step]

    def shared(self, scene: Scene) -> Tensor:
        """[feature, path] for the per-client network. Values are nearly linear in fx and in fx x rate."""
        if self._gaussian:  # its correction is a share, which should not grow with an FX rate
            return torch.cat([scene.state.rates, scene.state.gaussian[scene.state.currencies + 1 :]])
        assert scene.ahead is not None
        fx = scene.state.fx
        return torch.cat([fx[1:], fx * scene.state.rates, scene.ahead[self._largest]])

    def own(self, scene: Scene, side: str = "cva") -> Tensor:
        """[own feature, netting set, path]: the defaulter's intensity, and the set's value.

        With views they are the parts of the Gaussian approximation instead.
        """
        if self._gaussian:
            return self._with_held(self._gaussian(scene, side), scene, side)
        assert scene.ahead is not None
        engine = self.engine
        own = [engine.by_set(engine.simulator.intensity(scene.state), side), scene.ahead]
        if engine.case.within_step:  # what is paid during the step can be lost too
            own.append(scene.mtm - scene.ahead)
        elif self._sees_exposure:
            own.append(engine.exposure(scene.uncovered, side))
        return torch.stack([*own, *self._after_last_call(scene, side)])

    def _after_last_call(self, scene: Scene, side: str) -> list[Tensor]:
        """What a minimum transfer leaves uncovered beyond the thresholds, in favour of each party."""
        margining, date = self.engine.margining, scene.state.step
        if not margining.has_minimum:
            return []
        left = margining.uncovered(scene.mtm, date, scene.snapshot.calls, latest=True)
        due = margining.uncovered(scene.mtm, date)
        return [self.engine.exposure(left, side) - self.engine.exposure(due, side), left - due]

    def _with_held(self, parts: Tensor, scene: Scene, side: str) -> Tensor:
        if not self._balances:
            return parts
        chance = parts[-1:] / max(self.engine.steps - scene.state.step, 1)  # of about one step
        return torch.cat([parts[:-1], self.engine.exposure(scene.uncovered, side) * chance, parts[-1:]])

    def approximation(self) -> Approximation | None:
        """How to read `own`, if it holds one."""
        if (ahead := self.engine.case.ahead) is None or self._gaussian is None:
            return None
        ones, zeros, held, more = (
            [1.0] * ahead.views,
            [0.0] * ahead.views,
            [0.0] * self._balances,
            self._gaussian.collateral_priors,
        )
        rest = [0.0, 0.0, 0.0, 0.0, *(max(prior, 0.0) for prior in more), *held]
        return Approximation(
            prior=[*ones, *zeros, 0.0, 0.0, 0.5, 1.0, *more, *held],
            spread=[0.3] * (2 * ahead.views + 4 + len(more)) + [1.0] * len(held),
            size=[*ones, *ones, *rest],
            doubt=[*zeros, *ones, *rest],
        )

    def terms(self, model: Model, scene: Scene, side: str = "cva") -> Tensor:
        """[netting set, path]: each set's term if its client is alive."""
        return model(self.shared(scene), self.own(scene, side))

    def market(self, scene: Scene) -> Tensor:
        """[feature, path]: the paper's Y, with each currency's past fixings as one number."""
        state, fixings = scene.state, torch.zeros_like(scene.state.rates)
        for (kind, back), weight in self._fixing_weights(state.step):
            fixings.addcmul_(weight, state.recalled(kind, back) - state.rates * (kind == "rate"))
        intensity = self.engine.simulator.intensity(state)[: self.engine.clients]
        exposure = scene.uncovered[self._remembering]
        return torch.cat([state.rates, state.fx[1:], intensity, fixings, exposure])

    def joint(self, scene: Scene, path: Tensor, alive: Tensor) -> Tensor:
        """[feature, row]: (X, Y) for rows on path[row] with alive[client, row]."""
        market = self.market(scene)
        out = market.new_empty(len(alive) + len(market), len(path))
        out[: len(alive)] = ~alive
        torch.index_select(market, 1, path, out=out[len(alive) :])
        return out
