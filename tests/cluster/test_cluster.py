"""Jobs on two Ray nodes that share nothing but an S3 server, and what happens when they break."""

import json
import os
import random
import re
import shutil
import subprocess
import time
from pathlib import Path

import jsonschema
import numpy as np
import psutil
import pyarrow.parquet as pq
import pytest
import yaml

import hiersim_dist as hs
from hiersim_dist.store import lock
from hiersim_dist.store.folder import Folder
from tests.local_cluster import LocalCluster, kill_tree, wait_until
from tests.local_s3 import CREDENTIALS
from tests.support import HIERSIM, ROOT, SMALL_BOOK, SMALL_MARKET, hiersim, write_case

# So many gradient steps make a date last long enough for a test to kill a process between two of them.
SLOW_DATES = ["training.merge_batches=false", "training.epochs=4"]
SIZE = ["paths=1500", "steps=12", *SLOW_DATES, "twin.steps=[6]", "twin.states=64", "workers=2", "threads=1"]
slow = pytest.mark.slow


def test_the_launcher_file_fits_rays_schema_and_opens_no_port():
    import ray.autoscaler

    config = yaml.safe_load((ROOT / "cluster.yaml").read_text())
    jsonschema.validate(config, json.loads((Path(ray.autoscaler.__file__).parent / "ray-schema.json").read_text()))
    starts = [line for key in ("head", "worker") for line in config[f"{key}_start_ray_commands"] if "ray start" in line]
    assert len(starts) == 2 and all("RAY_AUTH_MODE=token" in line and "0.0.0.0" not in line for line in starts)
    assert config["provider"]["security_group"]["IpPermissions"] == []
    assert "[cuda]" in " ".join(config["setup_commands"])
    # The head launches the workers, and the role that Ray gives it cannot read SSM parameters.
    assert not any("ssm" in kind["node_config"]["ImageId"] for kind in config["available_node_types"].values())


@pytest.fixture(scope="module")
def s3(s3_server):
    """A function from a key to its URI."""
    return s3_server.uri


@pytest.fixture(scope="module")
def cluster():
    """Two nodes of two cores and two declared GPUs each."""
    nodes = LocalCluster(**CREDENTIALS)
    try:
        nodes.add_node(cpus=2, gpus=2)
        nodes.add_node(cpus=2, gpus=2)
        yield nodes
    finally:
        nodes.stop()


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("job")
    shutil.copytree(ROOT / "jobs", folder / "jobs")
    return folder, [f"{role}={path}" for role, path in write_case(folder, SMALL_MARKET, SMALL_BOOK).items()]


@pytest.fixture(scope="module")
def reference(case, tmp_path_factory):
    """The uninterrupted run, on an embedded Ray."""
    out = tmp_path_factory.mktemp("reference")
    done = hiersim("run", *case[1], *SIZE, f"out={out}")
    assert done.returncode == 0, done.stderr
    return hs.Run(out)


def assert_same(run, reference, tolerance=1e-5):
    assert run.summary["cva"] == pytest.approx(reference.summary["cva"], rel=1e-6)
    for name in ("mean", "q01", "q99"):
        expected = reference.profile()[name].to_numpy()
        np.testing.assert_allclose(run.profile()[name], expected, rtol=tolerance, atol=tolerance * expected.max())


@pytest.mark.slow
def test_a_submitted_run_spans_the_nodes_and_needs_no_shared_disk(cluster, case, s3, reference):
    for name in ("market.yaml", "book.csv"):
        Folder(s3("inputs")).write(name, (case[0] / name).read_bytes())
    files = [f"market={s3('inputs/market.yaml')}", f"book={s3('inputs/book.csv')}"]
    done = cluster.submit(case[0], "python", "jobs/run.py", *files, *SIZE, "device=cpu", f"out={s3('run')}")
    assert done.returncode == 0, done.stdout
    run = hs.Run(s3("run"))
    assert {worker["node"] for worker in run.summary["workers"]} == {"127.0.0.1", "127.0.0.2"}
    assert_same(run, reference)


