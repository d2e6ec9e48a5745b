"""What a path asks of a GPU for a million swaps, against 10,000 with the same clients, currencies and years.

It is counted on the emulated GPU, over the first half-year step, which has the most flows.
The paths are pseudo-random, since the Sobol points that a path makes once would hide what its step costs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch

import hiersim_dist as hs
from benchmarks.device_work import GPU, counted
from benchmarks.measure import scratch
from hiersim_dist.commands.risk import PreparedRisk
from hiersim_dist.settings import RiskSettings
from tests import emulated_gpu
from tests.gpu_memory import GpuMemory

_ROOM = 1 << 40  # bytes


@dataclass(frozen=True)
class Cost:
    """Of one path: an even share of its block's, and what one more path adds to the block."""

    instructions: float
    extra_instructions: float
    bytes: float  # of the peak of live tensors, beyond the job's own tables
    extra_bytes: float


def _cost(gpu: emulated_gpu.EmulatedGpu, work: Callable[[range], Any], paths: int) -> Cost:
    found = []
    work(range(32))  # makes the tables that a process keeps
    for size in (paths // 2, paths):
        with GpuMemory(_ROOM, _ROOM) as memory, counted(gpu) as done:
            work(range(size))
        found.append((done.instructions, memory.peak))
    (fewer_instructions, fewer_bytes), (instructions, peak) = found
    extra = paths // 2
    return Cost(
        instructions / paths, (instructions - fewer_instructions) / extra, peak / paths, (peak - fewer_bytes) / extra
    )


@torch.no_grad()
def path_costs(files: dict[str, str], paths: int) -> dict[str, Cost]:
    """Returns the costs of `exposure` and of `risk`'s contributions, for a block of so many paths."""
    settings = RiskSettings(**files, paths=paths, pricing_dates=[0.5], sequence="random", risks=["spot"])
    prepared = PreparedRisk.of(settings)
    prepared.moves.curves.clear()  # what is left is each trade's contribution
    job, _ = prepared.planned()
    with emulated_gpu.installed() as gpu:
        process = job.on(GPU)
        return {
            "exposure": _cost(gpu, process.exposure, paths),
            "contributions": _cost(gpu, lambda block: process.weighed((), block), paths),
        }


def main() -> None:
    banks = [
        hs.generate(trades=trades, clients=2000, currencies=10, years=50, out=f"{scratch()}/{trades}-swaps")
        for trades in (10_000, 1_000_000)
    ]
    small, large = (path_costs(files, paths=4096) for files in banks)
    for job, cost in small.items():
        for name, few in vars(cost).items():
            many = getattr(large[job], name)
            print(f"{job}, {name.replace('_', ' ')} of a path: {many / few:.2f}x; {many:,.0f} against {few:,.0f}")
