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


INTERRUPTED_SWEEP = """
import pathlib, signal, sys, threading, time
import hiersim_dist as hs

market, book, out = sys.argv[1:]
signal.signal(signal.SIGINT, signal.default_int_handler)

def interrupt():
    while not list(pathlib.Path(out).glob("*/progress.json")):
        time.sleep(0.05)
    sys.modules["ray"].init = lambda: print("started Ray again", flush=True)
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

threading.Thread(target=interrupt, daemon=True).start()
try:
    hs.sweep({"seed": [0, 1, 2]}, market=market, book=book, out=out, steps=400, paths=2000, device="cpu")
except KeyboardInterrupt:
    time.sleep(3)
    print("interrupted", flush=True)
"""


def test_an_interrupted_sweeps_jobs_do_not_start_another_ray(small, tmp_path):
    """That one would have Ray's own settings, and call cloud metadata addresses."""
    command = [sys.executable, "-c", INTERRUPTED_SWEEP, small["market"], small["book"], tmp_path / "sweep"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stdout) == (0, "interrupted\n"), done.stderr
