"""The connection to Ray: a cluster's, or an embedded one that stays on loopback and calls nobody."""

import contextlib
import ctypes
import logging
import math
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from types import ModuleType
from typing import TypeVar
from unittest import mock

import psutil

from hiersim_dist.errors import HiersimError, InputError
from hiersim_dist.settings import ClusterSettings

T = TypeVar("T")
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # the node's address is 127.0.0.1, found without a route look-up
}
_EMBEDDED = "hiersim_embedded"
_LEAN = {
    "RAY_enable_metrics_collection": "0",
    "RAY_worker_niceness": "0",  # by default Ray's workers yield to every other program
    "RAY_idle_worker_killing_time_threshold_ms": "600000",  # a process that has loaded torch is worth keeping
}


def local_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def local_gpus() -> int:
    """Asks the CUDA driver, which honours CUDA_VISIBLE_DEVICES and loads far faster than torch."""
    try:
        driver, count = ctypes.CDLL("libcuda.so.1"), ctypes.c_int()
    except OSError:
        return 0
    return 0 if driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count)) else count.value


def cluster_address(settings: ClusterSettings) -> str | None:
    """A job that `ray job submit` started belongs on the cluster that it was sent to."""
    return settings.address or ("auto" if "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ else None)


def cores_asked(settings: ClusterSettings) -> int:
    return math.prod(n for n in (settings.workers, settings.threads) if isinstance(n, int))


def is_connected() -> bool:
    return "ray" in sys.modules and bool(sys.modules["ray"].is_initialized())


def is_embedded() -> bool:
    return is_connected() and _EMBEDDED in sys.modules["ray"].cluster_resources()


def check_device(settings: ClusterSettings) -> None:
    """What can be refused before Ray starts."""
    if settings.device == "cpu" or cluster_address(settings) or is_connected():
        return
    gpus = local_gpus()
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
        with _embedded(settings):
            yield


def ship_source(module: ModuleType) -> None:
    """Sends a user's own module to the workers with its objects, since their nodes may not have the file."""
    from ray import cloudpickle

    file = getattr(module, "__file__", None) or ""
    if module.__name__ != "__main__" and "site-packages" not in file:
        cloudpickle.register_pickle_by_value(module)


def meanwhile(work: Callable[[], T]) -> Callable[[], T]:
    """Begins `work` on a thread, since starting Ray is mostly waiting. Returns a way to its result."""
    future: Future[T] = Future()

    def settle() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=settle, daemon=True).start()  # unlike a pool's, it does not hold up Ctrl-C
    return future.result


@contextlib.contextmanager
def _joined(address: str) -> Iterator[None]:
    import ray

    try:
        ray.init(address=address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, ValueError, ray.exceptions.RayError) as error:
        raise HiersimError(f"address={address}: cannot join this Ray cluster: {error}") from None
    try:
        yield
    finally:
        ray.shutdown()


@contextlib.contextmanager
def _embedded(settings: ClusterSettings) -> Iterator[None]:
    before = set(psutil.Process().children())
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, QUIET | _LEAN))
        import ray
        from ray._private import node, ray_constants, utils

        stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))  # if imported before
        stack.callback(_stop, before)
        # Even with no dashboard Ray starts that process, and it asks cloud metadata addresses where it is.
        # A single node needs neither it nor the autoscaler's monitor, and starts seconds sooner without.
        skipped = dict.fromkeys(("start_api_server", "start_monitor", "start_log_monitor"), mock.DEFAULT)
        minimal_agent = mock.patch.object(utils, "get_dashboard_dependency_error", return_value=ImportError())
        with mock.patch.multiple(node.Node, **skipped), minimal_agent:
            ray.init(
                address="local",
                num_cpus=max(local_cores(), cores_asked(settings)),
                num_gpus=0 if settings.device == "cpu" else local_gpus(),
                resources={
                    "TPU": 0,
                    _EMBEDDED: 1,
                },  # on a TPU host Ray would ask the metadata server about it
                include_dashboard=False,
                logging_level=logging.ERROR,
                log_to_driver=False,
            )
        yield


def _stop(before: set[psutil.Process]) -> None:
    """Ends what this embedded Ray started, also if Ctrl-C came while it was starting."""
    import ray

    started = []
    for child in set(psutil.Process().children()) - before:
        with contextlib.suppress(psutil.Error):
            if any(f"{os.sep}ray{os.sep}" in word for word in child.cmdline()[:3]):
                started += [child, *child.children(recursive=True)]
    try:
        ray.shutdown()
    finally:
        for process in started:
            with contextlib.suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(started, timeout=0.5)
