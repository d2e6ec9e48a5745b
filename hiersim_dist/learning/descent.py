"""Adam on a network's flat weights, under DistributedDataParallel."""

import math
from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor, nn

from hiersim_dist.learning import collective
from hiersim_dist.learning.losses import Loss
from hiersim_dist.learning.networks import Network
from hiersim_dist.learning.rows import Rows

_BETAS = (0.9, 0.999)
_COLD_START = 4


class _Objective(nn.Module):
    def __init__(self, network: Network, flat: Tensor) -> None:
        super().__init__()
        self.network, self.flat = network, nn.Parameter(flat)

    def forward(self, batch: Rows | None, loss: Loss, positive: bool) -> Tensor:
        """This rank's weighted loss or, with no batch, the weights: a ready gradient goes backward through them."""
        if batch is None:
            return self.flat
        values = self.network.forward(self.network.named(self.flat), batch.features, batch.own, positive)
        return (loss(values, batch.labels) * batch.weights).sum()


class Descent:
    """Lives for the whole backward pass, which is what warm-starts each date from the next.

    Adam is written out because importing torch.optim's would add seconds to every start.
    """

    def __init__(self, network: Network, *, seed: int, device: torch.device) -> None:
        self.network, self.flat, self.steps = network, network.initial(seed).to(device), 0
        self.weights, self._moments = network.named(self.flat), self.flat.new_zeros(2, len(self.flat))
        self.fused, self._ranks = not self.flat.is_cuda, collective.ranks()
        self.after_step: Callable[[], None] | None = None
        self._objective = _Objective(network, self.flat)

    @cached_property
    def _parallel(self) -> nn.Module:
        return collective.data_parallel(self._objective)

    def gradient(self, batch: Rows, loss: Loss, positive: bool = True) -> Tensor:
        """Of the weighted loss, summed over all ranks' rows."""
        own = self.network.cpu_gradient(self.flat, batch, level=loss.level, positive=positive) if self.fused else None
        if own is not None and self._ranks == 1:
            return own
        self._objective.flat.grad = None
        with torch.enable_grad():  # DDP averages over the ranks, so each scales its own part up
            if own is None:
                (self._parallel(batch, loss, positive) * self._ranks).backward()
            else:
                self._parallel(None, loss, positive).backward(own.mul_(self._ranks))
        assert self._objective.flat.grad is not None
        return self._objective.flat.grad

    def step(self, batch: Rows, loss: Loss, *, rate: float, positive: bool = True) -> None:
        gradient, (mean, square) = self.gradient(batch, loss, positive), self._moments
        self.steps += 1
        mean.lerp_(gradient, 1 - _BETAS[0])
        square.lerp_(gradient * gradient, 1 - _BETAS[1])
        unbiased = rate * math.sqrt(1 - _BETAS[1] ** self.steps) / (1 - _BETAS[0] ** self.steps)
        self.flat.addcdiv_(mean, square.sqrt().add_(1e-10), value=-unbiased)
        if self.after_step:
            self.after_step()

    def anneal(self, batches: list[Rows], loss: Loss, *, epochs: int, rate: float, decay: float = 0.0) -> None:
        """Steps through the batches at a rate that falls to zero; for longer if there is no warm start.

        `decay` shrinks the matrices in proportion to the rate, as in AdamW.
        """
        matrices = [weight for name, weight in self.weights.items() if name.startswith("W") and decay]
        steps = epochs * len(batches) * (1 if self.steps else _COLD_START)
        for step in range(steps):
            now = rate * (1 - step / steps)
            for matrix in matrices:
                matrix.mul_(1 - now * decay)
            self.step(batches[step % len(batches)], loss, rate=now)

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
