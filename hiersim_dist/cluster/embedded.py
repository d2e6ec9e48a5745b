"""A Ray of this process's own, which stays on loopback, calls nobody and starts only what one node needs.

It replaces private parts of Ray, which is why pyproject.toml allows one minor version.
"""

import contextlib
import importlib
import logging
import os
import sys
from collections.abc import Iterator
from typing import Any
from unittest import mock

import psutil

from hiersim_dist.cluster import forkclient, forkserver

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # the node's address is 127.0.0.1, found without a route look-up
}
_LEAN = {
    "RAY_enable_metrics_collection": "0",
    "RAY_prestart_worker_first_driver": "0",  # or ray.init would start a process a core, and wait for them
    "RAY_worker_niceness": "0",  # by default Ray's workers yield to every other program
    "RAY_worker_register_timeout_seconds": "600",  # the first workers on a machine wait for the kernels to compile
    "RAY_idle_worker_killing_time_threshold_ms": "600000",  # a process that has loaded a job is worth keeping
}
_IDLE_AGENT = ["sh", "-c", "exec cat"]  # lives until the raylet closes its input, as the raylet requires


@contextlib.contextmanager
def started(*, cores: int, gpus: int) -> Iterator[None]:
    forks = sys.platform == "linux" and not gpus
    with contextlib.ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, QUIET | _LEAN))
        os.environ.pop("RAY_RUNTIME_ENV_HOOK", None)  # workers run in this process's environment
        if forks:
            stack.enter_context(forkserver.running())
        import ray
        from ray._private import node, ray_constants, services

        # Set as constants, since Ray may have read its environment before. Under `uv run` it would upload this folder.
        constants: dict[str, Any] = {"ENABLE_RAY_CLUSTER": False, "RAY_ENABLE_UV_RUN_RUNTIME_ENV": False}
        if forks:
            constants["SETUP_WORKER_FILENAME"] = forkclient.__file__
        stack.enter_context(mock.patch.multiple(ray_constants, **constants))
        stack.callback(_stop, set(psutil.Process().children()))
        # Even with no dashboard Ray starts that process, and it asks cloud metadata addresses where it is.
        # One node needs neither it, the monitors nor the two agents, and starts seconds sooner without them.
        monitors = dict.fromkeys(("start_monitor", "start_log_monitor"), mock.DEFAULT)
        with (
            mock.patch.multiple(node.Node, start_api_server=_declare_no_agents, **monitors),
            mock.patch.object(services, "_build_python_executable_command_memory_profileable", lambda *_: _IDLE_AGENT),
        ):
            ray.init(
                address="local",
                num_cpus=cores,
                num_gpus=gpus,
                resources={"TPU": 0},  # on a TPU host Ray would ask the metadata server about it
                include_dashboard=False,
                logging_level=logging.ERROR,
                log_to_driver=False,
            )
        yield


def _declare_no_agents(node: Any, **_: object) -> None:
    """The raylet waits for its agents' ports. To Ray, -1 is a service that is not in use."""
    core = importlib.import_module("ray._raylet")
    for service in ("METRICS_AGENT", "METRICS_EXPORT", "DASHBOARD_AGENT_LISTEN", "RUNTIME_ENV_AGENT"):
        core.persist_port(node.get_session_dir_path(), node.node_id, getattr(core, f"{service}_PORT_NAME"), -1)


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
