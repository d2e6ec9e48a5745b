"""The actor that holds one shard and is one DDP rank. It loads torch only once it knows its GPUs."""

from __future__ import annotations

import datetime
import os
import resource
import shutil
import socket
import tempfile
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import psutil
import ray

from hiersim_dist.cluster.environment import worker_environment

if TYPE_CHECKING:
    from hiersim_dist.learning.interface import Job

_THREADED_ABOVE = 1 << 21  # values a date; on fewer, threads only wait for each other
_COLLECTIVE_TIMEOUT = datetime.timedelta(minutes=30)  # a last resort: the driver ends a group that loses a rank


@dataclass(frozen=True)
class Place:
    node: str
    address: str
    host: str
    pid: int
    gpu: str | None
    cores: list[int]


@dataclass(frozen=True)
class Seat:
    rank: int
    ranks: int
    threads: int
    device: str
    visible_gpus: list[str]  # those of all the job's workers on this node
    cores: list[int] | None
    rendezvous: str | tuple[str, int] | None  # a private folder on one node, or rank 0's address and port


def _interface_of(address: str) -> str | None:
    wanted = "127.0.0.1" if address.startswith("127.") else address
    return next(
        (name for name, found in psutil.net_if_addrs().items() if any(a.address == wanted for a in found)),
        None,
    )


class Worker:
    def __init__(self) -> None:
        self._listener: socket.socket | None = None

    def place(self) -> Place:
        gpus = ray.get_gpu_ids()
        return Place(
            node=ray.get_runtime_context().get_node_id(),
            address=ray.util.get_node_ip_address(),
            host=socket.gethostname(),
            pid=os.getpid(),
            gpu=str(gpus[0]) if gpus else None,
            cores=sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else [],
        )

    def rendezvous(self, one_node: bool) -> str | tuple[str, int]:
        """torch's own TCP store would listen on every interface, so it gets a socket on the node's address."""
        if one_node:
            return tempfile.mkdtemp(prefix="hiersim-")
        self._listener = socket.create_server((ray.util.get_node_ip_address(), 0))
        return self._listener.getsockname()[:2]

    def join(self, seat: Seat) -> tuple[str, int | None]:
        """Returns the device, and its memory if it is a GPU."""
        place = self.place()
        if seat.cores:
            os.sched_setaffinity(0, seat.cores)
        if seat.visible_gpus:  # NCCL's peer-to-peer transfers need each rank to see its neighbours' GPUs
            os.environ["CUDA_VISIBLE_DEVICES"] = ",".join(seat.visible_gpus)
        os.environ.update(worker_environment())
        os.environ.setdefault("TORCH_NCCL_ASYNC_ERROR_HANDLING", "1")
        if interface := _interface_of(place.address):
            os.environ.setdefault("GLOO_SOCKET_IFNAME", interface)
            os.environ.setdefault("NCCL_SOCKET_IFNAME", interface)
        import torch

        from hiersim_dist.cluster.device import load_engine, open_device, tune_process

        tune_process(seat.threads)
        load_engine()
        self._seat = seat
        self._device = open_device(seat.device, seat.visible_gpus.index(place.gpu) if place.gpu else None)
        if seat.rendezvous:
            self._join_group(seat.rendezvous)
        return str(self._device), torch.cuda.mem_get_info(self._device)[0] if self._device.type == "cuda" else None

    def _join_group(self, rendezvous: str | tuple[str, int]) -> None:
        import torch.distributed as dist

        from hiersim_dist.learning import collective

        rank, ranks, on_gpu = self._seat.rank, self._seat.ranks, self._device.type == "cuda"
        store: dist.Store
        if isinstance(rendezvous, str):
            store = dist.FileStore(os.path.join(rendezvous, "store"), ranks)
        else:
            listener = self._listener.detach() if self._listener else None
            store = dist.TCPStore(*rendezvous, ranks, is_master=rank == 0, master_listen_fd=listener)
        dist.init_process_group(
            "nccl" if on_gpu else "gloo",
            store=store,
            rank=rank,
            world_size=ranks,
            timeout=_COLLECTIVE_TIMEOUT,
            device_id=self._device if on_gpu else None,
        )
        if not on_gpu:
            address = "127.0.0.1" if isinstance(rendezvous, str) else ray.util.get_node_ip_address()
            collective.link_cpu_ranks(store, address, _COLLECTIVE_TIMEOUT.total_seconds())
        import torch._dynamo  # noqa: F401  (DDP loads it: let that count as start-up, not as the first date)

    def simulate(self, job: Job) -> Any:
        import torch

        from hiersim_dist.learning.backward import Backward
        from hiersim_dist.learning.rows import Shard

        seat = self._seat
        if job.paths * job.values_a_path < _THREADED_ABOVE * seat.ranks:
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
        if self._seat.rank == 0 and isinstance(self._seat.rendezvous, str):
            shutil.rmtree(self._seat.rendezvous, ignore_errors=True)
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
