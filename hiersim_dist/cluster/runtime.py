"""The connection to Ray: a cluster's, or an embedded one."""

import contextlib
import logging
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from types import ModuleType
from typing import TypeVar

from hiersim_dist import notices
from hiersim_dist.cluster import embedded, hardware
from hiersim_dist.cluster.environment import overridden
from hiersim_dist.errors import HiersimError, InputError
from hiersim_dist.settings import ClusterSettings

T = TypeVar("T")
_interrupted, _embedded = threading.Event(), threading.Event()


def cluster_address(settings: ClusterSettings) -> str | None:
    """A job that `ray job submit` started belongs on the cluster that it was sent to."""
    return settings.address or ("auto" if "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ else None)


def cores_asked(settings: ClusterSettings) -> int:
    return math.prod(n for n in (settings.workers, settings.threads) if isinstance(n, int))


def is_connected() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def is_embedded() -> bool:
    return _embedded.is_set()


def check_device(settings: ClusterSettings) -> None:
    """What can be refused before Ray starts."""
    if settings.device == "cpu" or cluster_address(settings) or is_connected():
        return
    gpus = hardware.gpus()
    if settings.device == "cuda" and not gpus:
        raise InputError("device=cuda: this machine has no GPU that CUDA can use; set device=cpu or an address")
    if gpus and isinstance(settings.workers, int) and settings.workers > gpus:
        raise InputError(f"workers={settings.workers}: each worker needs a GPU, and this machine has {gpus}")


@contextlib.contextmanager
def connected(settings: ClusterSettings) -> Iterator[None]:
    """Uses the connection that is open, if any, and leaves that one open."""
    check_device(settings)
    if is_connected():
        yield
    elif address := cluster_address(settings):
        with _joined(address):
            yield
    else:
        gpus = 0 if settings.device == "cpu" else hardware.gpus()
        if settings.device == "auto" and not gpus and (cause := hardware.unreachable_gpu()):
            notices.warn(f"device=auto computes on the CPU: {cause}")
        with embedded.started(cores=max(hardware.cores(), cores_asked(settings)), gpus=gpus):
            _embedded.set()
            try:
                yield
            finally:
                _embedded.clear()


def check_interrupt() -> None:
    """Every wait on Ray calls this now and then, so that Ctrl-C reaches jobs on other threads."""
    if _interrupted.is_set():
        raise KeyboardInterrupt


def together(work: Callable[[], None], *, threads: int) -> None:
    """Runs `work` on so many threads. After Ctrl-C they end while Ray is still up.

    Its shutdown can crash a call in progress.
    """

    def until_interrupted() -> None:
        with contextlib.suppress(KeyboardInterrupt):
            work()

    results = [meanwhile(until_interrupted) for _ in range(threads)]
    try:
        for result in results:
            result()
    except KeyboardInterrupt:
        _end_early(results)
        raise


def _end_early(results: list[Callable[[], None]]) -> None:
    """A second Ctrl-C cuts this wait short."""
    _interrupted.set()
    try:
        for result in results:
            result()
    finally:
        _interrupted.clear()


def ship_source(module: ModuleType) -> None:
    """Sends a user's own module to the workers with its objects, since their nodes may not have the file.

    Connect first: this imports Ray, which reads the embedded one's settings only once.
    """
    from ray import cloudpickle

    file = getattr(module, "__file__", None) or ""
    if module.__name__ != "__main__" and "site-packages" not in file:
        cloudpickle.register_pickle_by_value(module)


def meanwhile(work: Callable[[], T]) -> Callable[[], T]:
    """Begins `work` on a thread. Returns a way to its result.

    Connect first: Ray forks as it starts, and OpenBLAS can hang if another thread is using it then.
    """
    if not is_connected():
        raise RuntimeError("a thread may start only once Ray is connected")
    future: Future[T] = Future()

    def settle() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=settle, daemon=True).start()  # unlike a pool's, it does not hold up Ctrl-C
    return future.result


@contextlib.contextmanager
def _joined(address: str) -> Iterator[None]:
    with overridden(embedded.NEVER_BY_ITSELF):
        import ray

    try:
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, ValueError, ray.exceptions.RayError) as error:
        raise HiersimError(f"address={address}: cannot join this Ray cluster: {error}") from None
    try:
        yield
    finally:
        ray.shutdown()
