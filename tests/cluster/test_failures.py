"""Which failures are retried, what their messages say, and what `doctor` finds."""

import os

import pytest
import ray
import torch

import hiersim_dist as hs
from examples.outages import Outages
from hiersim_dist.cli import main
from hiersim_dist.cluster import diagnosis, hardware
from hiersim_dist.cluster.failures import WorkerLostError, explained
from hiersim_dist.cluster.tasks import Tasks
from hiersim_dist.kernels import launch
from hiersim_dist.progress import Progress
from hiersim_dist.settings import ClusterSettings

pytestmark = pytest.mark.usefixtures("ray_running")


def raised(cause):
    return ray.exceptions.RayTaskError("learn", f"Traceback\n{type(cause).__name__}: {cause}", cause)


@pytest.mark.parametrize(
    ("error", "is_retried", "words"),
    [
        (ray.exceptions.WorkerCrashedError(), True, "was lost"),
        (raised(RuntimeError("[gloo/transport/tcp/pair.cc:547] Connection closed by peer")), True, "closed by peer"),
        (raised(RuntimeError("NCCL error: remote process exited or there was a network error")), True, "remote"),
        (raised(RuntimeError("NCCL error: invalid usage. Duplicate GPU detected")), False, "Duplicate GPU"),
        (raised(RuntimeError("NCCL error: unhandled cuda error. Cuda failure 2 'out of memory'")), False, "ran out"),
        (raised(torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")), False, "2.00 GiB"),
        (ray.exceptions.OutOfMemoryError("killed due to the node running low on memory"), False, "ran out"),
        (raised(ValueError("shapes differ")), False, "shapes differ"),
    ],
)
def test_only_a_death_is_retried_and_the_cause_is_kept(error, is_retried, words):
    found = explained(error, "worker 3")
    assert isinstance(found, WorkerLostError) == is_retried
    assert all(text in str(found) for text in ("worker 3", words, "/logs"))


class Greedy(Outages):
    def outer(self, step, y, random):
        return torch.empty(1 << 60) if y.shape[1] > 5 else y  # the driver tries it on five paths


def test_a_worker_out_of_memory_is_not_retried(tmp_path, capsys):
    with pytest.raises(hs.HiersimError, match=r"(?s)worker 0 ran out of memory.*lower paths.*allocate.*Logs are in"):
        hs.learn(Greedy(), paths=64, workers=1, progress=True, out=tmp_path)
    assert "retry" not in capsys.readouterr().err


def die_once(device, marker):
    if not os.path.exists(marker):
        open(marker, "w").close()
        os._exit(1)
    return "again"


def test_a_task_whose_process_dies_is_repeated_as_often_as_allowed(tmp_path):
    with Tasks(ClusterSettings(device="cpu", retries=1), Progress(shown=False)) as tasks:
        assert tasks.gather("test", [(die_once, tmp_path / "a")]) == ["again"]
    with (
        Tasks(ClusterSettings(device="cpu", retries=0), Progress(shown=False)) as tasks,
        pytest.raises(hs.HiersimError, match="(?s)all 0 retries are used: a test task was lost.*Logs are in"),
    ):
        tasks.gather("test", [(die_once, tmp_path / "b")])


def statuses(**options):
    return {finding.check: (finding.status, finding.detail) for finding in diagnosis.examine("auto", **options)}


def test_doctor_finds_planted_faults_and_says_what_to_do(monkeypatch):
    monkeypatch.setattr(hardware, "has_nvidia_card", lambda: False)
    monkeypatch.setattr(hardware, "gpus", lambda: 0)
    assert {status for status, _ in statuses(needs_gpu=False).values()} == {"ok"}
    assert statuses(needs_gpu=True)["driver"] == ("failed", "no GPU is visible; check nvidia-smi, or set device=cpu")
    monkeypatch.setattr(hardware, "memory", lambda: 2.0**29)
    monkeypatch.setattr(launch, "atoms", lambda atoms=launch.atoms, **given: 1.001 * atoms(**given))
    monkeypatch.setattr(hardware, "gpus", lambda: 1)
    monkeypatch.setattr(hardware, "driver_version", lambda: (12, 4))
    monkeypatch.setattr(torch.version, "cuda", "13.0")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    found = statuses(needs_gpu=False)
    assert found["memory"][0] == found["kernels"][0] == "failed" and "delete" in found["kernels"][1]
    assert found["driver"][0] == "warning" and "supports 12.4; update the driver" in found["driver"][1]


def test_doctors_status_is_that_of_the_run_it_checks_for(capsys, monkeypatch):
    monkeypatch.setattr(diagnosis, "versions", lambda ours=diagnosis.versions: ours() | {"numba": "0.1"})
    assert main(["doctor", "device=cuda"]) == 1
    text = capsys.readouterr().out
    assert "no node has room" in text and "and not 0.1; install the driver's hiersim" in text