def recipe(title):
    """The commands of one section of docs/cluster.md."""
    section = (ROOT / "docs/cluster.md").read_text().partition(f"## {title}\n")[2].partition("\n## ")[0]
    return [line for block in re.findall(r"(?s)```sh\n(.*?)```", section) for line in block.splitlines() if line]


@slow
def test_the_launchers_recipe_runs_as_far_as_one_machine_allows(cluster, case, s3, tmp_path):
    """The local cluster stands for `ray up` and its tunnel, and a script for the `aws` program."""
    for name in ("hiersim_dist", "jobs"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "cluster.yaml"):
        shutil.copy(ROOT / name, tmp_path)
    script = ["set -e", "aws() { echo ami-0123456789abcdef0; }"]
    for line in recipe("Ray's launcher"):
        line = line.replace(":8265", f":{cluster.dashboard_port}").replace("source .venv/bin/activate", "")
        line = re.sub(r"s3://BUCKET/(\w+)", lambda key: f"'{s3('recipe-' + key[1])}'", line)
        line = re.sub(r"paths=\d+,\d+", "paths=64,128", line.replace("paths=4000000", "paths=256"))
        if "--working-dir" in line:
            size = "states=16 inner=8" if "validate" in line else f"{' '.join(case[1])} steps=2 twin.states=16"
            line += f" {size} workers=1 threads=1 device=cpu"
        script += [line] * (not line.startswith(("ray up", "ray dashboard", "ray down")))
    done = subprocess.run(["bash", "-c", "\n".join(script)], cwd=tmp_path, env=cluster.environment, capture_output=True)
    assert done.returncode == 0, done.stdout.decode() + done.stderr.decode()
    assert list(tmp_path.glob("dist/*.whl")) and "ImageId: &image ami-0123" in (tmp_path / "aws.yaml").read_text()
    assert "nested" in hs.Run(s3("recipe-run")).validation()["method"].to_pylist()
    assert Folder(s3("recipe-sweep")).read_table("sweep.parquet")["status"].to_pylist() == ["done", "done"]
    assert b"right on 2 ranks" in done.stdout and done.stdout.count(b"the same as the driver's") == 2


SLURM = {
    "scontrol": "printf '127.0.0.1\\n127.0.0.2\\n'",
    "srun": '''while [[ $1 == --* ]]; do shift; done
[[ $* == *--head* ]] || export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=1
exec "$@"''',
    "sbatch": '''while [[ $1 == --* ]]; do shift; done
SLURM_JOB_ID=$$ SLURM_JOB_NODELIST=two SLURM_CPUS_PER_TASK=1 SLURM_MEM_PER_NODE=3000 exec "$@"''',
}


