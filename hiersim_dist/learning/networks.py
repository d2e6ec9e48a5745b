"""The networks, as functions of one flat vector of weights. Inputs and outputs have the row last.

One vector makes an Adam step and a DDP reduction a few operations each, however many layers there are.
`forward` is the definition, and gives a GPU's values; gradient.py has its gradient. The CPU runs both in
kernels/network.py.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from hiersim_dist.kernels import network as fused
from hiersim_dist.kernels.compile import in_parts
from hiersim_dist.learning.rows import Rows

Weights = dict[str, Tensor]
_NOTHING = np.zeros((0, 0), np.float32)


@dataclass(frozen=True)
class Network(ABC):
    inputs: int
    width: int
    depth: int
    activation: str  # softplus or silu

    @property
    @abstractmethod
    def head_shapes(self) -> dict[str, tuple[int, ...]]: ...

    @abstractmethod
    def _head_sizes(self, positive: bool) -> tuple[int, int, int, bool]:
        """Outputs, heads for each, own features, and whether the output is rectified."""

    @abstractmethod
    def forward(self, weights: Weights, features: Tensor, own: Tensor | None, positive: bool = True) -> Tensor:
        """[output, row]."""

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        shapes: dict[str, tuple[int, ...]] = {}
        for layer in range(self.depth):
            shapes |= {
                f"W{layer}": (self.width, self.width if layer else self.inputs),
                f"b{layer}": (self.width, 1),
            }
        return shapes | self.head_shapes

    def named(self, flat: Tensor) -> Weights:
        pieces = flat.split([math.prod(shape) for shape in self.shapes.values()])
        return {name: piece.view(shape) for (name, shape), piece in zip(self.shapes.items(), pieces)}

    def initial(self, seed: int) -> Tensor:
        generator = torch.Generator().manual_seed(seed)
        flat = torch.zeros(sum(math.prod(shape) for shape in self.shapes.values()))
        for name, weight in self.named(flat).items():
            if name.startswith("W"):
                gain = 0.1 if name == "W_out" else 1.0
                weight.normal_(std=gain / math.sqrt(max(weight.shape[-1], 1)), generator=generator)
        return flat

    def _hidden(self, weights: Weights, features: Tensor) -> Tensor:
        for layer in range(self.depth):
            features = getattr(F, self.activation)(torch.addmm(weights[f"b{layer}"], weights[f"W{layer}"], features))
        return features

    def values(self, flat: Tensor, features: Tensor, own: Tensor | None) -> Tensor:
        if flat.is_cuda:
            return self.forward(self.named(flat), features, own)
        return self._propagate(fused.VALUES, flat, features, own, units=self._head_sizes(True)[0])

    def last_hidden(self, flat: Tensor, features: Tensor) -> Tensor:
        if flat.is_cuda or not self.depth:
            return self._hidden(self.named(flat), features)
        return self._propagate(fused.HIDDEN, flat, features, None, units=self.width)

    def cpu_gradient(self, flat: Tensor, rows: Rows, *, level: float | None, positive: bool) -> Tensor:
        """Of the weighted squared loss, or of the pinball loss at `level`."""
        return self._propagate(fused.GRADIENT, flat, rows.features, rows.own, rows=rows, level=level, positive=positive)

    def _propagate(
        self,
        mode: int,
        flat: Tensor,
        features: Tensor,
        own: Tensor | None,
        *,
        units: int = 0,
        rows: Rows | None = None,
        level: float | None = None,
        positive: bool = True,
    ) -> Tensor:
        outputs, each, owns, rectified = self._head_sizes(positive)
        sizes, count = (
            (self.width, self.depth, outputs, each, owns, self.activation == "silu", rectified),
            features.shape[1],
        )
        given = (
            features,
            None if own is None else own.flatten(0, 1),
            *((rows.labels, rows.weights) if rows else (None, None)),
        )
        arrays = [_NOTHING if a is None else a.contiguous().numpy() for a in given]
        shared = np.empty((units, count), np.float32)

        def work(first: int, last: int) -> np.ndarray:
            out = shared if rows is None else np.zeros((1, len(flat)), np.float32)
            fused.propagate(first, last, mode, sizes, flat.numpy(), *arrays, np.float32(level or 0), out)
            return out

        parts = in_parts(work, -(-count // fused.TILE), values=count * len(flat) // 16)
        return torch.from_numpy(shared if rows is None else sum(parts[1:], parts[0])[0])


@dataclass(frozen=True)
class Dense(Network):
    """The paper's NN+: hidden layers, then max(f, 0) + mu. With no hidden layer it is linear."""

    rectified: bool = True

    @property
    def head_shapes(self) -> dict[str, tuple[int, ...]]:
        return {"W_out": (1, self.width if self.depth else self.inputs), "b_out": (1, 1), "mu": (1, 1)}

    def _head_sizes(self, positive: bool) -> tuple[int, int, int, bool]:
        return 1, 1, 0, positive and self.rectified

    def on_raw_inputs(self, flat: Tensor, gain: Tensor, shift: Tensor) -> Tensor:
        """The weights that give on x what `flat` gives on gain x + shift, each [input, 1]."""
        flat = flat.clone()
        matrix, bias, *_ = self.named(flat).values()
        bias.addmm_(matrix, shift)
        matrix.mul_(gain.T)
        return flat

    def forward(self, weights: Weights, features: Tensor, own: Tensor | None, positive: bool = True) -> Tensor:
        f = torch.addmm(weights["b_out"], weights["W_out"], self._hidden(weights, features))
        return (f.relu() if positive and self.rectified else f) + weights["mu"]


