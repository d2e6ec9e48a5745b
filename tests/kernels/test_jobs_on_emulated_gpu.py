"""`run`, `exposure` and `risk` on the kernels' compiled code, against the CPU."""

import numpy as np
import pytest
import torch

import hiersim_dist as hs
from hiersim_dist.cli import main
from hiersim_dist.cluster import hardware
from hiersim_dist.learning.allocation import whole_shard
from hiersim_dist.learning.backward import Backward
from hiersim_dist.learning.model import from_bytes, to_bytes
from tests import emulated_gpu
from tests.sensitivity import support as risk_support
from tests.support import CPU, ROOT, process_of

pytest.importorskip("numba_cuda", reason="the cuda extra is for Linux")
pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
GPU = torch.device("cuda", 0)
CASES = ["paper", "quoted", "bank"]
PATHS = 256

# Planning is dear, so only these of the market's quotes move. Every credit quote and every trade's share is measured.
QUOTES = {
    "paper": ["currencies.EUR.rate.mean", "currencies.USD.fx.spot", "currencies.GBP.rate.vol"],
    "quoted": ["indices.EUR-EURIBOR-6M.swaps.5Y", "currencies.USD.fx.implied_vols.2Y"],
    "bank": ["currencies.EUR.curve.2Y", "currencies.USD.fx.spot", "currencies.USD.rate.vol"],
}
# The kinds of task that `risk` has, each on a case that must run it.
TASKS = {
    "paper": {"weighed", "Replanned"},
    "quoted": {"weighed", "Restated", "Replanned"},
    "bank": {"weighed", "credits", "through_paths", "through_plans"},
}


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    bank = hs.generate(trades=3000, clients=300, currencies=2, years=3, out=tmp_path_factory.mktemp("bank"))
    return {"paper": {"case": "paper"}, "quoted": {"case": "quoted"}, "bank": bank}


def on_both(work):
    """Returns work(device) on the emulated GPU and on the CPU."""
    with emulated_gpu.installed() as gpu:
        found = work(GPU)
    assert sum(launch.instructions for launch in gpu.records) > 100 * PATHS
    return found, work(CPU)


def assert_same_exposures_and_cva(found, expected, job):
    """A client's exposures must agree to 1e-5 of its largest, and the book's CVA to 1e-5."""
    clients, dates = [client.name for client in job.case.market.clients], np.arange(job.steps + 1.0)
    ours, theirs = (
        np.reshape([table[column] for column in ("mean_mtm", "epe", "ene", "pfe")], (4, len(clients), len(dates)))
        for table in (found.table(clients, dates), expected.table(clients, dates))
    )
    largest = np.abs(theirs).max((0, 2), keepdims=True)
    assert largest.any() and (np.abs(ours - theirs) <= 1e-5 * largest).all()

    ours, theirs = found.summary(clients), expected.summary(clients)
    book = theirs["cva"]["value"]
    assert book > 0 and ours["cva"]["value"] == pytest.approx(book, rel=1e-5)
    # A client that is seldom owed anything has a small CVA, which still carries the rounding of its large values.
    for client, size in zip(clients, largest.flat):
        cva, expected_cva = (summary["cva_by_client"][client]["value"] for summary in (ours, theirs))
        assert cva == pytest.approx(expected_cva, rel=1e-5, abs=1e-6 * size), client


def test_the_banks_steps_have_events(cases):
    case = process_of(**cases["bank"], paths=PATHS, steps=4).job.case
    assert len(case.market.clients) == 300 and case.step_plans[0][0].events


@pytest.mark.parametrize("case", CASES)
def test_exposure_agrees_with_the_cpu(cases, case):
    job = process_of(**cases[case], paths=PATHS + 37, steps=8).job  # the last block of threads is not full
    assert_same_exposures_and_cva(*on_both(lambda device: job.on(device).exposure(range(job.paths))), job)


