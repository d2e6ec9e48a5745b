"""A job's workers, reserved together and called together."""

import contextlib
from collections.abc import Iterator
from typing import Any

import ray

from hiersim_dist import notices
from hiersim_dist.cluster import runtime
from hiersim_dist.cluster.failures import WorkerLostError, explained
from hiersim_dist.cluster.place import Place
from hiersim_dist.cluster.reservation import reserved
from hiersim_dist.cluster.resources import Layout
from hiersim_dist.cluster.worker import Seat, Worker
from hiersim_dist.errors import HiersimError
from hiersim_dist.progress import Progress

_GRACE = 2.0  # seconds for the other ranks to report, once one has lost its connection


class Group:
    def __init__(self, actors: list[Any]) -> None:
        self._actors = actors
        self.description: list[dict[str, Any]] = []
        self.gpu_memory: int | None = None

    def start(self, method: str, *arguments: Any) -> list[Any]:
        return [getattr(actor, method).remote(*arguments) for actor in self._actors]

    def call(self, method: str, *arguments: Any) -> list[Any]:
        return list(self.results(self.start(method, *arguments)))

    def results(self, calls: list[Any]) -> Iterator[Any]:
        """In rank order. The first failure ends the wait, as the other ranks may be stuck in a collective."""
        pending = calls
        try:
            while pending:
                runtime.check_interrupt()
                done, pending = ray.wait(pending, timeout=1.0)
                ray.get(done)
        except ray.exceptions.RayError:
            raise self._root_cause(calls) from None
        return (ray.get(call) for call in calls)

    @staticmethod
    def _root_cause(calls: list[Any]) -> HiersimError:
        """When one rank runs out of memory, its peers see only a broken connection. Its own error is the cause."""
        errors = []
        for call in ray.wait(calls, num_returns=len(calls), timeout=_GRACE)[0]:
            try:
                ray.get(call)
            except ray.exceptions.RayError as error:
                is_second_hand = isinstance(error, ray.exceptions.RayTaskError)
                found = explained(error, f"worker {calls.index(call)}")
                errors.append((isinstance(found, WorkerLostError) * (1 + is_second_hand), found))
        return min(errors, key=lambda pair: pair[0])[1]

    def seat(self, layout: Layout) -> None:
        """Gives each worker its rank and device, and joins them in one process group."""
        places: list[Place] = self.call("place")
        calls = []
        for rank, (actor, place) in enumerate(zip(self._actors, places)):
            gpus = sorted(p.gpu for p in places if p.node == place.node and p.gpu is not None)
            mates = [p for p in places if p.host == place.host]
            first = mates.index(place) * layout.threads
            # Pinning helps only a job that has the machine to itself; otherwise it would crowd other jobs' cores.
            fills = len(mates) * layout.threads == len(place.cores) and not layout.gpu
            cores = place.cores[first : first + layout.threads] if fills else None
            calls.append(actor.sit.remote(Seat(rank, len(places), layout.threads, layout.device, gpus, cores)))
        warnings = [warning for warning in self.results(calls) if warning]
        for warning in dict.fromkeys(warnings):
            notices.warn(warning)
        rendezvous = None
        if len(places) > 1:
            one_node = len({place.node for place in places}) == 1
            (rendezvous,) = self.results([self._actors[0].rendezvous.remote(one_node)])
        # Ranks share one backend, so if one cannot use its GPU, none does.
        devices, memory = zip(*self.call("join", rendezvous, layout.gpu and not warnings))
        self.gpu_memory = min((size for size in memory if size), default=None)
        self.description = [
            place.described(rank=rank, device=device, threads=layout.threads)
            for rank, (place, device) in enumerate(zip(places, devices))
        ]


@contextlib.contextmanager
def worker_group(layout: Layout, progress: Progress, strategy: str | None = None) -> Iterator[Group]:
    with reserved(layout, progress, strategy) as reservation:
        actor, actors = ray.remote(num_cpus=layout.threads, num_gpus=int(layout.gpu))(Worker), []
        try:
            for rank in range(layout.workers):
                actors.append(actor.options(scheduling_strategy=reservation.at(rank)).remote())
            group = Group(actors)
            group.seat(layout)
            yield group
        finally:
            for worker in actors:
                ray.kill(worker)
