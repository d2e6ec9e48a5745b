"""The default learner on two Gloo ranks: how often they meet, and that they learn what one rank does."""

import os
import sys
from pathlib import Path

import pytest
import torch
import torch.distributed as dist

from hiersim_dist.cluster.worker import Seat, Worker
from hiersim_dist.learning.backward import Backward
from tests.support import process_of, scene_at, shard_of

STEPS, LAST_LEARNED = 8, 4
RUNS = {
    "linear": {"case": "paper"},
    "with options": {"case": "quoted"},
    "unmerged": {"case": "paper", "training": {"merge_batches": False, "epochs": 2}},
}


def trained(settings, rank=0, ranks=1):
    """Returns the collectives of the last date that is learned, its gradient steps, and its values on a few states."""
    process = process_of(**settings, paths=2048, steps=STEPS)
    backward = Backward(process, shard_of(process, rank, ranks))
    for step in range(STEPS, LAST_LEARNED, -1):
        backward.learn(step)
    # The process group numbers every collective, those that DDP starts from C++ too.
    count = dist.group.WORLD._get_sequence_number_for_group if ranks > 1 else lambda: 0
    before = count()
    models = backward.learn(LAST_LEARNED)
    values = process.client_values(models, scene_at(process, 64, LAST_LEARNED, ahead=True))
    return {"collectives": count() - before, "steps": backward.learners["cva"].steps_taken, "values": values}


def as_a_rank(rank, folder):
    """Joins the other rank as a worker that is pinned to its cores does, but with no Ray."""
    torch.set_num_threads(1)
    worker, is_linux = Worker(), sys.platform == "linux"
    worker._seat = Seat(rank, 2, 1, "cpu", [], sorted(os.sched_getaffinity(0)) if is_linux else None)
    worker.join(str(folder), on_gpu=False)
    found = {name: trained(settings, rank, 2) for name, settings in RUNS.items()}
    if is_linux:
        threads = Path("/proc/self/task").iterdir()
        gloo = [int(thread.name) for thread in threads if "gloo" in (thread / "comm").read_text()]
        found["policies"] = {"own": os.sched_getscheduler(0), "gloo": [os.sched_getscheduler(each) for each in gloo]}
    torch.save(found, folder / f"{rank}.pt")


@pytest.fixture(scope="module")
def by_rank(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GLOO_SOCKET_IFNAME", "lo" if sys.platform == "linux" else "lo0")
        torch.multiprocessing.spawn(as_a_rank, (folder,), nprocs=2)
    return [torch.load(folder / f"{rank}.pt") for rank in range(2)]


@pytest.mark.parametrize(("run", "steps"), [("linear", 4), ("with options", 16), ("unmerged", 64)])
def test_a_date_takes_an_all_reduce_for_each_step_and_four_more(by_rank, run, steps):
    for found in by_rank:
        assert (found[run]["steps"], found[run]["collectives"]) == (steps, steps + 4)


@pytest.mark.parametrize("run", ["linear", "with options"])
def test_two_ranks_learn_what_one_does(by_rank, run):
    first, second = (found[run]["values"] for found in by_rank)
    alone = trained(RUNS[run])["values"]
    assert torch.equal(first, second)
    assert ((first - alone).norm(dim=1) <= 1e-4 * alone.norm(dim=1)).all()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux pins a worker")
def test_gloos_threads_do_not_interrupt_a_pinned_worker(by_rank):
    policies = by_rank[0]["policies"]
    assert set(policies["gloo"]) == {os.SCHED_BATCH}
    assert policies["own"] == os.sched_getscheduler(0)
