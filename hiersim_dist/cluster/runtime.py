"""The connection to Ray: a cluster's, or an embedded one."""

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

from hiersim_dist.cluster import embedded
from hiersim_dist.errors import HiersimError, InputError
from hiersim_dist.settings import ClusterSettings

T = TypeVar("T")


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
        gpus = 0 if settings.device == "cpu" else local_gpus()
        with embedded.started(cores=max(local_cores(), cores_asked(settings)), gpus=gpus):
            yield


def ship_source(module: ModuleType) -> None:
    """Sends a user's own module to the workers with its objects, since their nodes may not have the file."""
    from ray import cloudpickle

    file = getattr(module, "__file__", None) or ""
    if module.__name__ != "__main__" and "site-packages" not in file:
        cloudpickle.register_pickle_by_value(module)


def meanwhile(work: Callable[[], T]) -> Callable[[], T]:
    """Begins `work` on a thread, while the workers start. Returns a way to its result.

    Connect first: Ray forks as it starts, and OpenBLAS can hang if another thread is using it then.
    """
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
