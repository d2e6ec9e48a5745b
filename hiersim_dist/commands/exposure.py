"""`hiersim exposure`."""

import contextlib
import math
from functools import partial
from typing import Any

from hiersim_dist import notices
from hiersim_dist.cluster import runtime
from hiersim_dist.commands.finish import finish, write_exposure
from hiersim_dist.commands.large_book import claimed, cores_on_demand, saving_case
from hiersim_dist.commands.prepare import Prepared, prepare, with_plans
from hiersim_dist.cores import Stored
from hiersim_dist.progress import Progress, Stopwatch
from hiersim_dist.settings import ExposureSettings, check_typed
from hiersim_dist.store.folder import new_location
from hiersim_dist.store.runfolder import Run, RunFolder
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.exposure_sums import ExposureSums
from hiersim_dist.xva.job import XvaJob

_VALUES_A_TASK, _VALUES_A_GPU_TASK = 1 << 28, 1 << 37  # some seconds of one core, and of one GPU
_FEWEST_PATHS_A_TASK = 2048
_MOST_ROUNDS = 32  # of tasks, so that even the driver's messages stop growing with the paths
_VALUES_A_PROCESS = 1 << 26  # take about as long as loading one


def _measure(process: Any, paths: range) -> ExposureSums:
    return process.exposure(paths)


def exposure_calls(
    job: XvaJob, *, parts: int, on_gpu: bool = False, most_rounds: int = _MOST_ROUNDS
) -> list[tuple[Any, ...]]:
    """Returns tasks that each give ExposureSums. They are about equal, and come in rounds of `parts`."""
    values = _VALUES_A_GPU_TASK if on_gpu else _VALUES_A_TASK
    usual = max(values // (job.case.width * job.steps), _FEWEST_PATHS_A_TASK)
    rounds = min(math.ceil(job.paths / (parts * usual)), most_rounds)
    size = math.ceil(job.paths / (parts * rounds))
    if rounds > 1:  # a block with fewer paths than this may take as long
        size = math.ceil(size / _FEWEST_PATHS_A_TASK) * _FEWEST_PATHS_A_TASK
    return [(_measure, range(first, min(first + size, job.paths))) for first in range(0, job.paths, size)]


def planned_job(prepared: Prepared[ExposureSettings]) -> tuple[XvaJob, XvaJob | Stored[XvaJob]]:
    """Returns the job as the driver reads it, and as the workers get it. A large book's plans stay on the cores."""
    if prepared.held is None:
        job = prepared.job()
        return job, job
    job, batches = prepared.stored_job()
    return job, Stored(partial(with_plans, job), (batches,))


@notices.collected()
def exposure(settings: ExposureSettings | None = None, /, *, progress: Progress | bool = False, **changes: Any) -> Run:
    """Exposure profiles and today's CVA and DVA, with no learning."""
    check_typed(changes)
    settings, clock = ExposureSettings.of(settings, **changes), Stopwatch()
    runtime.check_device(settings)
    folder = RunFolder(settings.out or new_location("exposure"))
    progress = Progress.of(progress)
    with contextlib.ExitStack() as connection:
        with clock("inputs"):
            prepared = prepare(settings, cores=cores_on_demand(connection, settings, progress))
        with claimed(folder, "exposure", prepared):
            with clock("startup"):
                connection.enter_context(runtime.connected(settings))
            case, sums, workers = _simulate(prepared, folder, progress, clock)
            connection.close()
            return finish(folder, write_exposure(folder, case, sums) | {"workers": workers}, clock)


def _simulate(
    prepared: Prepared[ExposureSettings], folder: RunFolder, progress: Progress, clock: Stopwatch
) -> tuple[Case, ExposureSums, list[dict[str, Any]]]:
    """Returns the case without its plans, the sums over all paths, and the workers that made them."""
    settings = prepared.settings
    width = len(prepared.book.netting_sets) + 3 * len(prepared.market.currencies)
    processes = -(-settings.paths * settings.steps * width // _VALUES_A_PROCESS)  # that are worth loading
    with contextlib.ExitStack() as stack:
        with clock("startup"):
            planned = [runtime.meanwhile(partial(planned_job, prepared))]
            from hiersim_dist.cluster.tasks import Tasks

            # Plans can take gigabytes, so the driver lets go of them once Ray has them.
            tasks = stack.enter_context(Tasks(settings, progress, lambda: planned.pop()()[1]))
            if not prepared.held:
                tasks.warm_up(but=max(tasks.plan.workers - processes, 0))
            case = planned[0]()[0].case.without_plans()
        lanes = tasks.plan
        parts = min(lanes.workers, processes) if settings.workers == "auto" else lanes.workers
        calls = exposure_calls(planned[0]()[0], parts=parts, on_gpu=lanes.gpu)
        with clock("simulation"), saving_case(folder, prepared):
            return case, tasks.total("simulation", calls), tasks.workers
