"""The cluster's cores, for the work that comes before any simulation. Its tasks ask for no GPU.

They are plain Ray tasks. Ray places them near their arguments, repeats one whose process dies, and makes a result
again if its node is lost.
"""

from collections.abc import Callable, Sequence
from typing import Any

import ray

from hiersim_dist import blas, heap
from hiersim_dist.cluster import nodes, runtime
from hiersim_dist.cluster.failures import WorkerLostError, explained
from hiersim_dist.cluster.reservation import Reservation
from hiersim_dist.cores import Cores, Handle
from hiersim_dist.errors import HiersimError
from hiersim_dist.progress import Progress
from hiersim_dist.settings import ClusterSettings

_SECONDS_FOR_A_CORE = 3.0


def prepare_part(function: Callable[..., Any], *arguments: Any) -> Any:
    """Runs in a task's process, which may go on to simulate, and so gives back the memory that it has freed."""
    with blas.one_thread():
        result = function(*arguments)
    heap.release()
    return result


_prepare_part = ray.remote(num_cpus=1)(prepare_part)


class ClusterCores(Cores):
    def __init__(self, settings: ClusterSettings, progress: Progress) -> None:
        self.count = sum(node.cores for node in nodes.live(settings))
        self._retries, self._progress = settings.retries, progress

    def share(self, value: object) -> Handle:
        return ray.put(value)

    def call(self, function: Callable[..., object], *arguments: Any) -> Handle:
        return _prepare_part.options(max_retries=self._retries).remote(function, *arguments)

    def call_for(self, results: int, function: Callable[..., Sequence[object]], *arguments: Any) -> list[Handle]:
        return list(_prepare_part.options(max_retries=self._retries, num_returns=results).remote(function, *arguments))

    def get(self, phase: str, handles: Sequence[Handle]) -> list[Any]:
        self._wait(phase, handles, fetch=True)
        try:
            return list(ray.get(list(handles)))
        except ray.exceptions.RayError as error:
            cause = explained(error, f"a {phase} task")
        if isinstance(cause, WorkerLostError):
            raise HiersimError(f"all {self._retries} retries are used: {cause}")
        raise cause

    def wait(self, phase: str, handles: Sequence[Handle]) -> None:
        self._wait(phase, handles, fetch=False)

    def _wait(self, phase: str, handles: Sequence[Handle], *, fetch: bool) -> None:
        pending = list(handles)
        with (self._progress if len(pending) > 1 else Progress(shown=False)).phase(phase, len(pending)) as advance:
            while pending:
                runtime.check_interrupt()
                done, pending = ray.wait(pending, num_returns=len(pending), timeout=1.0, fetch_local=fetch)
                for _ in done:
                    advance()


def free_cores(settings: ClusterSettings, progress: Progress) -> Cores:
    """Returns the cluster's cores; or this process, if no node is up yet or other jobs hold every core."""
    if not nodes.live(settings):
        return Cores()
    probe = Reservation({"CPU": 1})
    try:
        is_free = probe.is_granted(timeout=_SECONDS_FOR_A_CORE)
    finally:
        probe.release()
    return ClusterCores(settings, progress) if is_free else Cores()
