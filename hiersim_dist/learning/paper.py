"""The paper's Algorithm 1, and linear regression as its baseline."""

import torch
from torch import Tensor

from hiersim_dist.learning import collective
from hiersim_dist.learning.descent import Descent
from hiersim_dist.learning.learner import Learner
from hiersim_dist.learning.losses import Loss
from hiersim_dist.learning.networks import Dense, Network
from hiersim_dist.learning.rows import Rows


def refit_last_layer(descent: Descent, batches: list[Rows], loss: Loss) -> None:
    """The best output layer for the present hidden layers and mu, without the output ReLU."""
    network, weights = descent.network, descent.weights
    pieces = (Rows(network.last_hidden(descent.flat, b.features), b.labels, b.weights, b.batch) for b in batches)
    coefficients = loss.refit(pieces, torch.cat([weights["W_out"][0], weights["b_out"][0] + weights["mu"][0]]))
    weights["W_out"][:] = coefficients[:-1]
    weights["b_out"][:] = coefficients[-1] - weights["mu"]


def full_loss(descent: Descent, batches: list[Rows], loss: Loss) -> Tensor:
    values = (descent.network.values(descent.flat, batch.features, None) for batch in batches)
    sums = [(loss(value, batch.labels) * batch.weights).sum() for value, batch in zip(values, batches)]
    return collective.total(torch.stack(sums))[0].sum()


class PaperLearner(Learner):
    def __init__(
        self,
        *,
        seed: int,
        width: int | None = None,
        epochs: int | None = None,
        rate: float | None = None,
        keep_best: bool = True,
    ) -> None:
        super().__init__(seed=seed)
        self.width, self.epochs, self.rate = width or 38, epochs or 8, rate or 0.01
        self.keep_best = keep_best

    def network(self, rows: Rows) -> Network:
        return Dense(len(rows.features), self.width, depth=1, activation="softplus")

    def train(self, descent: Descent, batches: list[Rows], scale: Tensor) -> None:
        best, best_loss = (
            descent.flat.clone().fill_(torch.nan),
            scale.new_full((), torch.inf, dtype=torch.float64),
        )
        positive = False
        for epoch in range(1, self.epochs + 1):
            for batch in batches:
                descent.step(batch, self.loss, rate=self.rate, positive=positive)
            if epoch == max(self.epochs // 2, 1):
                refit_last_layer(descent, batches, self.loss)
                positive = True
            if self.keep_best:
                loss = full_loss(descent, batches, self.loss)
                better = loss < best_loss  # stays on the device: no rank waits to read it
                best, best_loss = (
                    torch.where(better, descent.flat, best),
                    torch.where(better, loss, best_loss),
                )
        if self.keep_best:
            descent.flat.copy_(best)


class LinearLearner(Learner):
    def network(self, rows: Rows) -> Network:
        return Dense(len(rows.features), width=0, depth=0, activation="softplus", rectified=False)

    def train(self, descent: Descent, batches: list[Rows], scale: Tensor) -> None:
        refit_last_layer(descent, batches, self.loss)
