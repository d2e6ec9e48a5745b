"""Multirun: many jobs on one Ray, side by side as its resources allow."""

import itertools
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from hiersim_dist.cluster import nodes, resources, runtime
from hiersim_dist.commands.exposure import exposure
from hiersim_dist.commands.prepare import Prepared, prepare
from hiersim_dist.commands.risk import risk
from hiersim_dist.commands.run import run
from hiersim_dist.credentials import redacted
from hiersim_dist.errors import GateError, HiersimError, InputError
from hiersim_dist.progress import Progress
from hiersim_dist.report.sweep_page import write_sweep_page
from hiersim_dist.settings import ExposureSettings, InputSettings, RiskSettings, RunSettings
from hiersim_dist.store.folder import Folder, new_location
from hiersim_dist.store.lock import locked
from hiersim_dist.store.runfolder import FORMAT_VERSION, RunFolder
from hiersim_dist.store.sweepfolder import MANIFEST, listed_jobs

_MOST_AT_ONCE = 128
_COMMANDS: dict[str, tuple[type[ExposureSettings], Callable[..., Any]]] = {
    "run": (RunSettings, run),
    "exposure": (ExposureSettings, exposure),
    "risk": (RiskSettings, risk),
}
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
    jobs, errors = _checked(_COMMANDS[command][0], cells, folder)
    manifest: dict[str, Any] = {"format_version": FORMAT_VERSION, "command": command}
    manifest["jobs"] = [
        {"job": job, "overrides": redacted(label), "message": None}
        | {key: values[key] for key in ("paths", "draws") if type(values.get(key)) is int and 0 < values[key] < 2**62}
        for job, (label, values) in enumerate(cells)
    ]
    folder.create()
    every = [job.settings for job in jobs.values()]
    _check_folder(folder, manifest, resume=any(getattr(settings, "resume", False) for settings in every))
    with locked(folder):
        with runtime.connected(max(every, key=runtime.cores_asked)):
            folder.write_json(MANIFEST, manifest)
            errors |= _side_by_side(_COMMANDS[command][1], jobs, progress)
        for job, error in errors.items():
            manifest["jobs"][job]["message"] = redacted(str(error)) or type(error).__name__
        folder.write_json(MANIFEST, manifest)
        return Outcome(folder, write_sweep_page(folder), errors)


def _checked(
    kind: type[ExposureSettings], cells: list[Cell], folder: Folder
) -> tuple[dict[int, _Job], dict[int, Exception]]:
    """The jobs that can start, and why the others cannot. If none can, that is the error."""
    jobs: dict[int, _Job] = {}
    errors: dict[int, Exception] = {}
    last_read: dict[str, Prepared[ExposureSettings]] = {}
    for job, (_, values) in enumerate(cells):
        try:
            settings = kind.of(**values | {"out": folder.child(str(job)).location})
            runtime.check_device(settings)
            if (inputs := repr([getattr(settings, key) for key in InputSettings.model_fields])) not in last_read:
                last_read = {inputs: prepare(settings, RunFolder(folder.child(str(job)).location))}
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
    then, now = ([job["overrides"] for job in jobs] for jobs in (listed_jobs(folder), manifest["jobs"]))
    if then != now:
        raise InputError(f"cannot resume {folder}: its jobs were {then}, and are now {now}")


def _room(job: _Job, jobs: int) -> tuple[resources.Layout, int]:
    """The job's workers, and how many such jobs may be under way at once.

    On a cluster that is one more than fit now. It waits, and its demand makes an autoscaler add a node.
    """
    plan, live = resources.layout(job.settings, paths=job.settings.paths, jobs=jobs), nodes.live(job.settings)
    room = max(plan.slots(live) // plan.workers + (not runtime.is_embedded()), 1)
    if job.settings.workers != "auto":
        room = max(room, plan.slots(nodes.at_full_size()) // plan.workers)
    if job.memory and not plan.gpu:
        room = min(room, int(sum(node.memory for node in live) // (job.memory(plan.workers) * plan.workers)))
    return plan, max(room, 1)


def _side_by_side(command: Any, jobs: dict[int, _Job], progress: Progress) -> dict[int, Exception]:
    """Starts each job, in order, once there is room for it in cores, GPUs and memory."""
    from hiersim_dist.cluster.reservation import await_nodes

    await_nodes(next(iter(jobs.values())).settings, progress)
    waiting, turn = deque(jobs), threading.Lock()
    running: set[int] = set()
    errors: dict[int, Exception] = {}

    def admitted() -> tuple[int, resources.Layout] | None:
        with turn:
            while waiting:
                runtime.check_interrupt()
                plans, rooms = zip(*(_room(jobs[job], len(jobs)) for job in [waiting[0], *running.copy()]))
                if len(running) < min(rooms):
                    running.add(waiting[0])
                    return waiting.popleft(), plans[0]
                time.sleep(0.5)
        return None

    def work() -> None:
        while runtime.is_connected() and (found := admitted()):
            job, plan = found
            own = Progress(progress.shown, prefix=f"[job {job}] ")
            try:
                command(
                    jobs[job].settings.model_copy(update={"workers": plan.workers, "threads": plan.threads}),
                    progress=own,
                )
            except Exception as error:  # one job's failure, of whatever kind, must not end the others
                errors[job] = error
                own.say(str(error))
            finally:
                running.remove(job)

    runtime.together(work, threads=min(len(jobs), _MOST_AT_ONCE))
    return errors