@dataclass(frozen=True)
class Terms(Network):
    """Many positive outputs from shared hidden layers, at a cost linear in their number.

    An output is level + slope x its first own feature. Level and slope are each the softplus of a linear
    function of the last hidden layer, the inputs and the output's own features.
    """

    outputs: int
    own: int

    @property
    def head_shapes(self) -> dict[str, tuple[int, ...]]:
        heads = 2 * self.outputs
        return {
            "W_out": (heads, self.width + self.inputs),
            "b_out": (heads, 1),
            "on_own": (self.outputs, 2, self.own),
        }

    def _head_sizes(self, positive: bool) -> tuple[int, int, int, bool]:
        return self.outputs, 2, self.own, False

    def forward(self, weights: Weights, features: Tensor, own: Tensor | None, positive: bool = True) -> Tensor:
        assert own is not None
        basis = torch.cat([self._hidden(weights, features), features])
        heads = torch.addmm(weights["b_out"], weights["W_out"], basis).unflatten(0, (self.outputs, 2))
        level, slope = F.softplus(torch.baddbmm(heads, weights["on_own"], own.transpose(0, 1))).unbind(1)
        return torch.addcmul(level, slope, own[0])


@dataclass(frozen=True)
class Corrections(Network):
    """Many outputs that start at 0. Each is linear in the last hidden layer, the inputs and its own features."""

    outputs: int
    own: int

    @property
    def head_shapes(self) -> dict[str, tuple[int, ...]]:
        outputs = self.outputs
        return {"W_out": (outputs, self.width + self.inputs), "b_out": (outputs, 1), "on_own": (outputs, 1, self.own)}

    def _head_sizes(self, positive: bool) -> tuple[int, int, int, bool]:
        return self.outputs, 1, self.own, False

    def initial(self, seed: int) -> Tensor:
        flat = super().initial(seed)
        self.named(flat)["W_out"].zero_()
        return flat

    def forward(self, weights: Weights, features: Tensor, own: Tensor | None, positive: bool = True) -> Tensor:
        assert own is not None
        heads = torch.addmm(weights["b_out"], weights["W_out"], torch.cat([self._hidden(weights, features), features]))
        return torch.baddbmm(heads[:, None], weights["on_own"], own.transpose(0, 1))[:, 0]


NETWORKS = {"Dense": Dense, "Terms": Terms, "Corrections": Corrections}
