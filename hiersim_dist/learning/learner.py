"""What the learners share: constant labels, standardising, the warm start and its checkpoint."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.arrays import Floats
from hiersim_dist.errors import HiersimError
from hiersim_dist.learning import collective
from hiersim_dist.learning.descent import USUAL_BETAS, Descent
from hiersim_dist.learning.losses import Loss, Squared
from hiersim_dist.learning.model import Model
from hiersim_dist.learning.moments import Moments, gains, moments_of, weighted_features
from hiersim_dist.learning.networks import Network
from hiersim_dist.learning.rows import Rows
from hiersim_dist.learning.transfer import to_device


class NotFiniteError(HiersimError):
    pass


class Learner(ABC):
    """Fits one target, date after date."""

    centred = False  # whether labels lose their mean; a network with a positive output needs it kept
    betas = USUAL_BETAS  # of Adam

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

    def own_scaling(self, rows: Rows) -> dict[str, Floats]:
        """Returns the tables that standardise the own features, if the network reads any."""
        return {}

    @property
    def steps_taken(self) -> int:
        """Gradient steps at the present date."""
        return self._descent.steps - self._first_step if self._descent else 0

    def descent(self, network: Network, device: torch.device) -> Descent:
        if self._descent is None:
            self._descent = Descent(network, seed=self._seed, device=device, betas=self.betas)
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
        device = rows.labels.device
        labels, features = moments_of([[(rows.labels, rows.weights), weighted_features(rows)]])
        check_finite(labels)
        if not labels.deviation.any() and not constant:
            return Model(None, to_device({"offset": labels.mean}, device))
        pieces = rows.split(batches)
        if constant:
            mean = to_device({"mean": labels.mean}, device)["mean"]
            return Model(None, {"offset": self.loss.constant(pieces, mean), **_standard_error(pieces)})

        scale = labels.deviation if self.centred else labels.root_mean_square * (labels.deviation > 0)
        offset = labels.mean if self.centred else labels.mean * (scale == 0)
        tables = {"offset": offset, "scale": scale, **features.standardising("feature"), **self.own_scaling(rows)}
        tensors = to_device(tables | {"label_gain": gains(scale)}, device)
        label_gain = tensors.pop("label_gain")
        descent = self.descent(self.network(rows), device)
        model = Model(descent.network, tensors)

        # A batch's loss is the local sum over the global count.
        (mass,) = collective.total(torch.stack([batch.weights.sum() for batch in pieces]))
        per_mass = torch.where(mass > 0, 1 / mass, 0.0).float()
        for b, batch in enumerate(pieces):
            inputs, own = model.standardised(batch.features, batch.own)
            standard_labels = (batch.labels - tensors["offset"]).mul_(label_gain)
            pieces[b] = Rows(inputs, standard_labels, batch.weights * per_mass[b], batch.batch, own)
        return self._trained(model, descent, pieces)

    def _trained(self, model: Model, descent: Descent, batches: list[Rows]) -> Model:
        self._first_step, watch = descent.steps, self.watch
        descent.after_step = (lambda: watch(descent, batches)) if watch else None
        self.train(descent, batches, model.tensors["scale"])
        if not math.isfinite(descent.flat.sum().item()):
            raise NotFiniteError("the training loss is not finite; start again with a lower training.rate")
        return dataclasses.replace(model, tensors=model.tensors | descent.state())


def check_finite(labels: Moments) -> None:
    if not np.isfinite(labels.mean + labels.deviation).all():
        raise NotFiniteError("the labels are not finite")


def _standard_error(batches: list[Rows]) -> dict[str, Tensor]:
    """Of the labels' mean, from the batches' means: batches share no path."""
    if len(batches) < 2:
        return {}
    sums, mass = collective.total(
        torch.stack([(b.labels * b.weights).sum(1) for b in batches]),
        torch.stack([b.weights.sum(1) for b in batches]),
    )
    return {"stderr": ((sums / mass).std(0) / len(batches) ** 0.5).float()}
