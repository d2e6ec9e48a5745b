"""How many workers a job gets, and with what."""

from dataclasses import dataclass

from hiersim_dist.cluster import hardware, nodes, runtime
from hiersim_dist.cluster.nodes import Node
from hiersim_dist.errors import InputError
from hiersim_dist.learning.interface import Job
from hiersim_dist.settings import ClusterSettings

_USEFUL_THREADS = 8  # small matrices gain nothing from more
_THREADED_ABOVE = 1 << 21  # values a date; on fewer, threads only wait for each other


@dataclass(frozen=True)
class Layout:
    workers: int
    threads: int
    gpu: bool
    device: str  # as asked for
    wait: float

    @property
    def bundle(self) -> dict[str, float]:
        """What one worker reserves."""
        return {"CPU": self.threads} | ({"GPU": 1} if self.gpu else {})

    def slots(self, among: list[Node]) -> int:
        """How many such workers these nodes can hold."""
        return sum(min(n.cores // self.threads, n.gpus if self.gpu else n.cores) for n in among)


def layout(settings: ClusterSettings, *, paths: int, jobs: int = 1) -> Layout:
    """A worker for each GPU, or else for each group of cores. Several `jobs` share them.

    `workers=auto` counts the nodes that are up, and `all` also those that the autoscaler may add.
    """
    live, full = nodes.live(settings), nodes.at_full_size()
    gpu = settings.device == "cuda" or (settings.device == "auto" and any(node.gpus for node in live + full))
    largest = max(live, full, key=lambda group: sum(node.gpus if gpu else node.cores for node in group))
    counted = live if settings.workers == "auto" else largest
    smallest = min((node.cores for node in counted or full), default=1)
    if isinstance(settings.workers, int):
        workers = settings.workers
    elif gpu:
        workers = max(1, sum(node.gpus for node in counted) // jobs)
    else:
        each = settings.threads if isinstance(settings.threads, int) else min(smallest, _USEFUL_THREADS)
        workers = max(1, sum(node.cores // each for node in counted) // jobs)
    workers = min(workers, paths)
    if isinstance(settings.threads, int):
        threads = settings.threads
    else:
        a_node = -(-workers * jobs // max(len(counted), 1))
        threads = 1 if gpu else min(max(smallest // a_node, 1), _USEFUL_THREADS)
    return Layout(workers, threads, gpu, settings.device, settings.wait)


def gains_from_threads(job: Job, workers: int) -> bool:
    return job.paths * job.values_a_path >= _THREADED_ABOVE * workers


def spare_cores(job: Job, settings: ClusterSettings) -> int:
    """The cores of an embedded Ray that this job's training would leave idle."""
    plan = layout(settings, paths=job.paths)
    if not runtime.is_embedded() or settings.threads != "auto" or plan.gpu or gains_from_threads(job, plan.workers):
        return 0
    return plan.workers * (plan.threads - 1)


def ranks_fill_this_machine(job: Job, settings: ClusterSettings) -> bool:
    """Returns whether several CPU ranks take every core of an embedded Ray.

    Ranks wait for each other, so other work on any one of their cores would then hold up them all.
    """
    plan = layout(settings, paths=job.paths)
    cores = sum(node.cores for node in nodes.live(settings))
    return runtime.is_embedded() and not plan.gpu and plan.workers > 1 and plan.workers * plan.threads >= cores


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
    """A GPU's memory is checked by its worker, which alone knows it. Nodes that are yet to come are not judged."""
    live = nodes.live(settings)
    if plan.slots(live) >= plan.workers and not plan.gpu:
        check_memory(job, plan.workers, min(node.memory for node in live) / -(-plan.workers // len(live)))


def check_local_memory(job: Job, settings: ClusterSettings) -> None:
    """For an embedded Ray, whose one node is known before it starts."""
    if not runtime.cluster_address(settings) and not runtime.is_connected():
        plan = layout(settings, paths=job.paths)
        if not plan.gpu:
            check_memory(job, plan.workers, hardware.memory() / plan.workers)
