"""Trains and checks any job into a run folder: the part that XVA runs and users' problems share."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from hiersim_dist.cluster import resources
from hiersim_dist.commands import checks
from hiersim_dist.errors import HiersimError, InputError
from hiersim_dist.learning.interface import Job
from hiersim_dist.progress import Progress, Stopwatch
from hiersim_dist.report.page import preload
from hiersim_dist.settings import Check, ClusterSettings
from hiersim_dist.store.runfolder import RunFolder


@contextlib.contextmanager
def resumable(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except HiersimError as error:
        raise HiersimError(
            f"{error}\nFinished dates are kept: add out={folder} resume=true to go on."
        ) from None


@dataclass(frozen=True)
class Learning:
    """Needs a connection to Ray."""

    folder: RunFolder
    cluster: ClusterSettings
    progress: Progress
    clock: Stopwatch

    def run(
        self,
        outline: Job,
        planned: Callable[[], Job],
        *,
        twin: Check,
        seed: int,
        on_statistics: Callable[[Any], dict[str, Any]],
    ) -> dict[str, Any]:
        """The workers start on the job's `outline` while it is being `planned`. Returns part of the summary."""
        from hiersim_dist.cluster.tasks import Tasks
        from hiersim_dist.cluster.training import train

        def layout() -> resources.Layout:
            plan = resources.layout(self.cluster, paths=outline.paths)
            resources.check_host_memory(outline, self.cluster, plan)
            return plan

        def use_spare_time(workers: int) -> None:
            preload()
            tasks.warm(busy=workers)

        resumed_at, tasks = self.folder.earliest_step(), Tasks(self.cluster, self.progress, planned)
        trained = train(
            planned,
            layout,
            self.folder,
            retries=self.cluster.retries,
            progress=self.progress,
            clock=self.clock,
            on_training=use_spare_time,
        )
        job, summary = planned(), on_statistics(trained.statistics)
        with self.clock("validation"):  # the workers are gone, so the tasks can have their GPUs
            asked = checks.requests(job, twin, method="twin", seed=seed)
            results, profile = checks.run_checks(tasks, job, self.folder, asked, with_profile=True)
        self.folder.write_table("profile.parquet", profile)
        checks.save_results(self.folder, results)
        return summary | {
            "workers": trained.workers,
            "restarts": trained.restarts,
            "memory": {"estimate_per_worker": job.memory(len(trained.workers)), "peak": trained.peak_memory},
            **({} if resumed_at is None else {"resumed_at_step": resumed_at}),
        }
