"""What a job asks of a GPU, counted on the emulated one."""

import statistics

import pytest
import torch

import hiersim_dist as hs
from benchmarks import launches, trades
from benchmarks.device_work import GPU, measured
from hiersim_dist.kernels import launch
from hiersim_dist.pricing import plan_rows
from tests.support import process_of

pytest.importorskip("numba_cuda", reason="the cuda extra is for Linux")
pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")


def test_operations_launches_and_copies_are_each_counted():
    def work():
        paths = torch.tensor([1, 2, 3], device=GPU)
        normals = launch.normals(paths, count=4, step=0, stream=0, seed=0)
        (normals.T @ torch.ones(4, 5).to(GPU))[0].sum().item()

    done = measured(work)
    assert (done.operations, done.launches, done.copies, done.copied_bytes) == (3, 1, 3, 24 + 80 + 4)
    assert done.instructions > 3 * 100


@pytest.fixture(scope="module")
def jobs():
    """The first years are the busiest, as every trade is alive in them."""
    return {case: process_of(case=case, paths=128, steps=12, horizon=1.2).job for case in ("paper", "quoted")}


def test_a_date_of_exposure_makes_few_calls(jobs):
    assert 50 < launches.exposure_calls_a_date(jobs["quoted"]) <= 120


@pytest.mark.parametrize(("case", "most"), [("paper", 400), ("quoted", 1200)])
def test_a_date_of_a_run_makes_few_calls(jobs, case, most):
    calls = launches.run_calls_by_date(jobs[case])
    assert 100 < statistics.mean(calls) <= most
    assert sorted(calls)[-2] <= most  # the first date that is trained takes more steps, from random weights


def test_a_paths_cost_does_not_grow_with_the_trades(tmp_path, monkeypatch):
    few, many = (
        hs.generate(trades=count, clients=40, currencies=2, years=10, out=tmp_path / str(count))
        for count in (1000, 30_000)
    )
    small, large = (trades.path_costs(files, paths=1024) for files in (few, many))
    for job, cost in small.items():
        assert large[job].extra_instructions < 1.5 * cost.extra_instructions, job
        assert large[job].extra_bytes < 1.5 * cost.extra_bytes, job

    # The measure sees it if the flows are valued one by one.
    monkeypatch.setattr(plan_rows, "_SINGLE_FLOWS", 10**9)
    singly = trades.path_costs(many, paths=256)["exposure"]
    assert singly.extra_instructions > 3 * small["exposure"].extra_instructions
