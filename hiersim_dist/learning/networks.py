"""The networks, as functions of one flat vector of weights. Inputs and outputs have the row last.

One vector makes an Adam step and a DDP reduction a few operations each, however many layers there are.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import torch
import torch.nn.functional as F
from torch import Tensor

Weights = dict[str, Tensor]


class Network(ABC):
    @property
    @abstractmethod
    def shapes(self) -> dict[str, tuple[int, ...]]: ...

    @abstractmethod
    def __call__(
        self, weights: Weights, features: Tensor, own: Tensor | None, positive: bool = True
    ) -> Tensor:
        """[output, row]."""

    @cached_property
    def _sizes(self) -> list[int]:
        return [math.prod(shape) for shape in self.shapes.values()]

    def named(self, flat: Tensor) -> Weights:
        pieces = zip(self.shapes.items(), flat.split(self._sizes))
        return {name: piece.view(shape) for (name, shape), piece in pieces}

    def initial(self, seed: int) -> Tensor:
        generator = torch.Generator().manual_seed(seed)
        flat = torch.zeros(sum(self._sizes))
        for name, weight in self.named(flat).items():
            if name.startswith("W"):
                gain = 0.1 if name == "W_out" else 1.0
                weight.normal_(std=gain / math.sqrt(max(weight.shape[-1], 1)), generator=generator)
        return flat


def _layers(inputs: int, width: int, depth: int) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, tuple[int, ...]] = {}
    for layer in range(depth):
        shapes |= {f"W{layer}": (width, width if layer else inputs), f"b{layer}": (width, 1)}
    return shapes


@dataclass(frozen=True)
class Dense(Network):
    """The paper's NN+: softplus layers, then max(f, 0) + mu. With no hidden layer it is linear."""

    inputs: int
    width: int
    depth: int
    rectified: bool = True

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        last = self.width if self.depth else self.inputs
        return _layers(self.inputs, self.width, self.depth) | {
            "W_out": (1, last),
            "b_out": (1, 1),
            "mu": (1, 1),
        }

    def hidden(self, weights: Weights, features: Tensor) -> Tensor:
        for layer in range(self.depth):
            features = F.softplus(torch.addmm(weights[f"b{layer}"], weights[f"W{layer}"], features))
        return features

    def __call__(
        self, weights: Weights, features: Tensor, own: Tensor | None, positive: bool = True
    ) -> Tensor:
        output = torch.addmm(weights["b_out"], weights["W_out"], self.hidden(weights, features))
        return (output.relu() if positive and self.rectified else output) + weights["mu"]


@dataclass(frozen=True)
class Terms(Network):
    """Many positive outputs from one shared trunk, at a cost linear in their number.

    An output is softplus(head on the trunk, the inputs and its own features) x a factor in its first
    own feature, so that it can be proportional to that one.
    """

    inputs: int
    width: int
    depth: int
    outputs: int
    own: int

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return _layers(self.inputs, self.width, self.depth) | {
            "W_out": (2 * self.outputs, self.width + self.inputs),
            "b_out": (2 * self.outputs, 1),
            "on_own": (self.own, 2, self.outputs, 1),
        }

    def __call__(
        self, weights: Weights, features: Tensor, own: Tensor | None, positive: bool = True
    ) -> Tensor:
        assert own is not None
        hidden = features
        for layer in range(self.depth):
            hidden = F.silu(torch.addmm(weights[f"b{layer}"], weights[f"W{layer}"], hidden))
        heads = torch.addmm(weights["b_out"], weights["W_out"], torch.cat([hidden, features]))
        heads = heads.view(2, self.outputs, -1)
        for weight, feature in zip(weights["on_own"], own):
            heads = torch.addcmul(heads, weight, feature)
        level, slope = F.softplus(heads)
        return torch.addcmul(level, slope, own[0].clamp_min(0))


NETWORKS = {"Dense": Dense, "Terms": Terms}