@slow
def test_the_slurm_recipe_makes_its_token_and_takes_only_its_share(case, tmp_path):
    """Scripts stand for Slurm's programs, and give the job two nodes of one core."""
    for name, text in SLURM.items():
        (tmp_path / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
        (tmp_path / name).chmod(0o755)
    nodes = LocalCluster()
    environment = {k: v for k, v in nodes.environment.items() if not k.startswith("RAY_AUTH")}
    environment["PATH"] = f"{tmp_path}:{environment['PATH']}"
    (command,) = [line for line in recipe("Slurm") if not line.startswith("source")]
    command += f" {' '.join(case[1])} paths=256 steps=2 twin.states=16 out={tmp_path}/run"
    with open(tmp_path / "log", "w") as log:
        job = psutil.Popen(["bash", "-c", command], cwd=ROOT, env=environment, stdout=log, stderr=log)
    nodes.drivers.append(job)
    try:
        wait_until(lambda: job.poll() is not None or "training" in (tmp_path / "log").read_text())
        family = job.children(recursive=True)
        assert job.wait(200) == 0, (tmp_path / "log").read_text()
        assert not [p for p in psutil.wait_procs(family, timeout=20)[1] if p.status() != psutil.STATUS_ZOMBIE]
    finally:
        nodes.stop()
    workers = hs.Run(tmp_path / "run").summary["workers"]
    assert sorted((worker["node"], worker["threads"]) for worker in workers) == [("127.0.0.1", 1), ("127.0.0.2", 1)]


@slow
def test_a_sweep_over_uris_with_a_secret_writes_and_prints_none_of_it(cluster, case, s3, tmp_path):
    def with_login(key):
        return s3(key).replace("s3://", "s3://test:to/p+SECRET@")

    Folder(s3("private")).write("clients.csv", b"client,hazard,recovery\nA,0.05,0.4\nB,0.05,0.4\n")
    Folder(s3("private")).write("book.csv", SMALL_BOOK.encode())
    market = SMALL_MARKET.partition("clients:")[0] + f"clients: {with_login('private/clients.csv')}\n"
    books = ",".join(with_login(f"private/{name}.csv") for name in ("book", "absent"))
    files = [f"market={write_case(tmp_path, market, '')['market']}", f"book={books}", f"out={tmp_path}/out"]
    done = hiersim(
        "exposure",
        "-m",
        *files,
        "paths=64",
        "steps=2",
        "device=cpu",
        f"address={cluster.address}",
        env=cluster.environment,
    )
    table = pq.read_table(tmp_path / "out/sweep.parquet")
    assert table["status"].to_pylist() == ["done", "failed"] and "s3://bucket/private/absent.csv" in done.stdout
    written = [file.read_bytes() for file in (tmp_path / "out").rglob("*") if file.is_file()]
    assert b"SECRET" not in b"".join([*written, (done.stdout + done.stderr + str(table.to_pylist())).encode()])


@slow
def test_a_submitted_job_does_not_write_to_rays_own_folder(cluster, case):
    done = cluster.submit(case[0], "python", "jobs/run.py", "out=results")
    assert done.returncode != 0 and "which Ray deletes" in done.stdout


@slow
def test_a_submitted_sweep_runs_side_by_side_on_gpus_of_its_own(cluster, case, reference, tmp_path):
    files = ["market=market.yaml", "book=book.csv"]
    done = cluster.submit(case[0], "python", "jobs/sweep.py", *files, *SIZE[:-2], "seed=0,1", f"out={tmp_path}")
    assert done.returncode == 0, done.stdout
    runs = [hs.Run(tmp_path / str(job)) for job in range(2)]
    assert len({(worker["node"], worker["gpu"]) for run in runs for worker in run.summary["workers"]}) == 4
    assert all(error > 0 for error in pq.read_table(tmp_path / "sweep.parquet")["error"].to_pylist())
    assert_same(runs[0], reference)


def test_two_jobs_cannot_hold_one_s3_folder_and_a_dead_ones_lease_lapses(s3, monkeypatch):
    monkeypatch.setattr(lock, "LAPSE_SECONDS", 3.0)
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.5)
    with (
        lock.locked(Folder(s3("held"))),
        pytest.raises(hs.InputError, match="another job"),
        lock.locked(Folder(s3("held"))),
    ):
        pass
    folder = Folder(s3("held"))
    folder.write(".lease-of-a-dead-job", b"")
    with lock.locked(folder):
        assert not folder.has(".lease-of-a-dead-job")


class Job:
    """A driver whose progress the test can follow. It notes each checkpoint, to show that none is made twice."""

    def __init__(self, cluster, case, out, *more):
        self.out, self.log = out, out.with_suffix(f".{time.monotonic_ns()}.log")
        command = [HIERSIM, "run", *case[1], *SIZE, "device=cpu", f"address={cluster.address}", f"out={out}", *more]
        with open(self.log, "w") as file:
            self.driver = psutil.Popen(command, env=cluster.environment, stdout=file, stderr=subprocess.STDOUT)
        cluster.drivers.append(self.driver)

    def says(self, pattern):
        found = wait_until(lambda: re.findall(pattern, self.log.read_text()) or self.driver.poll() is not None)
        assert found is not True, self.log.read_text()
        return found

    def finished_dates(self):
        progress = self.out / "progress.json"
        first = json.loads(progress.read_text())["step"] if progress.exists() else 13
        return {step: (self.out / f"models/step-{step:05}.safetensors").stat().st_mtime_ns for step in range(first, 13)}

    def result(self):
        assert self.driver.wait(300) == 0, self.log.read_text()
        return hs.Run(self.out)


