"""What is learned at one date, and its file format."""

import dataclasses
import json
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import safetensors.numpy
import safetensors.torch
import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.learning.networks import NETWORKS, Corrections, Dense, Network
from hiersim_dist.learning.transfer import to_host


@dataclass(frozen=True)
class Model:
    """value = offset + scale x network(standardised inputs). Without a network it is the offset."""

    network: Network | None
    tensors: dict[str, Tensor]

    @staticmethod
    def of(network: Network | None, tensors: dict[str, Tensor]) -> "Model":
        return (CorrectedModel if isinstance(network, Corrections) else Model)(network, tensors)

    def standardised(self, features: Tensor, own: Tensor | None) -> tuple[Tensor, Tensor | None]:
        t = self.tensors
        own = None if own is None else torch.addcmul(t["own_shift"], own, t["own_gain"])
        return torch.addcmul(t["feature_shift"], features, t["feature_gain"]), own

    def rough(self, features: Tensor, own: Tensor | None = None) -> Tensor:
        """Near enough to the value for a control variate, and perhaps cheaper."""
        return self(features, own)

    def __call__(self, features: Tensor, own: Tensor | None = None) -> Tensor:
        """[output, row] from features[feature, row] and own[own feature, output, row]."""
        t = self.tensors
        if self.network is None:
            return t["offset"].expand(-1, features.shape[1]).clone()
        if isinstance(self.network, Dense):  # spares a pass over the rows
            flat = self.network.on_raw_inputs(t["weights"], t["feature_gain"], t["feature_shift"])
            values = self.network.values(flat, features, None)
        else:
            values = self.network.values(t["weights"], *self.standardised(features, own))
        return values.mul_(t["scale"]).add_(t["offset"])


@lru_cache(maxsize=8)
def _sparsity(outputs: int, rows: int, features: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Returns the starts and the columns of `_as_one_matrix`, which are the same at every date."""
    columns = np.arange(outputs)[:, None, None] + outputs * np.arange(features)
    starts = np.arange(outputs * rows + 1) * features
    return launch.table(starts, np.int64, device), launch.table(columns.repeat(rows, 1).ravel(), np.int32, device)


def _as_one_matrix(mix: Tensor) -> launch.SparseRows:
    """mix[output, row, own feature], to multiply own[own feature x output]: a batch of such small products is slow."""
    return launch.SparseRows(*_sparsity(*mix.shape, mix.device), mix.flatten())


class CorrectedModel(Model):
    """value = offset + scale x max(approximation + size x network, 0). corrected.py says how it is learned."""

    @cached_property
    def _mix(self) -> launch.SparseRows:
        return _as_one_matrix(self.tensors["mix"])

    @cached_property
    def _rough_mix(self) -> launch.SparseRows:
        return _as_one_matrix(self.tensors["mix"][:, :1] * self.tensors["scale"][..., None])

    def rough(self, features: Tensor, own: Tensor | None = None) -> Tensor:
        assert own is not None
        return self._rough_mix.times(own.flatten(0, 1).contiguous())

    def parts(self, features: Tensor, own: Tensor | None) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The approximation and the size, each [output, row], and the network's two kinds of input."""
        assert own is not None
        t = self.tensors
        value, size, doubt = self._mix.times(own.flatten(0, 1).contiguous()).unflatten(0, (-1, 3)).unbind(1)
        inputs = torch.empty_like(own[:2], memory_format=torch.contiguous_format)
        torch.div(doubt, size.clamp_min_(1e-12), out=inputs[0])
        torch.addcmul(t["own_shift"], own[-1], t["own_gain"], out=inputs[1])
        return value, size, torch.addcmul(t["feature_shift"], features, t["feature_gain"]), inputs

    def standardised(self, features: Tensor, own: Tensor | None) -> tuple[Tensor, Tensor | None]:
        return self.parts(features, own)[2:]

    def __call__(self, features: Tensor, own: Tensor | None = None) -> Tensor:
        assert self.network is not None
        t, (value, size, *inputs) = self.tensors, self.parts(features, own)
        values = torch.addcmul(value, size, self.network.values(t["weights"], *inputs)).clamp_min_(0)
        return torch.addcmul(t["offset"], values, t["scale"], out=values)


def to_bytes(models: dict[str, Model]) -> bytes:
    """One safetensors file: tensors named TARGET.NAME, and the networks' sizes as metadata."""
    arrays = to_host({f"{t}.{k}": v for t, m in models.items() for k, v in m.tensors.items()})
    networks = {
        target: model.network and {"kind": type(model.network).__name__, **dataclasses.asdict(model.network)}  # type: ignore[call-overload]
        for target, model in models.items()
    }
    return safetensors.numpy.save(arrays, {"networks": json.dumps(networks)})


def from_bytes(content: bytes, device: torch.device) -> dict[str, Model]:
    tensors = safetensors.torch.load(content)
    # A rectifier can turn a NaN weight into an ordinary number. A damaged model must give NaN, so that it shows.
    for name in [name for name, values in tensors.items() if not values.isfinite().all() and "stderr" not in name]:
        tensors[f"{name.rpartition('.')[0]}.offset"].fill_(torch.nan)
    header = json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])
    return {
        target: Model.of(
            sizes and NETWORKS[sizes.pop("kind")](**sizes),
            {k.rpartition(".")[2]: v.to(device) for k, v in tensors.items() if k.rpartition(".")[0] == target},
        )
        for target, sizes in json.loads(header["__metadata__"]["networks"]).items()
    }
