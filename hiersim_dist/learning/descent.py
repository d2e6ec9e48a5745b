"""Adam on a network's flat weights, under DistributedDataParallel."""

import math
from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor, nn

from hiersim_dist.kernels import learning as kernels
from hiersim_dist.learning import collective
from hiersim_dist.learning.gradient import gpu_gradient
from hiersim_dist.learning.losses import Loss
from hiersim_dist.learning.networks import Network
from hiersim_dist.learning.rows import Rows

USUAL_BETAS = (0.9, 0.999)
_COLD_START = 4  # times as many steps, at the first date


class _Weights(nn.Module):
    """Gives DDP the weights as its output, so that a ready gradient can go backward through them."""

    def __init__(self, flat: Tensor) -> None:
        super().__init__()
        self.flat = nn.Parameter(flat)

    def forward(self) -> Tensor:
        return self.flat


class Descent:
    """Lives for the whole backward pass, which is what warm-starts each date from the next.

    Adam is a kernel of ours because importing torch.optim's would add seconds to every start.
    """

    def __init__(
        self, network: Network, *, seed: int, device: torch.device, betas: tuple[float, float] = USUAL_BETAS
    ) -> None:
        self.network = network
        self.flat = network.initial(seed).to(device)
        self.weights = network.named(self.flat)
        self.steps = 0
        self.fused = not self.flat.is_cuda  # whether one CPU kernel gives the gradient
        self.after_step: Callable[[], None] | None = None
        self._betas = betas
        self._running = self.flat.new_zeros(2, len(self.flat))  # the gradient's mean and mean square
        self._is_in_matrix = torch.zeros_like(self.flat)
        for name, marks in network.named(self._is_in_matrix).items():
            marks.fill_(name.startswith("W"))
        self._ranks = collective.ranks()
        self._module = _Weights(self.flat)

    @cached_property
    def _parallel(self) -> nn.Module:
        return collective.data_parallel(self._module)

    def gradient(self, batch: Rows, loss: Loss, positive: bool = True) -> Tensor:
        """Returns the gradient of the weighted loss, summed over all ranks' rows."""
        if self.fused:
            local = self.network.cpu_gradient(self.flat, batch, level=loss.level, positive=positive)
        else:
            local = gpu_gradient(self.network, self.flat, batch, loss, positive)
        if self._ranks == 1:  # there is nothing to reduce, and it is spared loading DDP
            return local
        self._module.flat.grad = None
        with torch.enable_grad():  # DDP averages over the ranks, so each scales its own part up
            self._parallel().backward(local.mul_(self._ranks))
        assert self._module.flat.grad is not None
        return self._module.flat.grad

    def step(self, batch: Rows, loss: Loss, *, rate: float, positive: bool = True, decay: float = 0.0) -> None:
        """Takes one step. `decay` shrinks the matrices in proportion to the rate, as in AdamW."""
        gradient = self.gradient(batch, loss, positive)
        self.steps += 1
        mean_filled, square_filled = (1 - beta**self.steps for beta in self._betas)
        kernels.adam(
            self.flat,
            gradient,
            self._running,
            rate=rate * math.sqrt(square_filled) / mean_filled,
            betas=self._betas,
            decay=rate * decay,
            decays=self._is_in_matrix,
        )
        if self.after_step:
            self.after_step()

    def anneal(self, batches: list[Rows], loss: Loss, *, epochs: int, rate: float, decay: float = 0.0) -> None:
        """Steps through the batches at a rate that falls to zero; for longer if there is no warm start."""
        steps = epochs * len(batches) * (1 if self.steps else _COLD_START)
        for step in range(steps):
            self.step(batches[step % len(batches)], loss, rate=rate * (1 - step / steps), decay=decay)

    def state(self) -> dict[str, Tensor]:
        return {
            "weights": self.flat.clone(),
            "adam": self._running.clone(),
            "steps": torch.tensor(self.steps),
        }

    def restore(self, state: dict[str, Tensor]) -> None:
        self.flat.copy_(state["weights"])
        self._running.copy_(state["adam"])
        self.steps = int(state["steps"])
