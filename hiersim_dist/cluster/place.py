"""Where a worker or a task is running."""

import os
import socket
from dataclasses import dataclass
from typing import Any

import ray


@dataclass(frozen=True)
class Place:
    node: str
    address: str
    host: str
    pid: int
    gpu: str | None  # the one that it reserved, as CUDA_VISIBLE_DEVICES names it
    cores: list[int]

    @classmethod
    def here(cls) -> "Place":
        gpus = ray.get_gpu_ids()
        return cls(
            node=ray.get_runtime_context().get_node_id(),
            address=ray.util.get_node_ip_address(),
            host=socket.gethostname(),
            pid=os.getpid(),
            gpu=str(gpus[0]) if gpus else None,
            cores=sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else [],
        )

    def described(self, *, rank: int, device: str, threads: int) -> dict[str, Any]:
        """An entry of the summary's `workers`."""
        return {
            "rank": rank,
            "node": self.address,
            "pid": self.pid,
            "gpu": self.gpu,
            "device": device,
            "threads": threads,
        }


def worker_line(worker: dict[str, Any]) -> str:
    return "worker {rank}: {device} on {node}, {threads} threads, pid {pid}".format(**worker)
