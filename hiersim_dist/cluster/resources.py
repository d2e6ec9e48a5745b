"""How many workers a job gets, and with what."""

import os
from dataclasses import dataclass

import psutil

from hiersim_dist.cluster import runtime
from hiersim_dist.errors import InputError
from hiersim_dist.learning.interface import Job
from hiersim_dist.settings import ClusterSettings

_USEFUL_THREADS = 8  # small matrices gain nothing from more


@dataclass(frozen=True)
class Node:
    cores: int
    gpus: int
    memory: float


@dataclass(frozen=True)
class Layout:
    workers: int
    threads: int
    gpu: bool
    device: str  # as asked for
    wait: float

    @property
    def bundle(self) -> dict[str, float]:
        return {"CPU": self.threads} | ({"GPU": 1} if self.gpu else {})

    def slots(self, nodes: list[Node]) -> int:
        """How many such workers the nodes can hold."""
        return sum(min(n.cores // self.threads, n.gpus if self.gpu else n.cores) for n in nodes)


def _local_memory() -> float:
    """The machine's, or its container's limit."""
    total = float(psutil.virtual_memory().total)
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        if os.path.exists(file):
            with open(file) as limit:
                total = min(total, float(limit.read().replace("max", "inf")))
    return total


def nodes(settings: ClusterSettings) -> list[Node]:
    """The cluster's live nodes or, before an embedded Ray starts, this machine."""
    if not runtime.is_connected():
        return [Node(runtime.local_cores(), runtime.local_gpus() * (settings.device != "cpu"), _local_memory())]
    import ray

    live = [node["Resources"] for node in ray.nodes() if node["Alive"]]
    return [
        Node(int(r.get("CPU", 0)), int(r.get("GPU", 0)), r.get("memory", 0) + r.get("object_store_memory", 0))
        for r in live
    ]


def layout(settings: ClusterSettings, *, paths: int, jobs: int = 1) -> Layout:
    """By default a job takes every GPU, or else a group of cores on every node. Several `jobs` share them."""
    live = [node for node in nodes(settings) if node.cores]
    gpus = sum(node.gpus for node in live)
    gpu = settings.device == "cuda" or (settings.device == "auto" and gpus > 0)
    smallest = min((node.cores for node in live), default=1)
    if isinstance(settings.workers, int):
        workers = settings.workers
    elif gpu:
        workers = max(1, gpus // jobs)
    else:
        each = settings.threads if isinstance(settings.threads, int) else min(smallest, _USEFUL_THREADS)
        workers = max(1, sum(node.cores // each for node in live) // jobs)
    workers = min(workers, paths)
    if isinstance(settings.threads, int):
        threads = settings.threads
    else:
        a_node = -(-workers * jobs // max(len(live), 1))
        threads = 1 if gpu else min(max(smallest // a_node, 1), _USEFUL_THREADS)
    return Layout(workers, threads, gpu, settings.device, settings.wait)


def workers_needed(job: Job, memory: float) -> int | None:
    """The fewest workers that fit if each has this much memory."""
    low, high = 1, job.paths
    if job.memory(high) > memory:
        return None
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if job.memory(middle) <= memory else (middle + 1, high)
    return low


def check_memory(job: Job, workers: int, memory: float) -> None:
    """Refuses a job whose estimate is above one worker's `memory`."""
    if (estimate := job.memory(workers)) <= memory:
        return
    needed = workers_needed(job, memory)
    remedy = f"it needs {needed:,} workers of this size" if needed else "no number of workers of this size can hold it"
    raise InputError(
        f"this job needs about {estimate / 2**30:,.1f} GB on each of {workers} workers, and each has "
        f"{memory / 2**30:.1f} GB; {remedy}. Add nodes, or lower paths or draws"
    )


def check_host_memory(job: Job, settings: ClusterSettings, plan: Layout) -> None:
    """A GPU's memory is checked by its worker, which alone knows it."""
    live = [node for node in nodes(settings) if node.cores]
    if live and not plan.gpu:
        check_memory(job, plan.workers, min(node.memory for node in live) / -(-plan.workers // len(live)))


def check_local_memory(job: Job, settings: ClusterSettings) -> None:
    """For an embedded Ray, whose one node is known before it starts."""
    if not runtime.cluster_address(settings) and not runtime.is_connected():
        check_host_memory(job, settings, layout(settings, paths=job.paths))
