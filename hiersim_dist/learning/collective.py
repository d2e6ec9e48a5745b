"""The few things that ranks do together, through Gloo or NCCL. Alone, each is the identity."""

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


def data_parallel(module: nn.Module) -> nn.Module:
    """DDP, which averages the gradients. A single rank has nothing to reduce, and is spared loading it."""
    if ranks() == 1:
        return module
    # Every rank derives the same initial weights, so there is nothing to broadcast.
    return nn.parallel.DistributedDataParallel(module, init_sync=False, gradient_as_bucket_view=True)
