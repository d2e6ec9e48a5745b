"""The learner of many positive terms at once, each with its own labels and weights."""

import torch
from torch import Tensor

from hiersim_dist.arrays import Floats
from hiersim_dist.learning import collective
from hiersim_dist.learning.descent import Descent
from hiersim_dist.learning.learner import Learner
from hiersim_dist.learning.moments import gains, moments_of
from hiersim_dist.learning.networks import Network, Terms
from hiersim_dist.learning.rows import Rows

_MANY_TERMS = 256  # their errors offset each other in the sum, so each can do with less training
_DEAD_BELOW = 1 / 8  # of its labels' mean


def _restart_dead_heads(descent: Descent, batches: list[Rows]) -> None:
    """Sets them to their labels' mean. A softplus that sparse labels drove to zero has no gradient to come back by."""
    first, weights = batches[0], descent.weights
    values = descent.network.values(descent.flat, first.features, first.own)
    predicted, first_mass, wanted, mass = collective.total(
        (values * first.weights).sum(1),
        first.weights.sum(1),
        torch.stack([(batch.labels * batch.weights).sum(1) for batch in batches]).sum(0),
        torch.stack([batch.weights.sum(1) for batch in batches]).sum(0),
    )
    wanted = (wanted / mass)[:, None, None]
    dead = (predicted / first_mass)[:, None, None] < _DEAD_BELOW * wanted
    for name in ("W_out", "on_own"):
        weights[name].view(len(dead), 2, -1).masked_fill_(dead, 0.0)
    bias = weights["b_out"].view(-1, 2, 1)
    bias.copy_(torch.where(dead, (wanted / 2).expm1().log(), bias))  # level and slope take half each


class TermsLearner(Learner):
    def __init__(
        self,
        *,
        seed: int,
        width: int | None = None,
        epochs: int | None = None,
        rate: float | None = None,
        decay: float = 0.0,
    ) -> None:
        super().__init__(seed=seed)
        self.width, self.epochs, self.rate = width or 32, epochs, rate or 0.015
        self.decay = decay

    def network(self, rows: Rows) -> Network:
        assert rows.own is not None
        return Terms(
            len(rows.features),
            self.width,
            depth=2,
            activation="silu",
            outputs=len(rows.labels),
            own=len(rows.own),
        )

    def own_scaling(self, rows: Rows) -> dict[str, Floats]:
        """The first own feature is a factor of the output, so it is scaled but not centred."""
        assert rows.own is not None
        (own,) = moments_of([[(rows.own, None)]])
        tables = own.standardising("own")
        tables["own_gain"][0] = gains(own.root_mean_square[0])
        tables["own_shift"][0] = 0.0
        return tables

    def train(self, descent: Descent, batches: list[Rows], scale: Tensor) -> None:
        _restart_dead_heads(descent, batches)
        # The shared layers serve large terms first. Adam makes each head indifferent to its own weight.
        importance = scale / scale.mean()
        for batch in batches:
            batch.weights.mul_(importance)
        epochs = self.epochs or (4 if len(scale) <= _MANY_TERMS else 2)
        descent.anneal(batches, self.loss, epochs=epochs, rate=self.rate, decay=self.decay)
