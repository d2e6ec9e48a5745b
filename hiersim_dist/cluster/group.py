"""A job's workers, reserved together and called together."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

import ray
from ray.util.placement_group import placement_group, remove_placement_group
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from hiersim_dist.cluster import runtime
from hiersim_dist.cluster.resources import Layout
from hiersim_dist.cluster.worker import Place, Seat, Worker
from hiersim_dist.errors import HiersimError
from hiersim_dist.progress import Progress

_PATIENCE = 3.0  # seconds before a wait is mentioned, and for a dead rank to be noticed


class WorkerLostError(HiersimError):
    pass


def shortage(asked: dict[str, float], waited: float) -> HiersimError:
    total, free = ray.cluster_resources(), ray.available_resources()
    parts = [f"{n:g} {kind} (it has {total.get(kind, 0):g}, {free.get(kind, 0):g} free)" for kind, n in asked.items()]
    return HiersimError(
        f"after {waited:g} s the cluster has not supplied {' and '.join(parts)}; "
        "add nodes, lower workers or threads, or raise wait"
    )


def own_error(error: Exception) -> HiersimError | None:
    """The error that our code raised in a worker, without Ray's traceback around it."""
    cause = getattr(error, "cause", None)
    return cause if isinstance(cause, HiersimError) else None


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
        except ray.exceptions.RayError as error:
            raise self._explained(error) from None
        return (ray.get(call) for call in calls)

    def _explained(self, error: Exception) -> Exception:
        if own := own_error(error):
            return own
        text = str(error).lower()
        # A rank whose peer has gone hears of it from the transport, often before Ray does.
        from_peer = any(word in text for word in ("gloo", "nccl", "distnetworkerror", "diststoreerror"))
        if from_peer or not isinstance(error, ray.exceptions.RayTaskError):
            return WorkerLostError(f"a worker was lost ({type(error).__name__})")
        return HiersimError(f"a worker failed: {error}")

    def seat(self, layout: Layout) -> None:
        places: list[Place] = self.call("place")
        rendezvous = None
        if len(places) > 1:
            one_node = len({place.node for place in places}) == 1
            (rendezvous,) = self.results([self._actors[0].rendezvous.remote(one_node)])
        calls = []
        for rank, (actor, place) in enumerate(zip(self._actors, places)):
            gpus = sorted(p.gpu for p in places if p.node == place.node and p.gpu is not None)
            mates = [p for p in places if p.host == place.host]
            first = mates.index(place) * layout.threads
            # Pinning helps only a job that has the machine to itself; otherwise it would crowd other jobs' cores.
            fills = len(mates) * layout.threads == len(place.cores) and not layout.gpu
            cores = place.cores[first : first + layout.threads] if fills else None
            calls.append(
                actor.join.remote(Seat(rank, len(places), layout.threads, layout.device, gpus, cores, rendezvous))
            )
        devices, memory = zip(*self.results(calls))
        self.gpu_memory = min((size for size in memory if size), default=None)
        self.description = [
            {
                "rank": rank,
                "node": place.address,
                "pid": place.pid,
                "gpu": place.gpu,
                "device": device,
                "threads": layout.threads,
            }
            for rank, (place, device) in enumerate(zip(places, devices))
        ]


@contextlib.contextmanager
def worker_group(layout: Layout, progress: Progress) -> Iterator[Group]:
    """All the workers or none, so jobs side by side cannot each hold a part and wait for the rest."""
    reservation = placement_group([layout.bundle] * layout.workers, strategy="PACK" if layout.gpu else "SPREAD")
    actors: list[Any] = []
    try:
        if not reservation.wait(min(_PATIENCE, layout.wait)):
            progress.say(f"waiting up to {layout.wait:g} s for {layout.workers} workers of {layout.bundle}")
            deadline = time.monotonic() + layout.wait - _PATIENCE
            while not reservation.wait(1.0):
                runtime.check_interrupt()
                if time.monotonic() > deadline:
                    raise shortage({kind: n * layout.workers for kind, n in layout.bundle.items()}, layout.wait)
        actor = ray.remote(num_cpus=layout.threads, num_gpus=int(layout.gpu))(Worker)
        for rank in range(layout.workers):
            actors.append(
                actor.options(scheduling_strategy=PlacementGroupSchedulingStrategy(reservation, rank)).remote()
            )
        group = Group(actors)
        group.seat(layout)
        yield group
    finally:
        for worker in actors:
            ray.kill(worker)
        remove_placement_group(reservation)
