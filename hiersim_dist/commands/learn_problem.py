"""`hiersim learn`: a user's own Problem."""

import os
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from hiersim_dist import limits, notices
from hiersim_dist.cluster import runtime
from hiersim_dist.commands.checks import checked_steps
from hiersim_dist.commands.learn import Plan, learn_into, todays_value
from hiersim_dist.custom.job import ProblemJob
from hiersim_dist.custom.process import values
from hiersim_dist.errors import HiersimError, InputError
from hiersim_dist.learning.model import from_bytes
from hiersim_dist.learning.problem import Problem
from hiersim_dist.progress import Progress, Stopwatch
from hiersim_dist.settings import LearnSettings
from hiersim_dist.simulation.streams import Purpose
from hiersim_dist.store.folder import new_location
from hiersim_dist.store.runfolder import Run, RunFolder, describe


def _check(problem: Problem, job: ProblemJob) -> None:
    """Tries one step on a few paths, so that a mistake shows here and not in a worker."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem: {type(problem).__name__} is not a subclass of hiersim_dist.Problem")
    if not 1 <= problem.steps <= limits.STEPS:
        raise InputError(f"problem: steps={problem.steps} is outside [1, {limits.STEPS}]")
    if problem.statistic not in ("mean", "shortfall") or not 0 < problem.level < 1:
        raise InputError("problem: statistic is mean or shortfall, and level lies between 0 and 1")
    process = job.on(torch.device("cpu"))
    walk = process.walk(torch.arange(5), draws=3, purpose=Purpose.TRAINING, seed=0)
    process.reward(0, next(walk), next(walk))


@notices.collected()
def learn(
    problem: Problem,
    settings: LearnSettings | None = None,
    /,
    *,
    progress: Progress | bool = False,
    **changes: Any,
) -> Run:
    """Learns and validates a Problem at every date. Keywords are the fields of LearnSettings."""
    settings, clock = LearnSettings.of(settings, **changes), Stopwatch()
    runtime.check_device(settings)
    job = ProblemJob(problem, settings)
    _check(problem, job)
    checked_steps(settings.twin, "twin", job.times)
    # A resume compares the problem by its class and its plain attributes.
    named = {k: repr(v) for k, v in vars(problem).items() if " at 0x" not in repr(v)}
    described = settings.model_copy(update={"problem": {"class": type(problem).__qualname__, **named}})
    folder = RunFolder(settings.out or new_location("learn"))

    def summary(statistics: None) -> dict[str, Any]:
        today = todays_value(folder, "value", quantile="quantile" if problem.statistic == "shortfall" else None)
        return today | {"components": [len(part) for part in problem.start()]}

    def build() -> ProblemJob:
        runtime.ship_source(sys.modules[type(problem).__module__])
        return job

    plan = Plan(job, build, summary)
    return learn_into(folder, describe("learn", described, {}), {}, plan, settings, Progress.of(progress), clock)


def evaluate(run: Run | str | os.PathLike[str], step: int, x: Sequence[Any], y: Sequence[Any]) -> dict[str, np.ndarray]:
    """A learned Problem's `value` (and `quantile`) at the states x[component, state] and y[component, state]."""
    run = run if isinstance(run, Run) else Run(run)
    if run.folder.record()["command"] != "learn":
        raise InputError(f"{run.folder}: holds no Problem; use predict for an XVA run")
    if not 0 <= step <= run.summary["steps"]:
        raise InputError(f"step={step} is outside [0, {run.summary['steps']}]")
    xs, ys = (torch.tensor(np.array(part), dtype=torch.float32) for part in (x, y))
    if [len(xs), len(ys)] != run.summary["components"] or ys.ndim != 2 or xs.shape[1:] != ys.shape[1:]:
        raise InputError(f"x and y must be [component, state], with {run.summary['components']} components")
    models = from_bytes(run.folder.model_bytes(step), torch.device("cpu"))
    learned = {name: found[0].double().numpy() for name, found in values(models, xs[:, None], ys).items()}
    if not all(np.isfinite(found).all() for found in learned.values()):
        raise HiersimError(
            f"{run.folder}: a learned value at step {step} is not finite; check x, y and the model's file"
        )
    return learned
