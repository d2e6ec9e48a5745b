"""`hiersim exposure`."""

import contextlib
import functools
import operator
from typing import Any

from hiersim_dist import notices
from hiersim_dist.cluster import runtime
from hiersim_dist.commands.finish import finish, write_exposure
from hiersim_dist.commands.prepare import prepare
from hiersim_dist.progress import Progress, Stopwatch
from hiersim_dist.settings import ExposureSettings, check_typed
from hiersim_dist.store.folder import new_location
from hiersim_dist.store.runfolder import Run, RunFolder, describe
from hiersim_dist.xva.exposure_sums import ExposureSums
from hiersim_dist.xva.job import XvaJob

_VALUES_A_TASK = 1 << 28  # some seconds of one core
_FEWEST_PATHS_A_TASK = 2048
_VALUES_A_PROCESS = 1 << 26  # take about as long as loading one


def _measure(process: Any, paths: range) -> ExposureSums:
    return process.exposure(paths)


def exposure_calls(job: XvaJob, *, parts: int) -> list[tuple[Any, ...]]:
    """At least so many tasks, each of which gives ExposureSums."""
    most = max(_VALUES_A_TASK // (job.case.width * job.steps), _FEWEST_PATHS_A_TASK)
    size = min(most, -(-job.paths // parts))
    return [(_measure, range(first, min(first + size, job.paths))) for first in range(0, job.paths, size)]


@notices.collected()
def exposure(settings: ExposureSettings | None = None, /, *, progress: Progress | bool = False, **changes: Any) -> Run:
    """Exposure profiles and today's CVA and DVA, with no learning."""
    check_typed(changes)
    settings, clock = ExposureSettings.of(settings, **changes), Stopwatch()
    runtime.check_device(settings)
    folder = RunFolder(settings.out or new_location("exposure"))
    with clock("inputs"):
        prepared = prepare(settings)
    width = len(prepared.book.netting_sets) + 3 * len(prepared.market.currencies)
    processes = -(-settings.paths * prepared.settings.steps * width // _VALUES_A_PROCESS)  # that are worth loading
    record = describe("exposure", prepared.settings, prepared.sources)
    with folder.claimed(record, prepared.sources, resume=False, case=prepared.files()), contextlib.ExitStack() as stack:
        with clock("startup"):
            stack.enter_context(runtime.connected(settings))
            planned = [runtime.meanwhile(prepared.job)]
            from hiersim_dist.cluster.tasks import Tasks

            # A large book's plans take gigabytes, so the driver lets go of them once Ray has them.
            tasks = stack.enter_context(Tasks(settings, Progress.of(progress), lambda: planned.pop()()))
            tasks.warm_up(but=max(tasks.plan.workers - processes, 0))
            case = planned[0]().case.without_plans()
        parts = min(tasks.plan.workers, processes) if settings.workers == "auto" else tasks.plan.workers
        calls = exposure_calls(planned[0](), parts=parts)
        with clock("simulation"):
            sums = functools.reduce(operator.add, (part for _, part in tasks.map("simulation", calls)))
        stack.close()
        return finish(folder, write_exposure(folder, case, sums) | {"workers": tasks.workers}, clock)
