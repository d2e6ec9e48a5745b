"""Moves many small tables between the host and a device in one copy, as a GPU pays for each copy."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor


def to_device(tables: Mapping[str, np.ndarray], device: torch.device) -> dict[str, Tensor]:
    """Returns the tables in float32, as views of one tensor."""
    flat = np.concatenate([table.ravel() for table in tables.values()], dtype=np.float32)
    pieces = torch.from_numpy(flat).to(device).split([table.size for table in tables.values()])
    return {name: piece.view(table.shape) for (name, table), piece in zip(tables.items(), pieces)}


def to_host(tensors: Mapping[str, Tensor]) -> dict[str, np.ndarray]:
    """Returns copies of the tensors. Those of one type on one device travel together."""
    groups = defaultdict[tuple[torch.device, torch.dtype], list[str]](list)
    for name, tensor in tensors.items():
        groups[tensor.device, tensor.dtype].append(name)
    arrays = {}
    for names in groups.values():
        flat = torch.cat([tensors[name].flatten() for name in names]).cpu().numpy()
        ends = np.cumsum([tensors[name].numel() for name in names])
        for name, piece in zip(names, np.split(flat, ends[:-1])):
            arrays[name] = piece.reshape(tuple(tensors[name].shape))
    return arrays
