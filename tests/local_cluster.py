"""A real Ray cluster of several nodes on this machine's loopback, with token authentication."""

import contextlib
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from hiersim_dist.cluster.embedded import QUIET

RAY = str(Path(sys.executable).parent / "ray")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def kill_tree(process):
    family = []
    with contextlib.suppress(psutil.NoSuchProcess):
        family = [process, *process.children(recursive=True)]
    for member in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()
    psutil.wait_procs(family, timeout=2)


class LocalCluster:
    def __init__(self, **environment):
        self.home = Path(tempfile.mkdtemp(prefix="hs-"))  # short, as it holds Unix sockets
        (self.home / "ray_bootstrap_config.yaml").write_text("{}")  # with this, Ray asks no cloud where it is
        self.environment = os.environ | QUIET | environment
        self.environment |= {
            "HOME": str(self.home),
            "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "RAY_TMPDIR": str(self.home),
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN": secrets.token_hex(16),
            "RAY_health_check_period_ms": "1000",
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        self.address, self.dashboard_port, self.nodes = f"127.0.0.1:{free_port()}", free_port(), []
        self.drivers = []  # of jobs that a failing test would leave running

    def add_node(self, *more_options, cpus, gpus=0):
        number = len(self.nodes)
        options = [f"--num-cpus={cpus}", f"--num-gpus={gpus}", f"--node-ip-address=127.0.0.{number + 1}", "--block"]
        options += ["--object-store-memory=200000000", f"--dashboard-agent-listen-port={free_port()}"]
        options += [f"--min-worker-port={20000 + 500 * number}", f"--max-worker-port={20499 + 500 * number}"]
        environment = self.environment
        if number:
            options.append(f"--address={self.address}")
            environment = environment | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}
        else:
            options += ["--head", f"--port={self.address.partition(':')[2]}", f"--dashboard-port={self.dashboard_port}"]
        log = self.home / f"node-{number}.log"
        with open(log, "w") as file:
            node = psutil.Popen(
                [RAY, "start", *options, *more_options],
                env=environment | {"PYTHONUNBUFFERED": "1"},
                stdout=file,
                stderr=file,
            )
        self.nodes.append(node)
        wait_until(lambda: "Ray runtime started" in log.read_text() or node.poll() is not None)
        assert node.poll() is None, log.read_text()
        return node

    def submit(self, folder, *command):
        submit = [RAY, "job", "submit", f"--address=http://127.0.0.1:{self.dashboard_port}", "--working-dir", ".", "--"]
        return subprocess.run(
            [*submit, *command], cwd=folder, env=self.environment, capture_output=True, text=True, timeout=400
        )

    def stop(self):
        for process in [*self.drivers, *reversed(self.nodes)]:
            kill_tree(process)
        shutil.rmtree(self.home, ignore_errors=True)
