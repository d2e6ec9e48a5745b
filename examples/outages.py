"""The revenue still to come from a power station's turbines, each of which may fail for good.

The price of power is the costly factor Y. Which turbines still run is the cheap factor X.

    python examples/outages.py
    hiersim learn problem._target_=examples.outages.Outages problem.turbines=3
"""

import math

import torch
from torch import Tensor

import hiersim_dist as hs


class Outages(hs.Problem):
    def __init__(self, turbines: int = 4, failure: float = 0.08, vol: float = 0.15, steps: int = 8) -> None:
        self.turbines, self.failure, self.vol, self.steps = turbines, failure, vol, steps

    def start(self) -> tuple[list[float], list[float]]:
        return [1.0] * self.turbines, [50.0]

    def outer(self, step: int, y: Tensor, random: hs.Random) -> Tensor:
        return y * torch.exp(self.vol * random.normal() - self.vol**2 / 2)

    def inner(self, step: int, x: Tensor, y: Tensor, y_next: Tensor, random: hs.Random) -> Tensor:
        return x * (random.uniform(self.turbines) > self.failure)

    def reward(self, step: int, x: Tensor, y: Tensor, x_next: Tensor, y_next: Tensor) -> Tensor:
        return x_next.sum(0) * y_next[0]

    def exact(self, step: int, running: float, price: float) -> float:
        """The price is a martingale, and a turbine lasts k more steps with probability (1 - failure)^k."""
        return running * price * math.fsum((1 - self.failure) ** k for k in range(1, self.steps - step + 1))


if __name__ == "__main__":
    problem = Outages()
    run = hs.learn(problem, progress=True)
    learned = hs.evaluate(run, 4, x=[[1], [0], [1], [1]], y=[[60.0]])["value"][0]
    print(f"Three turbines and a price of 60 at step 4: learned {learned:.1f}, exact {problem.exact(4, 3, 60):.1f}")
