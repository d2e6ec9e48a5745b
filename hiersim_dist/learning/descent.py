"""Adam on a network's flat weights, under DistributedDataParallel."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from hiersim_dist.learning import collective
from hiersim_dist.learning.networks import Network, Weights
from hiersim_dist.learning.rows import Rows

PointLoss = Callable[[Tensor, Tensor], Tensor]
_BETAS = (0.9, 0.999)


class _Module(nn.Module):
    def __init__(self, network: Network, initial: Tensor) -> None:
        super().__init__()
        self.network, self.flat = network, nn.Parameter(initial)

    def forward(self, features: Tensor, own: Tensor | None, positive: bool) -> Tensor:
        return self.network(self.network.named(self.flat), features, own, positive)


class Descent:
    """Lives for the whole backward pass, which is what warm-starts each date from the next.

    Adam is written out because importing torch.optim's would add seconds to every start.
    """

    def __init__(self, network: Network, *, seed: int, device: torch.device) -> None:
        self.network = network
        module = _Module(network, network.initial(seed).to(device))
        self._parameter, self._parallel = module.flat, collective.data_parallel(module)
        self.flat = module.flat.detach()
        self._moments = torch.zeros(2, len(self.flat), device=device)
        self.steps = 0

    @property
    def weights(self) -> Weights:
        return self.network.named(self.flat)

    def gradient(self, batch: Rows, loss: PointLoss, positive: bool = True) -> Tensor:
        """Of the weighted loss summed over all ranks' rows."""
        self._parameter.grad = None
        with torch.enable_grad():
            predictions = self._parallel(batch.features, batch.own, positive)
            # DDP averages over ranks where the loss is their sum.
            loss(predictions, batch.labels).backward(batch.weights * collective.ranks())
        assert self._parameter.grad is not None
        return self._parameter.grad

    def step(self, batch: Rows, loss: PointLoss, *, rate: float, positive: bool = True) -> None:
        gradient, (mean, square) = self.gradient(batch, loss, positive), self._moments
        self.steps += 1
        mean.lerp_(gradient, 1 - _BETAS[0])
        square.lerp_(gradient.square(), 1 - _BETAS[1])
        unbiased = rate * math.sqrt(1 - _BETAS[1] ** self.steps) / (1 - _BETAS[0] ** self.steps)
        self.flat.addcdiv_(mean, square.sqrt().add_(1e-10), value=-unbiased)

    def state(self) -> dict[str, Tensor]:
        return {
            "weights": self.flat.clone(),
            "adam": self._moments.clone(),
            "steps": torch.tensor(self.steps),
        }

    def restore(self, state: dict[str, Tensor]) -> None:
        self.flat.copy_(state["weights"])
        self._moments.copy_(state["adam"])
        self.steps = int(state["steps"])
