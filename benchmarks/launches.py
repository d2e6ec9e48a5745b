"""How often a date speaks to a GPU: its torch operations, kernel launches and copies, on the emulated one."""

import statistics

import torch

from benchmarks.device_work import GPU, counted
from benchmarks.measure import process_of
from hiersim_dist.learning.allocation import whole_shard
from hiersim_dist.learning.backward import Backward
from hiersim_dist.learning.interface import Job
from hiersim_dist.learning.model import to_bytes
from hiersim_dist.xva.job import XvaJob
from tests import emulated_gpu


@torch.no_grad()
def exposure_calls_a_date(job: XvaJob) -> float:
    """Returns the mean over the dates, with what a block of paths needs once."""
    with emulated_gpu.installed() as gpu:
        process = job.on(GPU)
        process.exposure(range(32))  # makes what a process keeps
        with counted(gpu) as work:
            process.exposure(range(job.paths))
    return work.calls / job.steps


@torch.no_grad()
def run_calls_by_date(job: Job) -> list[float]:
    """Returns each date's calls for its labels, its training and its checkpoint, and its share of the simulation."""
    with emulated_gpu.installed() as gpu:
        process, found = job.on(GPU), []
        with counted(gpu) as simulation:
            backward = Backward(process, whole_shard(process))
        for step in range(job.steps, -1, -1):
            with counted(gpu) as work:
                to_bytes(backward.learn(step))
            found.append(work.calls + simulation.calls / job.steps)
    return found


def operations_a_date(job: Job) -> float:
    return statistics.mean(run_calls_by_date(job))


def main() -> None:
    for case in ("paper", "quoted"):
        job = process_of(case=case, paths=256).job
        print(f"exposure on {case}: {exposure_calls_a_date(job):.0f} a date")
        calls = run_calls_by_date(job)
        *_, second, most = sorted(calls)  # the first date that is trained takes more steps, from random weights
        print(f"run on {case}: {statistics.mean(calls):.0f} a date; {most:.0f} once, and else at most {second:.0f}")
