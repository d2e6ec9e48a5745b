"""Trains and checks any job into a run folder: the part that XVA runs and users' problems share."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import safetensors.numpy

from hiersim_dist.cluster import resources, runtime
from hiersim_dist.commands import checks
from hiersim_dist.commands.finish import finish, gate
from hiersim_dist.commands.pilot import chosen_draws
from hiersim_dist.errors import HiersimError, InputError
from hiersim_dist.inputs.source import Source
from hiersim_dist.learning.interface import Job
from hiersim_dist.progress import Progress, Stopwatch
from hiersim_dist.report.page import preload
from hiersim_dist.settings import LearningSettings
from hiersim_dist.store.runfolder import SUMMARY, Run, RunFolder
from hiersim_dist.validation.tables import Results


@dataclass(frozen=True)
class Plan:
    outline: Job  # enough to size the workers by, which start while the job is built
    build: Callable[[], Job]
    summary: Callable[[Any], dict[str, Any]]  # from the samples' statistics, once every date is learned
    case: dict[str, bytes] = field(default_factory=dict)  # files that the folder holds from the start
    builds_on_cores: bool = False  # if so, the workers start only afterwards, as they would take those cores


def todays_value(folder: RunFolder, target: str, *, quantile: str | None = None) -> dict[str, Any]:
    """The summary's entries for a target, from date 0's model. A shortfall's target is its excess over `quantile`."""
    tensors = safetensors.numpy.load(folder.model_bytes(0))
    value, stderr = float(tensors[f"{target}.offset"].sum()), tensors.get(f"{target}.stderr")
    entry = {"value": value, "stderr": None if stderr is None else float(stderr.sum())}
    if quantile is None:
        return {target: entry}
    level = float(tensors[f"{quantile}.offset"].sum())
    return {quantile: {"value": level, "stderr": None}, target: entry | {"value": level + value}}


def learn_into(
    folder: RunFolder,
    record: dict[str, Any],
    sources: dict[str, Source],
    plan: Plan,
    settings: LearningSettings,
    progress: Progress,
    clock: Stopwatch,
) -> Run:
    resources.check_local_memory(plan.outline, settings)
    with folder.claimed(record, sources, resume=settings.resume, case=plan.case):
        try:
            if not folder.has(SUMMARY):
                finish(folder, _learn(folder, plan, settings, progress, clock), clock)
        except InputError:
            raise
        except HiersimError as error:
            if folder.earliest_step() is None:
                raise
            raise HiersimError(f"{error}\nFinished dates are kept: add out={folder} resume=true to go on.") from None
    finished = Run(folder.location)
    gate(finished.validation().to_pylist(), settings.max_error, folder)
    return finished


def _learn(
    folder: RunFolder, plan: Plan, settings: LearningSettings, progress: Progress, clock: Stopwatch
) -> dict[str, Any]:
    summary: dict[str, Any] = {}
    if (resumed_at := folder.earliest_step()) is not None:
        summary["resumed_at_step"] = resumed_at
    with contextlib.ExitStack() as stack:
        with clock("startup"):
            stack.enter_context(runtime.connected(settings))
            built, outline = runtime.meanwhile(plan.build), plan.outline
            from hiersim_dist.cluster.reservation import await_nodes
            from hiersim_dist.cluster.tasks import Tasks
            from hiersim_dist.cluster.training import train
            from hiersim_dist.commands.early_checks import EarlyChecks

            if plan.builds_on_cores:
                built()
            await_nodes(settings, progress)
        if settings.draws == "auto":
            with clock("pilot"), Tasks(settings, progress, built) as pilots:
                summary["draws_choice"] = chosen_draws(folder, pilots, built())
            outline = outline.resized(paths=outline.paths, draws=summary["draws_choice"]["draws"])
        planned = cache(lambda: built().resized(paths=outline.paths, draws=outline.draws))
        tasks, spare = Tasks(settings, progress, planned), resources.spare_cores(outline, settings)
        twin = partial(checks.requests, check=settings.twin, method="twin", seed=settings.seed, on_gpu=tasks.plan.gpu)
        asked = cache(lambda: twin(planned()))
        early = stack.enter_context(EarlyChecks(settings, folder, cores=spare))
        training = settings
        if spare:
            workers = resources.layout(settings, paths=outline.paths).workers
            training = settings.model_copy(update={"workers": workers, "threads": 1})

        def use_idle_cores() -> None:
            if resources.ranks_fill_this_machine(outline, training):
                return
            early.begin(planned(), asked())
            if not (spare and planned().validates_ahead):
                tasks.warm_up(but=spare)
            preload()

        trained = train(outline, planned, training, folder, progress=progress, clock=clock, on_training=use_idle_cores)
        job, summary = planned(), plan.summary(trained.statistics) | summary
        with clock("validation"):
            left = early.left_of(asked())
            if spare and all(request in early.inner_labels for request in left):
                early.answers()  # what remains is less work than loading another process
                tasks = Tasks(early.settings, progress, planned)
            with tasks:  # the workers are gone, so the tasks can have their GPUs
                answers, profile = checks.run_checks(
                    tasks, job, folder, left, with_profile=True, known=early.inner_labels
                )
            answers |= early.answers()
    folder.write_table("profile.parquet", profile)
    checks.save_results(folder, Results.of(answers, job.times))
    memory = {"estimate_per_worker": job.memory(len(trained.workers)), "peak": trained.peak_memory}
    return summary | {
        "steps": job.steps,
        "draws": job.draws,
        "workers": trained.workers,
        "restarts": trained.restarts,
        "memory": memory,
    }
