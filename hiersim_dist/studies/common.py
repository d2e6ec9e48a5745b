"""What the studies that run as Ray tasks share."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from hiersim_dist.cluster import runtime
from hiersim_dist.learning.interface import Job
from hiersim_dist.progress import Progress
from hiersim_dist.settings import RunSettings
from hiersim_dist.store.folder import Folder
from hiersim_dist.store.lock import locked
from hiersim_dist.store.runfolder import FORMAT_VERSION, plain, versions

if TYPE_CHECKING:
    from hiersim_dist.cluster.tasks import Tasks


@contextlib.contextmanager
def study_tasks(
    folder: Folder, settings: RunSettings, progress: Progress, job: Callable[[], Job] | None = None
) -> Iterator[Tasks]:
    """Holds the folder and Ray. The settings are saved at the end, so a study that fails leaves the folder empty."""
    with locked(folder), runtime.connected(settings):
        from hiersim_dist.cluster.tasks import Tasks

        with Tasks(settings, progress, job) as tasks:
            yield tasks
        folder.write_json(
            "study.json",
            {"format_version": FORMAT_VERSION, "settings": plain(settings), "versions": versions()},
        )