@pytest.mark.parametrize("case", CASES)
@torch.no_grad()
def test_run_agrees_with_the_cpu(cases, case):
    job = process_of(**cases[case], paths=2 * PATHS, steps=4).job

    def run(device):
        process = job.on(device)
        backward = Backward(process, whole_shard(process))
        saved = {step: to_bytes(backward.learn(step)) for step in range(job.steps, -1, -1)}
        profile = process.profile(lambda step: from_bytes(saved[step], device), torch.arange(64, device=device))
        return backward.sample.statistics(), profile["cva"].cpu()

    (sums, learned), (expected_sums, expected) = on_both(run)
    assert_same_exposures_and_cva(sums, expected_sums, job)
    np.testing.assert_allclose(learned[0], expected[0], rtol=1e-5)
    # Later dates go through a training, which spreads the rounding.
    assert (learned - expected).norm() <= 1e-2 * expected.norm()


@pytest.mark.parametrize("case", CASES)
def test_risk_agrees_with_the_cpu(cases, case, monkeypatch):
    tasks, risk_calls = set(), risk_support.risk_calls

    def noted_calls(*arguments):
        for call in risk_calls(*arguments):
            tasks.add(type(call[2]).__name__ if call[1] == "rerun" else call[1])
            yield call

    monkeypatch.setattr(risk_support, "risk_calls", noted_calls)
    (found, shares, _), (expected, expected_shares, summary) = on_both(
        lambda device: risk_support.risk_of(QUOTES[case], device, **cases[case], paths=PATHS, steps=3)
    )
    assert tasks >= TASKS[case]
    assert set(QUOTES[case]) <= {quote for _, _, quote in expected}

    beyond = {}  # the gaps that exceed a fifth of a standard error
    for key in found.keys() | expected.keys():
        value, stderr = expected.get(key, (0, 0))
        if not (gap := abs(found.get(key, (0, 0))[0] - value)) <= stderr / 5:
            beyond[key] = gap
    book = summary["cva"]["value"]
    if case == "bank":
        # A client's sensitivity that is truly 0 comes out as float32's rounding, and so does its standard error.
        # Such a gap, for a basis point of the quote, must be under 1e-12 of the book's CVA.
        # The book's own sensitivities get no such allowance.
        assert len(beyond) < len(expected) / 500
        beyond = {key: gap for key, gap in beyond.items() if not key[1] or 1e-4 * gap > 1e-12 * book}
    assert not beyond
    assert [row["cva"] for row in shares] == pytest.approx([row["cva"] for row in expected_shares], abs=1e-5 * book)


def test_the_command_learns_validates_and_reports_on_two_gpus_under_ray(tmp_path, monkeypatch):
    log = tmp_path / "launches"
    monkeypatch.setattr(hardware, "gpus", lambda: 2)
    monkeypatch.setenv("RAY_preload_python_modules", "tests.emulated_gpu.worker")
    monkeypatch.setenv("EMULATED_GPU_LOG", str(log))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    size = ["paths=1024", "steps=4", "twin.states=256", "twin.inner=64", "twin.steps=[2]"]
    assert main(["run", "device=cuda", "workers=2", *size, f"out={tmp_path / 'run'}"]) == 0

    run = hs.Run(tmp_path / "run")
    workers = run.summary["workers"]
    assert sorted(worker["device"] for worker in workers) == ["cuda:0", "cuda:1"]
    # The self-check's samples have a few paths, so these launches are the job's: on both ranks, and in the tasks.
    launches = [line.split() for line in log.read_text().splitlines()]
    processes = {int(pid) for pid, _, paths, instructions in launches if int(paths) >= 64 and int(instructions)}
    assert processes > {worker["pid"] for worker in workers}

    expected = process_of(paths=1024, steps=4).exposure(range(1024)).losses[0, 0, -1] / 1024
    assert run.summary["cva"]["value"] == pytest.approx(expected, rel=1e-5)
    (validation,) = run.validation().to_pylist()
    assert validation["error"] < 0.15
    report = (tmp_path / "run" / "report.html").read_text()
    assert f"{run.summary['cva']['value']:,.2f}" in report and "Validated error" in report
