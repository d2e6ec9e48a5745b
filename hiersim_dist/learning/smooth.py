"""The learner for means and quantiles of any sign: two SiLU layers, a falling rate, then the best last layer."""

from torch import Tensor

from hiersim_dist.learning.descent import Descent
from hiersim_dist.learning.learner import Learner
from hiersim_dist.learning.losses import Loss
from hiersim_dist.learning.networks import Dense, Network
from hiersim_dist.learning.paper import refit_last_layer
from hiersim_dist.learning.rows import Rows


class SmoothLearner(Learner):
    """Ending on the refit leaves the labels' mean, or their exceedance rate, exact in the sample."""

    centred = True

    def __init__(
        self,
        *,
        seed: int,
        loss: Loss | None = None,
        width: int | None = None,
        epochs: int | None = None,
        rate: float | None = None,
        decay: float = 0.0,
    ) -> None:
        super().__init__(seed=seed, loss=loss)
        self.width, self.epochs, self.rate = width or 32, epochs or 2, rate or 0.005
        self.decay = decay

    def network(self, rows: Rows) -> Network:
        return Dense(len(rows.features), self.width, depth=2, activation="silu", rectified=False)

    def train(self, descent: Descent, batches: list[Rows], scale: Tensor) -> None:
        descent.anneal(batches, self.loss, epochs=self.epochs, rate=self.rate, decay=self.decay)
        refit_last_layer(descent, batches, self.loss)
