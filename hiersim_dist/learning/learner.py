"""What the learners share: constant labels, standardising, the warm start and its checkpoint."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable

import torch
from torch import Tensor

from hiersim_dist.errors import HiersimError
from hiersim_dist.learning import collective
from hiersim_dist.learning.descent import Descent
from hiersim_dist.learning.losses import Loss, Squared
from hiersim_dist.learning.model import Model, Moments, feature_scaling, gains
from hiersim_dist.learning.networks import Network
from hiersim_dist.learning.rows import Rows


class NotFiniteError(HiersimError):
    pass


class Learner(ABC):
    """Fits one target, date after date."""

    centred = False  # whether labels lose their mean; a network with a positive output needs it kept

    def __init__(self, *, seed: int, loss: Loss | None = None) -> None:
        self._seed, self.loss = seed, loss or Squared()
        self._descent: Descent | None = None
        self._first_step = 0
        self.watch: Callable[[Descent, list[Rows]], None] | None = None  # called after each gradient step

    @abstractmethod
    def network(self, rows: Rows) -> Network: ...

    @abstractmethod
    def train(self, descent: Descent, batches: list[Rows], scale: Tensor) -> None:
        """On standardised batches, whose labels were divided by `scale`. Leaves the result in `descent`."""

    def scaling(self, batches: list[Rows]) -> dict[str, Tensor]:
        return feature_scaling(batches)

    @property
    def steps_taken(self) -> int:
        """Gradient steps at the present date."""
        return self._descent.steps - self._first_step if self._descent else 0

    def descent(self, network: Network, device: torch.device) -> Descent:
        if self._descent is None:
            self._descent = Descent(network, seed=self._seed, device=device)
        return self._descent

    def restore(self, model: Model) -> None:
        """Continues as if this learner had just fitted `model`."""
        if model.network is not None:
            self.descent(model.network, model.tensors["weights"].device).restore(model.tensors)

    def fit_blocks(self, blocks: list[Rows], *, batches: int, constant: bool = False) -> Model:
        """For rows that come in blocks, which a learner may use as they are."""
        return self.fit(Rows.join(blocks), batches=batches, constant=constant)

    def fit(self, rows: Rows, *, batches: int, constant: bool = False) -> Model:
        """An output whose labels are all one number is that number."""
        pieces = rows.split(batches)
        labels = Moments.of([b.labels for b in pieces], [b.weights for b in pieces])
        if not labels.mean.isfinite().all():
            raise NotFiniteError("the labels are not finite")
        if not labels.deviation.any() and not constant:
            return Model(None, {"offset": labels.mean.float()})
        if constant:
            return Model(None, {"offset": self.loss.constant(pieces, labels.mean), **_standard_error(pieces)})
        scale = (
            labels.deviation if self.centred else torch.hypot(labels.mean, labels.deviation) * (labels.deviation > 0)
        )
        offset = (labels.mean if self.centred else labels.mean * (scale == 0)).float()
        descent, gain = self.descent(self.network(rows), rows.labels.device), gains(scale)
        model = Model(descent.network, {"offset": offset, "scale": scale.float(), **self.scaling(pieces)})
        (mass,) = collective.total(torch.stack([b.weights.sum() for b in pieces]))
        for b, batch in enumerate(pieces):
            features, own = model.standardised(batch.features, batch.own)
            weights = batch.weights * gains(mass[b])  # the loss is the local sum over the global count
            pieces[b] = Rows(features, (batch.labels - offset).mul_(gain), weights, batch.batch, own)
        return self._trained(model, descent, pieces)

    def _trained(self, model: Model, descent: Descent, batches: list[Rows]) -> Model:
        self._first_step, watch = descent.steps, self.watch
        descent.after_step = (lambda: watch(descent, batches)) if watch else None
        self.train(descent, batches, model.tensors["scale"])
        if not descent.flat.isfinite().all():
            raise NotFiniteError("the training loss is not finite; start again with a lower training.rate")
        return dataclasses.replace(model, tensors=model.tensors | descent.state())


def _standard_error(batches: list[Rows]) -> dict[str, Tensor]:
    """Of the labels' mean, from the batches' means: batches share no path."""
    if len(batches) < 2:
        return {}
    sums, mass = collective.total(
        torch.stack([(b.labels * b.weights).sum(1) for b in batches]),
        torch.stack([b.weights.sum(1) for b in batches]),
    )
    return {"stderr": ((sums / mass).std(0) / len(batches) ** 0.5).float()}
