"""Multirun: many jobs on one Ray, side by side as its resources allow."""

import itertools
import os
import queue
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from hiersim_dist.cluster import resources, runtime
from hiersim_dist.commands.exposure import exposure
from hiersim_dist.commands.prepare import Prepared, prepare
from hiersim_dist.commands.run import run
from hiersim_dist.errors import GateError, HiersimError, InputError
from hiersim_dist.progress import Progress
from hiersim_dist.report.sweep_page import write_sweep_page
from hiersim_dist.settings import ExposureSettings, InputSettings, RunSettings
from hiersim_dist.store.folder import Folder, new_location
from hiersim_dist.store.lock import locked
from hiersim_dist.store.runfolder import FORMAT_VERSION
from hiersim_dist.store.sweepfolder import MANIFEST

Cell = tuple[str, dict[str, Any]]  # a label, and the job's settings


@dataclass(frozen=True)
class _Job:
    settings: ExposureSettings
    memory: Callable[[int], int] | None  # of each of so many workers; None if it does not grow with the paths


@dataclass(frozen=True)
class Outcome:
    folder: Folder
    table: pa.Table
    errors: dict[int, Exception]

    def raise_failures(self) -> None:
        failed = sorted(job for job, error in self.errors.items() if not isinstance(error, GateError))
        if failed:
            raise HiersimError(f"{len(failed)} of {len(self.table)} jobs failed: {', '.join(map(str, failed))}")
        if self.errors:
            raise GateError(f"jobs above max_error: {', '.join(map(str, sorted(self.errors)))}", self.folder.location)


def sweep(
    over: Mapping[str, Sequence[Any]],
    settings: RunSettings | None = None,
    /,
    *,
    progress: bool = False,
    **changes: Any,
) -> pa.Table:
    """A run for each combination of the values in `over`. Returns sweep.parquet, where failed jobs say why."""
    base = RunSettings.of(settings, **changes)
    combinations = [dict(zip(over, values)) for values in itertools.product(*over.values())]
    cells = [(" ".join(f"{k}={v}" for k, v in own.items()), base.model_dump() | own) for own in combinations]
    return run_cells("run", cells, out=base.out, progress=Progress(progress)).table


def run_cells(command: str, cells: list[Cell], *, out: str | os.PathLike[str] | None, progress: Progress) -> Outcome:
    folder = Folder(out or new_location("sweep"))
    jobs, errors = _checked(RunSettings if command == "run" else ExposureSettings, cells, folder)
    manifest: dict[str, Any] = {"format_version": FORMAT_VERSION, "command": command}
    manifest["jobs"] = [
        {"job": job, "overrides": label, "message": None}
        | {key: values[key] for key in ("paths", "draws") if type(values.get(key)) is int and 0 < values[key] < 2**62}
        for job, (label, values) in enumerate(cells)
    ]
    folder.create()
    every = [job.settings for job in jobs.values()]
    _check_folder(folder, manifest, resume=any(getattr(settings, "resume", False) for settings in every))
    with locked(folder):
        folder.write_json(MANIFEST, manifest)
        with runtime.connected(max(every, key=runtime.cores_asked)):
            errors |= _side_by_side(run if command == "run" else exposure, jobs, progress)
        for job, error in errors.items():
            manifest["jobs"][job]["message"] = str(error) or type(error).__name__
        folder.write_json(MANIFEST, manifest)
        return Outcome(folder, write_sweep_page(folder), errors)


def _checked(
    kind: type[ExposureSettings], cells: list[Cell], folder: Folder
) -> tuple[dict[int, _Job], dict[int, Exception]]:
    """The jobs that can start, and why the others cannot. If none can, that is the error."""
    jobs: dict[int, _Job] = {}
    errors: dict[int, Exception] = {}
    last_read: dict[tuple[Any, ...], Prepared[ExposureSettings]] = {}
    for job, (_, values) in enumerate(cells):
        try:
            settings = kind.of(**values | {"out": folder.child(str(job)).location})
            runtime.check_device(settings)
            if (inputs := tuple(getattr(settings, key) for key in InputSettings.model_fields)) not in last_read:
                last_read = {inputs: prepare(settings)}
            prepared = last_read[inputs].under(settings)
            memory = prepared.outline().memory if isinstance(settings, RunSettings) else None
        except InputError as error:
            errors[job] = error
            continue
        if isinstance(settings, RunSettings) and settings.twin.seed is None:  # the same states for every job
            seed = jobs[min(jobs)].settings.seed if jobs else settings.seed
            settings = settings.model_copy(update={"twin": settings.twin.model_copy(update={"seed": seed})})
        jobs[job] = _Job(settings, memory)
    if not jobs:
        raise errors[0] if errors else InputError("the sweep has no jobs")
    return jobs, errors


def _check_folder(folder: Folder, manifest: dict[str, Any], *, resume: bool) -> None:
    if not folder.names():
        return
    if not (resume and folder.has(MANIFEST)):
        raise InputError(f"out={folder}: this folder is not empty; choose a new one, or resume=true for its sweep")
    then, now = ([job["overrides"] for job in m["jobs"]] for m in (folder.read_json(MANIFEST), manifest))
    if then != now:
        raise InputError(f"cannot resume {folder}: its jobs were {then}, and are now {now}")


def _side_by_side(command: Any, jobs: dict[int, _Job], progress: Progress) -> dict[int, Exception]:
    """Only as many at once as fit, in cores, GPUs and memory, so that none waits for another's workers."""
    waiting: queue.SimpleQueue[tuple[int, ExposureSettings]] = queue.SimpleQueue()
    lanes, errors = len(jobs), {}
    for job, cell in jobs.items():
        settings, nodes = cell.settings, resources.nodes(cell.settings)
        plan = resources.layout(settings, paths=settings.paths, jobs=len(jobs))
        lanes = min(lanes, plan.slots(nodes) // plan.workers)
        if cell.memory and not plan.gpu:
            lanes = min(lanes, int(sum(node.memory for node in nodes) // (cell.memory(plan.workers) * plan.workers)))
        waiting.put((job, settings.model_copy(update={"workers": plan.workers, "threads": plan.threads})))

    def work() -> None:
        while runtime.is_connected():
            try:
                job, settings = waiting.get_nowait()
            except queue.Empty:
                return
            own = Progress(progress.shown, prefix=f"[job {job}] ")
            try:
                runtime.check_interrupt()
                command(settings, progress=own)
            except Exception as error:  # one job's failure, of whatever kind, must not end the others
                errors[job] = error
                own.say(str(error))

    runtime.together(work, threads=max(lanes, 1))
    return errors
