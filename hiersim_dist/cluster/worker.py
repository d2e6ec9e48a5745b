"""The actor that holds one shard and is one DDP rank. It loads torch only once it knows its GPUs."""

from __future__ import annotations

import contextlib
import datetime
import os
import resource
import shutil
import socket
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import psutil
import ray

from hiersim_dist.cluster.environment import loading_libraries
from hiersim_dist.cluster.place import Place
from hiersim_dist.cluster.resources import gains_from_threads

if TYPE_CHECKING:
    from hiersim_dist.learning.interface import Job

Rendezvous = str | tuple[str, int]  # a private folder on one node, or rank 0's address and port
_COLLECTIVE_TIMEOUT = datetime.timedelta(minutes=30)  # a last resort: the driver ends a group that loses a rank


@dataclass(frozen=True)
class Seat:
    rank: int
    ranks: int
    threads: int
    device: str
    visible_gpus: list[str]  # those of all the job's workers on this node
    cores: list[int] | None


def _interface_of(address: str) -> str | None:
    wanted = "127.0.0.1" if address.startswith("127.") else address
    return next(
        (name for name, found in psutil.net_if_addrs().items() if any(a.address == wanted for a in found)),
        None,
    )


@contextlib.contextmanager
def _starting_patient_threads() -> Iterator[None]:
    """Threads that start in this context do not interrupt a running thread when they wake. It needs Linux.

    On a pinned core, Gloo's network thread would otherwise interrupt the thread that is sending, and then spin until
    that one may finish. That doubles the CPU time of an all-reduce.
    """
    is_changed = False
    with contextlib.suppress(OSError):  # a sandbox may refuse, which costs only time
        if os.sched_getscheduler(0) == os.SCHED_OTHER:
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
            is_changed = True
    try:
        yield
    finally:
        if is_changed:
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))


class Worker:
    def __init__(self) -> None:
        self._listener: socket.socket | None = None
        self._folder: str | None = None

    def place(self) -> Place:
        return Place.here()

    def sit(self, seat: Seat) -> str | None:
        """Loads the engine and opens the device. Returns a warning if that is not the GPU which it reserved."""
        place = Place.here()
        if seat.cores:
            os.sched_setaffinity(0, seat.cores)
        if seat.visible_gpus:  # NCCL's peer-to-peer transfers need each rank to see its neighbours' GPUs
            os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(seat.visible_gpus)
        os.environ.setdefault("TORCH_NCCL_ASYNC_ERROR_HANDLING", "1")
        if interface := _interface_of(place.address):
            os.environ.setdefault("GLOO_SOCKET_IFNAME", interface)
            os.environ.setdefault("NCCL_SOCKET_IFNAME", interface)
        with loading_libraries():
            from hiersim_dist.cluster.device import load_engine, open_device, tune_process

            tune_process(seat.threads)
            load_engine()
            if seat.ranks > 1:
                from hiersim_dist.learning.collective import load_data_parallel

                load_data_parallel()
        opened = open_device(seat.device, seat.visible_gpus.index(place.gpu) if place.gpu else None)
        self._seat, self._device = seat, opened.device
        return opened.warning

    def rendezvous(self, one_node: bool) -> Rendezvous:
        """torch's own TCP store would listen on every interface, so it gets a socket on the node's address."""
        if one_node:
            self._folder = tempfile.mkdtemp(prefix="hiersim-")
            return self._folder
        self._listener = socket.create_server((ray.util.get_node_ip_address(), 0))
        return self._listener.getsockname()[:2]

    def join(self, rendezvous: Rendezvous | None, on_gpu: bool) -> tuple[str, int | None]:
        """Returns the device, and its free memory if it is a GPU."""
        import torch
        import torch.distributed as dist

        if not on_gpu:
            self._device = torch.device("cpu")
        if rendezvous:
            rank, ranks = self._seat.rank, self._seat.ranks
            store: dist.Store
            if isinstance(rendezvous, str):
                store = dist.FileStore(os.path.join(rendezvous, "store"), ranks)
            else:
                listener = self._listener.detach() if self._listener else None
                store = dist.TCPStore(*rendezvous, ranks, is_master=rank == 0, master_listen_fd=listener)
            with _starting_patient_threads() if self._seat.cores else contextlib.nullcontext():
                dist.init_process_group(
                    "nccl" if on_gpu else "gloo",
                    store=store,
                    rank=rank,
                    world_size=ranks,
                    timeout=_COLLECTIVE_TIMEOUT,
                    device_id=self._device if on_gpu else None,
                )
        return str(self._device), torch.cuda.mem_get_info(self._device)[0] if on_gpu else None

    def sum_of_ranks(self) -> int:
        """One small all-reduce, for `doctor`."""
        import torch

        from hiersim_dist.learning import collective

        return int(collective.total(torch.tensor(self._seat.rank + 1, device=self._device))[0])

    def simulate(self, job: Job) -> Any:
        import torch

        from hiersim_dist.learning.backward import Backward
        from hiersim_dist.learning.rows import Shard

        seat = self._seat
        if not gains_from_threads(job, seat.ranks):
            torch.set_num_threads(1)
        shard = Shard.of(paths=job.paths, batches=job.batches, rank=seat.rank, ranks=seat.ranks, device=self._device)
        self._backward = Backward(job.on(self._device), shard)
        return self._backward.sample.statistics()

    def learn(self, step: int, saved: bytes | None) -> bytes | None:
        """Rank 0 returns the date's checkpoint; every rank has the same."""
        from hiersim_dist.learning.model import from_bytes, to_bytes

        models = self._backward.learn(step, from_bytes(saved, self._device) if saved else None)
        return to_bytes(models) if self._seat.rank == 0 and not saved else None

    def leave(self) -> int:
        """Returns this process's peak memory in bytes."""
        import torch.distributed as dist

        if dist.is_initialized():
            dist.barrier()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