def running_tasks(cluster):
    found = []
    for process in (child for node in cluster.nodes if node.poll() is None for child in node.children(recursive=True)):
        try:
            found += [process] if "ray::run_task" in " ".join(process.cmdline()) else []
        except psutil.Error:
            continue
    return found


@pytest.mark.parametrize(
    "phase", [pytest.param("simulation", marks=slow), "training", pytest.param("validation", marks=slow)]
)
def test_a_killed_worker_changes_nothing(cluster, case, reference, tmp_path, phase):
    job = Job(cluster, case, tmp_path / "run")
    victim = int(job.says(r"worker 1: .* pid (\d+)")[0])
    if phase != "simulation":
        wait_until(lambda: len(job.finished_dates()) >= 5)
    if phase == "validation":
        victim = wait_until(lambda: running_tasks(cluster))[0].pid
    before = job.finished_dates()
    os.kill(victim, 9)
    run = job.result()
    assert run.summary["restarts"] == (phase != "validation") and before.items() <= job.finished_dates().items()
    assert_same(run, reference)
    assert run.validation()["error"].to_pylist() == pytest.approx(reference.validation()["error"].to_pylist(), rel=1e-3)


@slow
def test_retries_are_bounded(cluster, case, tmp_path):
    job = Job(cluster, case, tmp_path / "run", "retries=0")
    os.kill(int(job.says(r"worker 0: .* pid (\d+)")[0]), 9)
    assert job.driver.wait(60) == 1 and "all 0 retries are used: worker 0 was lost" in job.log.read_text()


def test_a_killed_driver_resumes_on_another_number_of_workers(cluster, case, reference, tmp_path):
    job = Job(cluster, case, tmp_path / "run")
    wait_until(lambda: len(job.finished_dates()) >= 6)
    job.driver.kill()
    job.driver.wait()
    before = job.finished_dates()
    run = Job(cluster, case, tmp_path / "run", "resume=true", "workers=1").result()
    assert run.summary["resumed_at_step"] == min(before) and before.items() <= job.finished_dates().items()
    assert_same(run, reference, tolerance=1e-3)  # sums run in another order


@slow
@pytest.mark.parametrize("seed", range(2))
def test_a_driver_killed_again_and_again_resumes(cluster, case, reference, tmp_path, seed):
    """Ten seeded moments a run: a delay after so many dates are finished, from the start-up to the report."""
    generator, kept = random.Random(seed), {}
    for dates in [0, 0, *sorted(generator.sample(range(1, 13), 6)), 13, 13]:
        job = Job(cluster, case, tmp_path / "run", "resume=true")
        wait_until(lambda job=job, dates=dates: len(job.finished_dates()) >= dates)
        time.sleep(generator.uniform(0, 8 if dates in (0, 13) else 0.1))
        kill_tree(job.driver)
        assert kept.items() <= job.finished_dates().items()
        kept = job.finished_dates()
    assert_same(Job(cluster, case, tmp_path / "run", "resume=true").result(), reference)
    assert kept == job.finished_dates()


@slow
def test_a_killed_node_changes_nothing(cluster, case, reference, tmp_path):
    """Last, since it leaves the cluster one node."""
    job = Job(cluster, case, tmp_path / "run")
    assert job.says(r"worker \d: cpu on 127.0.0.2")
    wait_until(lambda: len(job.finished_dates()) >= 5)
    before = job.finished_dates()
    kill_tree(cluster.nodes[1])
    run = job.result()
    assert run.summary["restarts"] >= 1 and {worker["node"] for worker in run.summary["workers"]} == {"127.0.0.1"}
    assert before.items() <= job.finished_dates().items()
    assert_same(run, reference)
