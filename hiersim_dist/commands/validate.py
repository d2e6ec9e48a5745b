"""`hiersim validate`."""

from typing import Any

import pyarrow as pa

from hiersim_dist.cluster import runtime
from hiersim_dist.commands import checks
from hiersim_dist.commands.finish import gate
from hiersim_dist.commands.prepare import reopen
from hiersim_dist.progress import Progress
from hiersim_dist.report.run_page import write_run_page
from hiersim_dist.settings import ValidateSettings
from hiersim_dist.store.lock import locked
from hiersim_dist.store.runfolder import Run
from hiersim_dist.validation.tables import Results


def validate(
    settings: ValidateSettings | None = None, /, *, progress: Progress | bool = False, **changes: Any
) -> pa.Table:
    """Validates a finished run on fresh paths. Adds the rows to its folder and report, and returns them."""
    settings = ValidateSettings.of(settings, **changes)
    runtime.check_device(settings)
    run = Run(settings.run)
    prepared = reopen(run)
    checks.checked_steps(settings, settings.method, prepared.outline().times)
    with locked(run.folder):
        with runtime.connected(settings):
            from hiersim_dist.cluster.tasks import Tasks

            planned = runtime.meanwhile(prepared.job)
            with Tasks(settings, Progress.of(progress), planned) as tasks:
                asked = checks.requests(
                    planned(), settings, method=settings.method, seed=run.settings["seed"], on_gpu=tasks.plan.gpu
                )
                answers, _ = checks.run_checks(tasks, planned(), run.folder, asked, with_profile=False)
        results = Results.of(answers, planned().times)
        checks.save_results(run.folder, results)
        write_run_page(run.folder, run.summary)
    gate(results.errors, settings.max_error, run.folder)
    return pa.Table.from_pylist(results.errors)
