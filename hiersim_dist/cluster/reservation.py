"""Reserving cores and GPUs as placement groups. One that is pending is the demand that an autoscaler sees."""

import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

import ray
from ray.util.placement_group import placement_group, placement_group_table, remove_placement_group
from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

from hiersim_dist.cluster import nodes, resources, runtime
from hiersim_dist.errors import HiersimError
from hiersim_dist.progress import Progress
from hiersim_dist.settings import ClusterSettings

_PATIENCE = 3.0  # seconds before a wait is mentioned
_SETTLING = 10.0  # seconds without a new node after which a cluster that was empty counts as up
_holders: dict["Reservation", int] = {}  # the thread of each one that has been granted


class ShortageError(HiersimError):
    pass


class Reservation:
    """All its bundles or none, so jobs side by side cannot each hold a part and wait for the rest."""

    def __init__(self, bundle: dict[str, float], count: int = 1, strategy: str = "SPREAD") -> None:
        self._group = placement_group([bundle] * count, strategy=strategy)
        self.name: str = self._group.id.hex()
        self.ready = self._group.ready()  # an object that exists once the bundles are granted

    def is_granted(self, timeout: float = 0.0) -> bool:
        if self not in _holders and ray.wait([self.ready], timeout=timeout)[0]:
            _holders[self] = threading.get_ident()
        return self in _holders

    def has_lost_a_node(self) -> bool:
        return bool(placement_group_table(self._group)["state"] != "CREATED")

    def at(self, bundle: int) -> Any:
        return PlacementGroupSchedulingStrategy(self._group, bundle)

    def release(self) -> None:
        _holders.pop(self, None)
        remove_placement_group(self._group)


class Waiting:
    """Times a wait for `count` bundles: it says so once, and ends after `wait` seconds.

    Time does not count while another job of this process holds resources, as those will come free.
    """

    def __init__(self, bundle: dict[str, float], count: int, wait: float, progress: Progress) -> None:
        self._asked = {kind: amount * count for kind, amount in bundle.items()}
        self._wait, self._progress, self._since, self._said = wait, progress, time.monotonic(), False

    def restart(self) -> None:
        self._since = time.monotonic()

    def is_over(self) -> bool:
        runtime.check_interrupt()
        if set(_holders.copy().values()) - {threading.get_ident()}:
            self.restart()
        waited = time.monotonic() - self._since
        if _PATIENCE < waited <= self._wait and not self._said:
            self._said = True
            self._progress.say(f"waiting up to {self._wait:g} s for {self._supply()}")
        return waited > self._wait

    def _supply(self) -> str:
        total, free = ray.cluster_resources(), ray.available_resources()
        return " and ".join(
            f"{amount:g} {kind} (it has {total.get(kind, 0):g}, {free.get(kind, 0):g} free)"
            for kind, amount in self._asked.items()
        )

    def shortage(self) -> str:
        return f"after {self._wait:g} s the cluster has not supplied {self._supply()}"

    def error(self) -> ShortageError:
        return ShortageError(f"{self.shortage()}; add nodes, lower workers or threads, or raise wait")


@contextlib.contextmanager
def reserved(plan: resources.Layout, progress: Progress, strategy: str | None = None) -> Iterator[Reservation]:
    reservation = Reservation(plan.bundle, plan.workers, strategy or ("PACK" if plan.gpu else "SPREAD"))
    try:
        waiting = Waiting(plan.bundle, plan.workers, plan.wait, progress)
        while not reservation.is_granted(timeout=0.5):
            if waiting.is_over():
                raise waiting.error()
        yield reservation
    finally:
        reservation.release()


def await_nodes(settings: ClusterSettings, progress: Progress) -> None:
    """On an empty cluster of unknown make, what is `auto` can be settled only once its nodes have come."""
    is_settled = settings.device != "auto" and isinstance(settings.workers, int)
    if is_settled or nodes.live(settings) or nodes.at_full_size():
        return
    plan = resources.layout(settings, paths=2**32)
    demand, waiting = Reservation(plan.bundle, plan.workers), Waiting(plan.bundle, plan.workers, plan.wait, progress)
    try:
        while not nodes.live(settings):
            if waiting.is_over():
                raise waiting.error()
            time.sleep(0.2)
        count, changed = 0, time.monotonic()
        while not isinstance(settings.workers, int) and time.monotonic() - changed < _SETTLING:
            runtime.check_interrupt()
            if (now := len(nodes.live(settings))) != count:
                count, changed = now, time.monotonic()
            time.sleep(0.2)
    finally:
        demand.release()
