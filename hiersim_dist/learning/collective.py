"""The few things that ranks do together. Alone, each is the identity."""

from multiprocessing.connection import Client, Connection, Listener

import torch
import torch.distributed as dist
from torch import Tensor, nn

_neighbours: list[Connection] = []  # rank 0 holds every other rank, in order; the others hold rank 0


def ranks() -> int:
    return dist.get_world_size() if dist.is_initialized() else 1


def use_local_sockets(path: str) -> None:
    """For CPU ranks on one machine. Gloo and DDP take longer over a small sum than the step that it serves."""
    if dist.get_rank() == 0:
        with Listener(path, "AF_UNIX", backlog=ranks()) as listener:
            dist.barrier()
            found = [listener.accept() for _ in range(1, ranks())]
        _neighbours.extend(sorted(found, key=lambda connection: connection.recv_bytes()))
    else:
        dist.barrier()
        _neighbours.append(Client(path, "AF_UNIX"))
        _neighbours[0].send_bytes(dist.get_rank().to_bytes(4))


def sum_in_place(flat: Tensor) -> Tensor:
    if _neighbours:
        _sum_over_sockets(flat)
    elif ranks() > 1:
        dist.all_reduce(flat)
    return flat


def _sum_over_sockets(flat: Tensor) -> None:
    values = flat.numpy()
    try:
        if dist.get_rank() == 0:
            theirs = values.copy()
            for neighbour in _neighbours:
                neighbour.recv_bytes_into(theirs)
                values += theirs
            for neighbour in _neighbours:
                neighbour.send_bytes(values.data)
        else:
            _neighbours[0].send_bytes(values.data)
            _neighbours[0].recv_bytes_into(values)
    except (EOFError, OSError):
        raise dist.DistNetworkError("another rank has gone (DistNetworkError)") from None


def total(*parts: Tensor) -> list[Tensor]:
    """Each part summed over the ranks, in float64 and in one message."""
    flat = sum_in_place(torch.cat([part.double().flatten() for part in parts]))
    return [piece.view(part.shape) for piece, part in zip(flat.split([p.numel() for p in parts]), parts)]


def sums_directly() -> bool:
    """Whether this is the only rank, or one of several CPU ranks on a machine."""
    return ranks() == 1 or bool(_neighbours)


def data_parallel(module: nn.Module) -> nn.Module:
    """A single rank has nothing to reduce, and is spared the seconds that loading DDP takes."""
    if ranks() == 1:
        return module
    # Every rank derives the same initial weights, so there is nothing to broadcast.
    return nn.parallel.DistributedDataParallel(module, init_sync=False, gradient_as_bucket_view=True)
