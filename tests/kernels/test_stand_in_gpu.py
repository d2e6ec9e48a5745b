"""The GPU's code path on the stand-in: every learner and metric in this process, and every command through Ray."""

import numpy as np
import psutil
import pyarrow as pa
import pytest
import ray
import torch

import hiersim_dist as hs
from benchmarks.launches import operations_a_date
from examples.outages import Outages
from hiersim_dist.cluster import device, hardware, runtime
from hiersim_dist.cluster.reservation import Reservation
from hiersim_dist.cluster.tasks import Tasks
from hiersim_dist.custom.job import ProblemJob
from hiersim_dist.learning.allocation import whole_shard
from hiersim_dist.learning.backward import Backward
from hiersim_dist.learning.model import from_bytes, to_bytes
from hiersim_dist.progress import Progress
from hiersim_dist.sensitivity import work
from hiersim_dist.settings import ClusterSettings
from hiersim_dist.validation.samples import Request
from tests import stand_in_gpu
from tests.custom.test_problem import GaussianLoss
from tests.local_cluster import wait_until
from tests.sensitivity.support import risk_of
from tests.support import BANK_MARKET, CPU, DATA, HEADER, ROOT, process_of, write_case

pytest.importorskip("numba_cuda", reason="the cuda extra is for Linux")
GPU = torch.device("cuda", 0)
# Every part of the engine: two sets of one client, margin periods within a step and beyond one, and options.
MARKET = f"""{BANK_MARKET}netting_sets:
  Near: {{client: A, threshold: 2000, margin_period: 10D}}
  Far: {{client: B, threshold: 9000, margin_period: 1Y}}
"""
BOOK = f"""{HEADER},strike,option,netting_set
T1,swap,A,EUR,1000000,pay,0,3,0.5,par,,,Near
T2,swap,A,USD,500000,receive,0,3,0.25,0.035,,,
T3,swap,B,USD,2000000,pay,0.3,2.7,0.6,0.03,,,Far
T4,fx_option,B,USD,300000,buy,,2,,,0.9,call,
"""
SIZE = {"paths": 256, "steps": 4, "training": {"batches": 2, "epochs": 2}}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return write_case(tmp_path_factory.mktemp("case"), MARKET, BOOK)


def profile_of(job, models, where):
    """From saved models, as a task has them."""
    process = job.on(where)
    loaded = {step: from_bytes(saved, where) for step, saved in models.items()}
    for method in ("twin", "nested"):
        samples = process.validate(loaded.get, Request(method, 1, range(16), 8, 0))
        assert all(np.isfinite(each.labels).all() for each in samples.values())
    profile = process.profile(loaded.get, torch.arange(64, device=where))
    assert {values.device for values in profile.values()} == {where}
    return {metric: values.cpu() for metric, values in profile.items()}


def trained(job, where):
    process = job.on(where)
    backward = Backward(process, whole_shard(process))
    return {step: to_bytes(backward.learn(step)) for step in range(job.steps, -1, -1)}


@torch.no_grad()
def assert_as_on_the_cpu(job):
    with stand_in_gpu.installed() as gpu:
        before, models = gpu.launches, trained(job, GPU)
        found = profile_of(job, models, GPU)
        assert gpu.launches > before
    for metric, values in profile_of(job, models, CPU).items():
        assert (found[metric] - values).norm() <= 1e-3 * values.norm(), metric
    # A quantile's loss has kinks, at which rounding sends two trainings apart. A mean's training must agree too.
    expected = profile_of(job, trained(job, CPU), CPU)
    for metric in set(expected) - {"var", "ec", "kva"} if "quantile" not in expected else []:
        assert (found[metric] - expected[metric]).norm() <= 1e-2 * expected[metric].norm(), metric


@pytest.mark.parametrize(
    "settings",
    [
        {"metrics": ["kva", "dva"], "draws": 16},
        {"sampling": "iid", "labels": "intensity", "draws": 16},
        {"learner": "paper", "metrics": ["kva"], "draws": 16, "mirror": True},
        {"learner": "linear", "draws": 8},
        {"views": 0, "sequence": "random"},
        {"metrics": ["fva", "dva"], "draws": 16, "default_time": "next_date"},
    ],
    ids=str,
)
def test_every_learner_and_metric_gives_the_cpus_values(files, settings):
    assert_as_on_the_cpu(process_of(**files, **SIZE, **settings).job)


