"""What the learners share: constant labels, standardising, the warm start and its checkpoint."""

import dataclasses
from abc import ABC, abstractmethod

import torch

from hiersim_dist.errors import HiersimError
from hiersim_dist.learning import collective
from hiersim_dist.learning.descent import Descent
from hiersim_dist.learning.model import Model, Moments, feature_scaling, gains
from hiersim_dist.learning.networks import Network
from hiersim_dist.learning.rows import Rows


class NotFiniteError(HiersimError):
    pass


class Learner(ABC):
    """Fits one target, date after date."""

    def __init__(self, *, seed: int) -> None:
        self._seed = seed
        self._descent: Descent | None = None

    @abstractmethod
    def network(self, rows: Rows) -> Network: ...

    @abstractmethod
    def train(self, descent: Descent, batches: list[Rows], scale: torch.Tensor) -> torch.Tensor:
        """Leaves the result in `descent`, and returns `scale` or a correction of it."""

    def scaling(self, batches: list[Rows]) -> dict[str, torch.Tensor]:
        return feature_scaling(batches)

    def constant(self, batches: list[Rows], labels: Moments) -> torch.Tensor:
        return labels.mean.float()

    def descent(self, network: Network, device: torch.device) -> Descent:
        if self._descent is None:
            self._descent = Descent(network, seed=self._seed, device=device)
        return self._descent

    def restore(self, model: Model) -> None:
        """Continues as if this learner had just fitted `model`."""
        if model.network is not None:
            self.descent(model.network, model.tensors["weights"].device).restore(model.tensors)

    def fit(self, rows: Rows, *, batches: int, constant: bool = False) -> Model:
        """An output whose labels are all one number is that number."""
        pieces = rows.split(batches)
        labels = Moments.of([b.labels for b in pieces], [b.weights for b in pieces])
        if not labels.mean.isfinite().all():
            raise NotFiniteError("the labels are not finite")
        if constant or not labels.deviation.any():
            return Model(None, {"offset": self.constant(pieces, labels)})
        scale = torch.hypot(labels.mean, labels.deviation) * (labels.deviation > 0)
        model = Model(
            self.network(rows), {"offset": (labels.mean * (scale == 0)).float(), **self.scaling(pieces)}
        )
        (mass,) = collective.total(torch.stack([b.weights.sum() for b in pieces]))
        for b, batch in enumerate(pieces):
            features, own = model.standardised(batch.features, batch.own)
            weights = batch.weights * gains(mass[b])  # the loss is the local sum over the global count
            pieces[b] = Rows(features, batch.labels * gains(scale), weights, batch.batch, own)
        assert model.network is not None
        descent = self.descent(model.network, rows.labels.device)
        scale = self.train(descent, pieces, scale.float())
        if not (descent.flat.isfinite().all() and scale.isfinite().all()):
            raise NotFiniteError("the training loss is not finite; lower training.rate")
        return dataclasses.replace(model, tensors=model.tensors | descent.state() | {"scale": scale})
