"""`hiersim run`."""

import contextlib
from functools import cache
from typing import Any

from hiersim_dist import notices
from hiersim_dist.cluster import runtime
from hiersim_dist.commands.checks import checked_steps
from hiersim_dist.commands.finish import write_exposure
from hiersim_dist.commands.large_book import cores_on_demand
from hiersim_dist.commands.learn import Plan, learn_into, todays_value
from hiersim_dist.commands.prepare import Prepared, prepare
from hiersim_dist.progress import Progress, Stopwatch
from hiersim_dist.settings import RunSettings, check_typed
from hiersim_dist.store.folder import new_location
from hiersim_dist.store.runfolder import Run, RunFolder, describe
from hiersim_dist.xva.exposure_sums import ExposureSums


@notices.collected()
def run(settings: RunSettings | None = None, /, *, progress: Progress | bool = False, **changes: Any) -> Run:
    """Simulates, learns and validates the path-wise XVA. Keywords are the fields of RunSettings.

    Raises GateError, with the run saved, if the validated error is above `max_error`.
    """
    check_typed(changes)
    settings, clock = RunSettings.of(settings, **changes).with_learner_defaults(), Stopwatch()
    runtime.check_device(settings)
    folder = RunFolder(settings.out or new_location("run"))
    with contextlib.ExitStack() as connection:
        with clock("inputs"):
            prepared = prepare(settings, folder, cores_on_demand(connection, settings, Progress.of(progress)))
        return _run(prepared, settings, folder, Progress.of(progress), clock)


def _run(
    prepared: Prepared[RunSettings], settings: RunSettings, folder: RunFolder, progress: Progress, clock: Stopwatch
) -> Run:
    with clock("inputs"):
        outline, build = prepared.outline(), cache(prepared.job)
    checked_steps(settings.twin, "twin", outline.times)

    def summary(sums: ExposureSums) -> dict[str, Any]:
        entries = write_exposure(folder, outline.case, sums)
        for metric in outline.metrics:
            if metric.name not in entries:
                entries |= todays_value(folder, metric.name, quantile=metric.quantile)
        return entries | {"shared_sets": build().shared_sets}

    record = describe("run", prepared.settings, prepared.sources)
    plan = Plan(outline, build, summary, prepared.files(), builds_on_cores=prepared.held is not None)
    return learn_into(folder, record, prepared.sources, plan, settings, progress, clock)
