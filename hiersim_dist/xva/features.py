"""What each network sees of a scene. A saved model is only valid with these inputs, in this order."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.learning.model import Model
from hiersim_dist.pricing.cube import fx_rates
from hiersim_dist.simulation.simulator import as_float32
from hiersim_dist.xva.engine import Engine, Scene


class Features:
    def __init__(self, engine: Engine, shared_sets: Sequence[int]) -> None:
        self.engine, case, device = engine, engine.case, engine.device
        self._largest = torch.tensor(shared_sets, device=device)
        owners = sorted({case.netting_sets[s].client for s in shared_sets})
        self.largest_clients = torch.tensor(owners, device=device)
        self._collateralised = torch.tensor([s for group in case.margins for s in group.sets], device=device).long()
        # The value held now matters only if it is lost now, or if the margin period spans dates.
        self._sees_exposure = case.labels == "intensity" or any(group.lead for group in case.margins)
        self._fixings = {step: as_float32(self._fixing_weights(step), device) for step in case.plans}

    def _fixing_weights(self, step: int) -> np.ndarray:
        """[lag, currency, 1]: how much of the running coupons each earlier rate has set."""
        case = self.engine.case
        plan = case.plans[step]
        weights = plan.weights[0 if case.labels == "intensity" else 1].astype(float)
        result = np.zeros((plan.exponents.shape[1] - 1, len(case.market.currencies), 1))
        for currency in np.unique(plan.currency):
            atoms = plan.currency == currency
            moves = np.linalg.norm(weights[:, atoms] @ plan.exponents[atoms], axis=0)
            if moves[1:].sum() > 1e-4 * moves[0]:
                result[:, currency, 0] = moves[1:] / moves[1:].sum()
        return result

    def shared(self, scene: Scene) -> Tensor:
        """[feature, path] for the per-client network. Values are nearly linear in fx and in fx x rate."""
        assert scene.ahead is not None
        fx = fx_rates(scene.state.gaussian)
        return torch.cat([fx[1:], fx * scene.state.rates, scene.ahead[self._largest]])

    def own(self, scene: Scene) -> Tensor:
        """[own feature, netting set, path]: the client's intensity, and the set's value."""
        assert scene.ahead is not None
        intensity = self.engine.by_set(self.engine.simulator.intensity(scene.state))
        return torch.stack([intensity, scene.ahead, *[scene.uncovered.clamp_min(0)] * self._sees_exposure])

    def terms(self, model: Model, scene: Scene) -> Tensor:
        """[netting set, path]: each set's CVA if its client is alive."""
        return model(self.shared(scene), self.own(scene))

    def market(self, scene: Scene) -> Tensor:
        """[feature, path]: the paper's Y, with each currency's past fixings as one number."""
        state, weights = scene.state, self._fixings[scene.state.step]
        fixings = torch.zeros_like(state.rates)
        for weight, lag in zip(weights, state.lags):
            fixings.addcmul_(weight, lag - state.rates)
        intensity = self.engine.simulator.intensity(state)[: self.engine.clients]
        exposure = scene.uncovered[self._collateralised]
        return torch.cat([state.rates, fx_rates(state.gaussian)[1:], intensity, fixings, exposure])

    def joint(self, scene: Scene, path: Tensor, alive: Tensor) -> Tensor:
        """[feature, row]: (X, Y) for rows on path[row] with alive[client, row]."""
        market = self.market(scene)
        out = market.new_empty(len(alive) + len(market), len(path))
        out[: len(alive)] = ~alive
        torch.index_select(market, 1, path, out=out[len(alive) :])
        return out
