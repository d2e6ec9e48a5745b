"""A cluster whose head has no CPUs, and whose nodes come only after a job has asked for them."""

import re
import shutil
import subprocess

import psutil
import pytest
import yaml

import hiersim_dist as hs
from hiersim_dist.cluster import nodes, resources, runtime
from hiersim_dist.cluster.nodes import Node
from hiersim_dist.commands import sweep
from hiersim_dist.settings import ClusterSettings
from tests.local_cluster import RAY, LocalCluster, wait_until
from tests.support import DATA, HIERSIM, ROOT

slow = pytest.mark.slow


@pytest.fixture
def launched(monkeypatch):
    """As the head of cluster.yaml sees it, with no worker up."""
    monkeypatch.setattr(nodes, "_LAUNCHER_CONFIG", str(ROOT / "cluster.yaml"))
    monkeypatch.setattr(runtime, "is_connected", lambda: True)
    monkeypatch.setattr(nodes, "live", lambda settings: [])


def test_the_launchers_empty_cluster_is_sized_from_what_was_asked(launched):
    def size(**settings):
        plan = resources.layout(ClusterSettings(**settings), paths=10**6)
        return plan.workers, plan.gpu

    compute = yaml.safe_load((ROOT / "conf/compute/cluster.yaml").read_text())
    assert nodes.at_full_size() == [Node(8, 1, 0)] * 16
    assert [size(workers=8), size(**compute), size(), size(device="cpu", workers="all")] == [
        (8, True),
        (16, True),
        (1, True),
        (16, False),
    ]


@pytest.mark.parametrize(("workers", "expected"), [(2, (2, 8)), ("all", (4, 4)), ("auto", (1, 1))])
def test_a_sweep_asks_for_room_for_its_jobs(launched, workers, expected):
    plan, room = sweep._room(sweep._Job(hs.RunSettings(workers=workers), None), jobs=4)
    assert (plan.workers, room) == expected


@pytest.fixture
def cluster():
    empty = LocalCluster()
    try:
        empty.add_node("--include-dashboard=false", cpus=0)
        yield empty
    finally:
        empty.stop()


def demand(cluster):
    """What the autoscaler sees as pending."""
    status = subprocess.run(
        [RAY, "status", f"--address={cluster.address}"], env=cluster.environment, capture_output=True
    )
    return status.stdout.decode().rpartition("Demands")[2]


def on_late_nodes(cluster, tmp_path, *arguments):
    """Runs a command, and adds each of two one-GPU nodes only once the autoscaler would. Returns what it printed."""
    log = tmp_path / "log"
    with open(log, "w") as file:
        command = [HIERSIM, *map(str, arguments), f"address={cluster.address}"]
        driver = psutil.Popen(command, env=cluster.environment, stdout=file, stderr=subprocess.STDOUT)
    cluster.drivers.append(driver)
    for wanted in ("CPU", "GPU"):  # that the nodes have GPUs shows only with the first
        wait_until(lambda wanted=wanted: wanted in demand(cluster) or driver.poll() is not None, 100)
        assert driver.poll() is None, log.read_text()
        cluster.add_node(cpus=1, gpus=1)
    assert driver.wait(300) == 0, log.read_text()
    return log.read_text()


BOTH = {"127.0.0.2", "127.0.0.3"}
SIZE = ["paths=256", "steps=4"]


@pytest.mark.parametrize("command", ["run", "exposure"])
@pytest.mark.slow
def test_a_job_uses_all_the_workers_that_it_asked_for(cluster, small, tmp_path, command):
    files = [f"{role}={path}" for role, path in small.items()]
    text = on_late_nodes(cluster, tmp_path, command, *files, *SIZE, "workers=2", f"out={tmp_path}/out")
    workers = hs.Run(tmp_path / "out").summary["workers"]
    assert {(worker["node"], worker["gpu"]) for worker in workers} == {(node, "0") for node in BOTH}
    assert ("device=auto computes on the CPU" in text) == (workers[0]["device"] == "cpu")  # the GPUs are only declared


@slow
def test_a_validation_uses_all_the_workers_that_it_asked_for(cluster, tmp_path):
    shutil.copytree(DATA / "format-1", tmp_path / "run")
    text = on_late_nodes(cluster, tmp_path, "validate", f"run={tmp_path}/run", "workers=2", "states=16", "inner=8")
    assert set(re.findall(r"validation worker \d: \S+ on ([\d.]+)", text)) == BOTH


@slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_sweep_spreads_over_nodes_that_come_later(cluster, small, tmp_path, workers):
    files = [f"{role}={path}" for role, path in small.items()]
    size = ["paths=256", "steps=60", "twin.states=16", f"workers={workers}"]
    on_late_nodes(cluster, tmp_path, "run", "-m", *files, *size, "seed=0,1", f"out={tmp_path}/out")
    used = [[worker["node"] for worker in hs.Run(tmp_path / f"out/{job}").summary["workers"]] for job in range(2)]
    assert list(map(len, used)) == [workers] * 2 and set(used[0] + used[1]) == BOTH
