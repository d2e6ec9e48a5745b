"""The few things that ranks do together. Alone, each is the identity."""

import torch
import torch.distributed as dist
from torch import Tensor, nn

from hiersim_dist.learning.butterfly import Butterfly

_GLOO_ABOVE = 1 << 20  # bytes; its ring moves less data than the butterfly does
_butterfly: Butterfly | None = None


def ranks() -> int:
    return dist.get_world_size() if dist.is_initialized() else 1


def link_cpu_ranks(store: dist.Store, address: str, timeout: float) -> None:
    """Every rank of a Gloo group calls this, with an address at which the others reach it."""
    global _butterfly
    _butterfly = Butterfly(store, rank=dist.get_rank(), ranks=ranks(), address=address, timeout=timeout)


def sum_in_place(flat: Tensor) -> Tensor:
    if _butterfly and flat.nbytes <= _GLOO_ABOVE:
        _butterfly.sum_in_place(flat.numpy())
    elif ranks() > 1:
        dist.all_reduce(flat)
    return flat


def total(*parts: Tensor) -> list[Tensor]:
    """Each part summed over the ranks, in float64 and in one message."""
    flat = sum_in_place(torch.cat([part.double().flatten() for part in parts]))
    return [piece.view(part.shape) for piece, part in zip(flat.split([p.numel() for p in parts]), parts)]


def _sum_bucket(_: None, bucket: dist.GradBucket) -> torch.futures.Future[Tensor]:
    done = torch.futures.Future[Tensor]()
    done.set_result(sum_in_place(bucket.buffer()))
    return done


def data_parallel(module: nn.Module, *, summed: bool) -> nn.Module:
    """DDP averages the gradients, unless they are to be `summed`, which is for CPUs.

    A single rank has nothing to reduce, and is spared the seconds that loading DDP takes.
    """
    if ranks() == 1:
        return module
    # Every rank derives the same initial weights, so there is nothing to broadcast.
    parallel = nn.parallel.DistributedDataParallel(module, init_sync=False, gradient_as_bucket_view=True)
    if summed:
        parallel.register_comm_hook(None, _sum_bucket)
    return parallel
