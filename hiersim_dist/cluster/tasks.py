"""Independent pieces of work as Ray tasks, each on one core or one GPU. Ray repeats a task whose worker dies."""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import ray

from hiersim_dist.cluster import resources, runtime
from hiersim_dist.cluster.group import own_error, shortage
from hiersim_dist.errors import HiersimError
from hiersim_dist.progress import Progress
from hiersim_dist.settings import ClusterSettings

if TYPE_CHECKING:
    import torch

    from hiersim_dist.learning.interface import Job

_last_built: dict[Any, Any] = {}


@cache
def _device(asked: str, gpu: bool) -> torch.device:
    from hiersim_dist.cluster.device import open_device, tune_process

    tune_process(1)
    return open_device(asked, 0 if gpu else None)


def _run(function: Callable[..., Any], job: list[Any], asked: str, gpu: bool, *arguments: Any) -> Any:
    """A process keeps the last job that it built, since its next task is usually for the same one."""
    device = _device(asked, gpu)
    if not job:
        return function(device, *arguments)
    if job[0].hex() not in _last_built:
        _last_built.clear()
        _last_built[job[0].hex()] = ray.get(job[0]).on(device)
    return function(_last_built[job[0].hex()], *arguments)


class Tasks:
    """Calls function(process, *arguments) with the job on a device, or function(device, ...) without a job."""

    def __init__(self, settings: ClusterSettings, progress: Progress, job: Callable[[], Job] | None = None) -> None:
        self._settings, self._progress = settings, progress
        self._make_job = job
        self._gpu = resources.layout(settings, paths=1).gpu
        # Ray starts a new process for each GPU task unless told that one may be kept.
        options = {"num_cpus": 1, "num_gpus": int(self._gpu), "max_retries": settings.retries, "max_calls": 0}
        self._remote = ray.remote(**options)(_run)

    @cached_property
    def _job(self) -> list[Any]:
        """In a list, so that Ray passes the reference and a process fetches it only once."""
        return [] if self._make_job is None else [ray.put(self._make_job())]

    @property
    def slots(self) -> int:
        """How many run at once: all that fit, unless `workers` and `threads` ask for fewer."""
        settings = self._settings
        fitting = sum(node.gpus if self._gpu else node.cores for node in resources.nodes(settings))
        if not isinstance(settings.workers, int):
            return fitting
        plan = resources.layout(settings, paths=settings.workers)
        return min(fitting, plan.workers * (1 if self._gpu else plan.threads))

    def share(self, value: Any) -> Any:
        """An argument that is sent to each node once."""
        return ray.put(value)

    def map(self, name: str, calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        """(index, result) of each call (function, *arguments), as it ends."""
        waiting, running = enumerate(calls), dict[Any, int]()
        supplied = time.monotonic()
        with self._progress.phase(name, len(calls)) as advance:
            try:
                while True:
                    runtime.check_interrupt()
                    slots = self.slots
                    for index, (function, *rest) in itertools.islice(waiting, max(max(slots, 1) - len(running), 0)):
                        running[self._remote.remote(function, self._job, self._settings.device, self._gpu, *rest)] = (
                            index
                        )
                    if not running:
                        return
                    for done in ray.wait(list(running), timeout=1.0)[0]:
                        yield running.pop(done), ray.get(done)
                        advance()
                    if slots:
                        supplied = time.monotonic()
                    elif time.monotonic() - supplied > self._settings.wait:
                        raise shortage({"GPU" if self._gpu else "CPU": 1}, self._settings.wait)
            except ray.exceptions.RayError as error:
                raise own_error(error) or HiersimError(f"a {name} task failed: {error}") from None
            finally:
                for unfinished in running:
                    ray.cancel(unfinished, force=True)

    def gather(self, name: str, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The results, in the order of the calls."""
        results = dict(self.map(name, calls))
        return [results[index] for index in range(len(calls))]