@pytest.mark.filterwarnings("ignore")
def test_many_flows_in_a_step_give_the_cpus_values(tmp_path):
    bank = hs.generate(trades=400, clients=3, currencies=2, years=3, out=tmp_path)
    job = process_of(**bank, **SIZE).job
    assert job.case.step_plans[0][0].events
    assert_as_on_the_cpu(job)


@pytest.mark.filterwarnings("ignore")
def test_every_product_and_a_minimum_transfer_give_the_cpus_values():
    assert_as_on_the_cpu(process_of(case="quoted", **SIZE).job)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", ["within_step", "next_date", "events"])
def test_risk_gives_the_cpus_values(files, tmp_path, monkeypatch, case):
    settings = files | {"default_time": case, "only": ["currencies.EUR.rate.mean", "currencies.USD.fx.vol"]}
    if case == "events":
        settings = hs.generate(trades=400, clients=40, currencies=2, years=3, out=tmp_path)
        settings["only"] = ["currencies.USD.curve.2Y", "currencies.USD.rate.vol"]
        monkeypatch.setattr(work, "RERUN_TRADES", 0)
    with stand_in_gpu.installed() as gpu:
        before, (found, shares, _) = gpu.launches, risk_of(**settings, paths=256, steps=3, where=GPU)
        assert gpu.launches > before
    expected, rows, summary = risk_of(**settings, paths=256, steps=3)
    whole = 1e-4 * summary["cva"]["value"]
    assert [row["cva"] for row in shares] == pytest.approx([row["cva"] for row in rows], rel=1e-3, abs=whole)
    for key, own in expected.items():
        assert found.get(key, (0, 0)) == pytest.approx(own, rel=1e-2, abs=10 * whole), key


@pytest.mark.slow
def test_a_date_launches_under_half_of_what_the_plain_network_does():
    ours, plain = (operations_a_date(process_of(paths=256, steps=6, views=views).job) for views in (None, 0))
    assert 100 < ours < plain / 2


@pytest.mark.parametrize("problem", [Outages(), GaussianLoss()], ids=["mean", "shortfall"])
def test_a_users_problem_gives_the_cpus_values(problem):
    assert_as_on_the_cpu(ProblemJob(problem, hs.LearnSettings(paths=256, draws=8, training=SIZE["training"])))


@pytest.mark.parametrize(
    ("holder", "name"), [("engine", "_owner"), ("simulator", "_hazard_drift"), ("simulator", "_drift")]
)
def test_a_tensor_planted_on_the_cpu_fails(files, holder, name):
    job = process_of(**files, **SIZE).job
    with stand_in_gpu.installed():
        process = job.on(GPU)
        owner = process.engine if holder == "engine" else process.engine.simulator
        table = getattr(owner, name)
        setattr(owner, name, [each.cpu() for each in table] if isinstance(table, list) else table.cpu())
        with pytest.raises((RuntimeError, TypeError), match="same device|not on the GPU"):
            Backward(process, whole_shard(process)).learn(job.steps)


@pytest.mark.parametrize(
    "mistake",
    [
        lambda x: x.numpy(),
        lambda x: np.asarray(x),
        lambda x: torch.ones(3)[x.long()],
        lambda x: torch.stack([x.sum(), torch.tensor(1.0)]),
        lambda x: torch.tensor(1.0).add_(x.sum()),
        lambda x: x.normal_(generator=torch.Generator()),
        lambda x: x.long() @ x.long(),
        lambda x: torch.nn.Parameter(x)[1:] + torch.ones(2),
        lambda x: x.to("cuda:1"),
    ],
)
def test_the_stand_in_refuses_what_cuda_refuses(mistake):
    with stand_in_gpu.installed(), pytest.raises((RuntimeError, TypeError)):
        mistake(torch.ones(3, device=GPU))


def test_a_gpu_that_is_too_old_is_named_with_the_build_that_it_needs(monkeypatch):
    with stand_in_gpu.installed() as gpu:
        assert device.open_device("auto", 0) == device.Opened(GPU)
        monkeypatch.setattr(gpu, "capability", (7, 0))
        opened = device.open_device("auto", 0)
        assert opened.device == CPU and "sm_70" in opened.warning and "cuda12" in opened.warning
        with pytest.raises(hs.HiersimError, match="device=cuda on .*CUDA 12.6"):
            device.open_device("cuda", 0)


def used_and_reserved(where):
    return stand_in_gpu.visible()[where.index], str(ray.get_gpu_ids()[0])


