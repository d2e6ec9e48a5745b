"""The few things that ranks do together, through Gloo or NCCL. Alone, each is the identity."""

import importlib

import torch
import torch.distributed as dist
from torch import Tensor, nn


def ranks() -> int:
    return dist.get_world_size() if dist.is_initialized() else 1


def total(*parts: Tensor) -> list[Tensor]:
    """Each part summed over the ranks, in float64 and in one message."""
    flat = torch.cat([part.double().flatten() for part in parts])
    if ranks() > 1:
        dist.all_reduce(flat)
    return [piece.view(part.shape) for piece, part in zip(flat.split([p.numel() for p in parts]), parts)]


def load_data_parallel() -> None:
    """Imports what DDP's constructor would. That takes seconds, so a worker does it while it starts."""
    importlib.import_module("torch._dynamo")


def data_parallel(module: nn.Module) -> nn.Module:
    """Returns the module under DDP, which averages its gradients over the ranks."""
    # Every rank derives the same initial weights, so there is nothing to broadcast.
    return nn.parallel.DistributedDataParallel(module, init_sync=False, gradient_as_bucket_view=True)
