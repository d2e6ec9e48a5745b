"""The embedded Ray's workers, which are forks of one loaded process."""

import os
import subprocess
import sys

import psutil
import pytest
import ray

from hiersim_dist.cluster import forkclient, runtime
from hiersim_dist.settings import ClusterSettings
from tests.local_cluster import kill_tree, wait_until
from tests.support import HIERSIM

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Ray starts its workers itself")


def fork_server(driver):
    return next(child for child in driver.children() if "hiersim_dist.cluster.forkserver" in child.cmdline())


def test_workers_start_loaded_and_still_start_if_the_server_dies():
    @ray.remote(max_calls=1)
    def describe():
        return "torch" in sys.modules, os.getppid(), os.getpgid(0) == os.getpid()

    with runtime.connected(ClusterSettings(device="cpu")):
        server, address = fork_server(psutil.Process()), os.environ[forkclient.ADDRESS]
        assert ray.get(describe.remote(), timeout=300) == (True, server.pid, True)
        assert server.num_threads() == 1
        server.kill()
        loaded, parent, _ = ray.get(describe.remote(), timeout=120)
        assert not loaded and parent != server.pid
    assert forkclient.ADDRESS not in os.environ and not os.path.exists(address)


def test_a_killed_driver_leaves_no_process(small, tmp_path):
    files, log = [f"{role}={path}" for role, path in small.items()], tmp_path / "log"
    with open(log, "w") as file:
        command = [HIERSIM, "run", *files, "steps=400", "paths=2000", "device=cpu", f"out={tmp_path}/run"]
        driver = psutil.Popen(command, stdout=file, stderr=subprocess.STDOUT)
    try:
        wait_until(lambda: "training" in log.read_text() or driver.poll() is not None)
        family, folder = (
            driver.children(recursive=True),
            os.path.dirname(fork_server(driver).net_connections("unix")[0].laddr),
        )
        driver.kill()
        left = psutil.wait_procs(family, timeout=15)[1]
        assert not [p.cmdline() for p in left if p.status() != psutil.STATUS_ZOMBIE] and not os.path.exists(folder)
    finally:
        kill_tree(driver)