class TestCommands:
    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def two_gpus(cls):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(hardware, "gpus", lambda: 2)
            patch.setenv("RAY_preload_python_modules", "tests.stand_in_worker")
            patch.setenv("PYTHONPATH", str(ROOT))
            patch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
            with runtime.connected(ClusterSettings(device="cuda", workers=2)):
                yield

    ON_ONE = {"device": "cuda", "workers": 1}

    def test_run_on_two_ranks_then_validate_predict_and_report(self, files, tmp_path):
        run = hs.run(
            **files, **SIZE, metrics=["kva"], draws=16, twin={"states": 16, "steps": [2]}, out=tmp_path / "run"
        )
        workers = run.summary["workers"]
        assert [(worker["device"], worker["gpu"]) for worker in workers] in (
            [("cuda:0", "0"), ("cuda:1", "1")],
            [("cuda:1", "1"), ("cuda:0", "0")],
        )
        process = process_of(**files, **SIZE)
        assert run.summary["cva"]["value"] == pytest.approx(
            process.exposure(range(256)).losses[0, 0, -1] / 256, rel=1e-5
        )
        assert len(hs.validate(run=run.location, method="nested", steps=[1], states=16, inner=8, **self.ON_ONE)) == 4
        states = hs.Run(DATA / "format-1").folder.read_table("predictions.parquet").slice(0, 1).to_pydict()
        states |= {"step": [0], "collateral.Near": [0.0], "collateral.Far": [0.0], "defaulted.A": [False]}
        states |= {"defaulted.B": [False]}
        (today,) = hs.predict(run=run.location, states=pa.table(states))["cva"].to_pylist()
        assert today == pytest.approx(run.summary["cva"]["value"], rel=1e-5) and hs.write_report(run.location)

    @pytest.mark.slow
    def test_exposure_leaves_no_process_on_its_gpu(self, files, tmp_path):
        (worker,) = hs.exposure(**files, paths=256, steps=4, out=tmp_path, **self.ON_ONE).summary["workers"]
        assert worker["device"] == "cuda:0"
        wait_until(lambda: not psutil.pid_exists(worker["pid"]), 20)

    @pytest.mark.slow
    def test_learn_with_a_pilot(self, tmp_path):
        run = hs.learn(Outages(), paths=256, draws="auto", twin={"states": 16}, out=tmp_path, **self.ON_ONE)
        assert run.summary["workers"][0]["device"] == "cuda:0" and run.summary["value"]["value"] > 0

    @pytest.mark.parametrize(
        "settings",
        [
            {"name": "allocation", "paths": 2048, "dates": 1, "training": {"batches": 4, "epochs": 2}},
            {"name": "relevance", "samples": 12, "fits": 1},
            {"name": "call", "twin": {"states": 16, "inner": 8}},
            {"name": "grid", "grid_paths": [256], "grid_draws": [8]},
        ],
        ids=lambda settings: settings["name"],
    )
    @pytest.mark.slow
    def test_study(self, small, tmp_path, settings):
        assert hs.study(**small, **SIZE | {"steps": 2} | settings, out=tmp_path / "out", **self.ON_ONE).finding

    @pytest.mark.slow
    def test_doctor(self):
        rows = hs.doctor(device="cuda").to_pylist()
        assert {row["status"] for row in rows} == {"ok"}
        assert sum("on the stand-in" in row["detail"] for row in rows) == 2
        assert "right on 2 ranks, on cuda" in [row["detail"] for row in rows]

    @pytest.mark.slow
    def test_a_task_computes_on_the_gpu_that_it_reserved(self):
        """The second job gets the other GPU while the first one's process is idle."""
        settings, quiet = ClusterSettings(**self.ON_ONE), Progress(shown=False)
        with Tasks(settings, quiet) as first, Tasks(settings, quiet) as second:
            found = [tasks.gather("test", [(used_and_reserved,)])[0] for tasks in (first, second, first, second)]
        assert sorted(found) == [("0", "0"), ("0", "0"), ("1", "1"), ("1", "1")]

    def test_a_task_that_waits_for_a_held_gpu_says_so_and_gives_up(self, files, tmp_path, capsys):
        held = Reservation({"GPU": 1}, 2)
        try:
            assert held.is_granted(timeout=30)
            with pytest.raises(hs.HiersimError, match=r"after 5 s .* 1 GPU \(it has 2, 0 free\)"):
                hs.exposure(**files, steps=4, wait=5, progress=True, out=tmp_path, **self.ON_ONE)
        finally:
            held.release()
        assert "waiting up to 5 s for 1 CPU" in capsys.readouterr().err
