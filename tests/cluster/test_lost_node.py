"""A node dies with the only copy of a job's part, or with a worker's sums. This file is also the test's driver."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pytest

from hiersim_dist.cluster import runtime
from hiersim_dist.cores import Stored
from hiersim_dist.progress import Progress
from hiersim_dist.settings import ClusterSettings
from tests.local_cluster import LocalCluster, kill_tree, wait_until

CALLS, SIZE = 12, 50_000  # so many numbers stay in their node's store


@dataclass
class Ones:
    parts: list

    def on(self, device):
        return self.parts[0]


def count(ones, number, folder):
    """From call 8 on, it waits until the test has killed a node."""
    import ray

    Path(folder, f"{number} on {ray.util.get_node_ip_address()}").touch()
    while number >= 8 and not os.path.exists(f"{folder}/killed"):
        time.sleep(0.1)
    time.sleep(0.1)
    return ones * (np.arange(SIZE) == number)


def drive(address, folder):
    settings = ClusterSettings(address=address, device="cpu", workers="auto")
    with runtime.connected(settings):
        from hiersim_dist.cluster.cores import ClusterCores
        from hiersim_dist.cluster.tasks import Tasks

        cores = ClusterCores(settings, Progress(shown=False))
        cores.wait("planning", parts := [cores.call(np.ones, SIZE)])
        print("planned", flush=True)
        input()
        with Tasks(settings, Progress(), lambda: Stored(Ones, (parts,))) as tasks:
            total = tasks.total("test", [(count, number, folder) for number in range(CALLS)])
        print(total[:CALLS].tolist(), total.sum())


@pytest.mark.slow
def test_parts_and_sums_that_are_lost_with_their_nodes_are_made_again(tmp_path):
    cluster = LocalCluster()
    try:
        cluster.add_node(cpus=0)
        planner = cluster.add_node(cpus=1)
        command = [sys.executable, "-m", __name__, cluster.address, str(tmp_path)]
        driver = psutil.Popen(
            command, env=cluster.environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        cluster.drivers.append(driver)
        assert driver.stdout.readline() == "planned\n"
        cluster.add_node(cpus=1)
        last = cluster.add_node(cpus=1)
        kill_tree(planner)  # the lanes take both cores that are left before Ray knows of it
        print(file=driver.stdin, flush=True)
        wait_until(lambda: len(list(tmp_path.glob("[89] on *"))) == 2)
        kept_there = [file.name.split()[0] for file in tmp_path.glob("* on 127.0.0.4")]
        kill_tree(last)
        (tmp_path / "killed").touch()
        assert f"{[1.0] * CALLS} {float(CALLS)}" in driver.communicate(timeout=200)[0].splitlines()
        assert kept_there and all((tmp_path / f"{number} on 127.0.0.3").exists() for number in kept_there)
    finally:
        cluster.stop()


if __name__ == "__main__":
    drive(*sys.argv[1:])
