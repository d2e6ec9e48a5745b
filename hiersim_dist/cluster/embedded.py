"""A Ray of this process's own, which stays on loopback and calls nobody."""

import contextlib
import logging
import os
import secrets
from collections.abc import Iterator
from functools import cache

import psutil

from hiersim_dist import notices, scratch
from hiersim_dist.cluster import watchdog
from hiersim_dist.cluster.environment import overridden, worker_environment
from hiersim_dist.errors import HiersimError

# Ray reads some of these once, when it is imported.
QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # the node's address is 127.0.0.1, found without a route look-up
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or under `uv run` Ray would copy this folder and install it again
}
# Or a call from a sweep's thread after the shutdown would start another Ray, without the settings above.
NEVER_BY_ITSELF = {"RAY_ENABLE_AUTO_CONNECT": "0"}
_LEAN = {
    "RAY_enable_metrics_collection": "0",
    "RAY_prestart_worker_first_driver": "0",  # or ray.init would start a process a core, and wait for them
    "RAY_worker_niceness": "0",  # by default Ray's workers yield to every other program
    "RAY_idle_worker_killing_time_threshold_ms": "600000",  # a process that has loaded torch is worth keeping
    "RAY_RUNTIME_ENV_HOOK": None,  # workers run in this process's environment
}


@contextlib.contextmanager
def started(*, cores: int, gpus: int) -> Iterator[None]:
    own = {"RAY_TMPDIR": scratch.folder_for_ray(), **_token()}
    with overridden({**QUIET, **NEVER_BY_ITSELF, **_LEAN, **worker_environment(), **own}):
        import ray

        before = set(psutil.Process().children())
        try:
            try:
                with _without_dashboard_process():
                    ray.init(
                        address="local",
                        num_cpus=cores,
                        num_gpus=gpus,
                        resources={"TPU": 0},  # on a TPU host Ray would ask the metadata server about it
                        include_dashboard=False,
                        logging_level=logging.ERROR,
                        log_to_driver=False,
                    )
            except Exception as error:  # Ray raises many kinds, some of them bare
                raise HiersimError(f"Ray could not start on this machine: {error}; run `hiersim doctor`") from None
            if (address := ray.util.get_node_ip_address()) not in ("127.0.0.1", "::1"):
                notices.warn(
                    f"Ray was imported before hiersim started it, so it listens on {address} and not on loopback "
                    "alone; set RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0 before importing ray"
                )
            with watchdog.watching(ray.get_runtime_context().get_session_name(), _started_since(before)):
                yield
        finally:
            _stop(before)


@contextlib.contextmanager
def _without_dashboard_process() -> Iterator[None]:
    """Ray starts that process even with no dashboard, and it asks cloud metadata addresses where it is.

    Ray has no public switch for this, which is why pyproject.toml allows one minor version of it.
    """
    from ray._private.node import Node

    original, Node.start_api_server = Node.start_api_server, lambda *_, **__: None
    try:
        yield
    finally:
        Node.start_api_server = original


@cache
def _token() -> dict[str, str]:
    """Ray saves a new token under the home folder. Where it cannot, this process has one of its own."""
    folder = os.path.expanduser("~/.ray")
    has_one = {"RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"} & set(os.environ) or os.access(f"{folder}/auth_token", os.R_OK)
    if has_one or (os.path.isabs(folder) and scratch.is_writable(folder)):
        return {}
    return {"RAY_AUTH_TOKEN": secrets.token_hex(32)}


def _started_since(before: set[psutil.Process]) -> list[psutil.Process]:
    started = []
    for child in set(psutil.Process().children()) - before:
        with contextlib.suppress(psutil.Error):
            if any(f"{os.sep}ray{os.sep}" in word for word in child.cmdline()[:3]):
                started += [child, *child.children(recursive=True)]
    return started


def _stop(before: set[psutil.Process]) -> None:
    """Ends what this embedded Ray started, also if Ctrl-C came while it was starting."""
    import ray

    started = _started_since(before)
    try:
        ray.shutdown()
    finally:
        for process in started:
            with contextlib.suppress(psutil.Error):
                process.kill()
        psutil.wait_procs(started, timeout=0.5)
