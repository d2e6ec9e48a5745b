"""`hiersim run`."""

import contextlib
from typing import Any

from hiersim_dist.cluster import resources, runtime
from hiersim_dist.commands.checks import checked_steps
from hiersim_dist.commands.finish import finish, gate, write_exposure
from hiersim_dist.commands.learn import Learning, resumable
from hiersim_dist.commands.prepare import prepare
from hiersim_dist.progress import Progress, Stopwatch
from hiersim_dist.settings import RunSettings
from hiersim_dist.store.folder import new_location
from hiersim_dist.store.runfolder import SUMMARY, Run, RunFolder, describe


def run(settings: RunSettings | None = None, /, *, progress: Progress | bool = False, **changes: Any) -> Run:
    """Simulates, learns and validates the path-wise XVA. Keywords are the fields of RunSettings.

    Raises GateError, with the run saved, if the validated error is above `max_error`.
    """
    settings, clock = RunSettings.of(settings, **changes).with_learner_defaults(), Stopwatch()
    runtime.check_device(settings)
    checked_steps(settings.twin, "twin", settings.steps)
    folder = RunFolder(settings.out or new_location("run"))
    with clock("inputs"):
        prepared = prepare(settings)
    outline = prepared.outline()
    resources.check_local_memory(outline, settings)
    record = describe("run", prepared.settings, prepared.sources)
    with folder.claimed(record, prepared.sources, resume=settings.resume), resumable(folder):
        if not folder.has(SUMMARY):
            planned = runtime.meanwhile(prepared.job)
            with contextlib.ExitStack() as stack:
                with clock("startup"):
                    stack.enter_context(runtime.connected(settings))
                results = Learning(folder, settings, Progress.of(progress), clock).run(
                    outline,
                    planned,
                    twin=settings.twin,
                    seed=settings.seed,
                    on_statistics=lambda sums: write_exposure(folder, outline.case, sums),
                )
            finish(folder, results | {"draws": outline.draws, "shared_sets": planned().shared_sets}, clock)
    finished = Run(folder.location)
    gate(finished.validation().to_pylist(), settings.max_error, folder)
    return finished
