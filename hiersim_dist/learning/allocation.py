"""The ingredients of the paper's Proposition 1, measured on any job. They assume iid draws."""

from __future__ import annotations

import functools
import time
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from hiersim_dist.learning.backward import Backward
from hiersim_dist.learning.descent import Descent
from hiersim_dist.learning.rows import Rows, Shard

if TYPE_CHECKING:
    from hiersim_dist.learning.interface import Process
    from hiersim_dist.learning.learner import Learner

_WATCH_EVERY = 16  # gradient steps


def split_variance(losses: Tensor) -> tuple[float, float]:
    """(Q, R) from point-wise losses [path, draw].

    R is the covariance of two draws on one path, here averaged over every pair, and Q the rest of the variance.
    """
    losses = losses.double()
    within = losses.var(1).mean()
    return float(within), float(losses.mean(1).var() - within / losses.shape[1])


def whole_shard(process: Process) -> Shard:
    return Shard.of(paths=process.job.paths, batches=process.job.batches, rank=0, ranks=1, device=process.device)


def _watch(descent: Descent, batches: list[Rows], *, learner: Learner, draws: int, found: list[Any]) -> None:
    if len(found) * _WATCH_EVERY < learner.steps_taken:
        values = (descent.network.values(descent.flat, batch.features, None) for batch in batches)
        losses = torch.cat([learner.loss(value, batch.labels)[0] for value, batch in zip(values, batches)])
        found.append((learner.steps_taken, *split_variance(losses.view(-1, draws))))


def variance_parts(process: Process, steps: list[int]) -> list[dict[str, float]]:
    """Q and R along the training of these dates, in units of the standardised labels."""
    learner, shard, table = process.plain_learner(), whole_shard(process), []
    for step, rows in process.plain_rows(shard, steps):
        found: list[Any] = []
        learner.watch = functools.partial(_watch, learner=learner, draws=process.job.draws, found=found)
        learner.fit(rows, batches=shard.batches)
        table += [{"step": step, "iteration": iteration, "q": q, "r": r} for iteration, q, r in found]
    return table


def timed_run(process: Process, steps: list[int]) -> dict[str, float]:
    """Seconds of simulation, and of a whole run going by the training of these dates. The faster of two."""

    def now() -> float:
        if process.device.type == "cuda":
            torch.cuda.synchronize(process.device)
        return time.perf_counter()

    def once() -> tuple[float, float]:
        start = now()
        backward = Backward(process, whole_shard(process))
        simulated, trained = now(), 0.0
        target, learner = next(iter(backward.learners.items()))
        later: dict[str, Any] = {}
        for step in range(process.job.steps, min(steps) - 1, -1):
            begun = now()
            rows = backward.sample.rows(target, step, now={}, later=later)
            if step in steps or not later:
                later = {target: learner.fit(rows, batches=min(process.job.batches, process.job.paths))}
            trained += (now() - begun) * (step in steps)
        return simulated - start, simulated - start + trained * process.job.steps / len(steps)

    simulation, total = map(min, zip(once(), once()))
    return {"draws": process.job.draws, "simulation": simulation, "total": total}
