"""What the commands do otherwise for a book that is prepared on the cluster's cores."""

import contextlib
from collections.abc import Callable, Iterator
from functools import cache

from hiersim_dist.cluster import runtime
from hiersim_dist.commands.prepare import Prepared, S
from hiersim_dist.cores import Cores
from hiersim_dist.progress import Progress
from hiersim_dist.report.page import preload
from hiersim_dist.settings import ClusterSettings
from hiersim_dist.store.runfolder import RunFolder, describe


def cores_on_demand(
    connection: contextlib.ExitStack, settings: ClusterSettings, progress: Progress
) -> Callable[[], Cores]:
    """Returns a way to the cores. It connects to Ray only when it is called, and until the `connection` closes."""

    @cache
    def connect() -> Cores:
        connection.enter_context(runtime.connected(settings))
        from hiersim_dist.cluster.cores import free_cores

        return free_cores(settings, progress)

    return connect


@contextlib.contextmanager
def claimed(folder: RunFolder, command: str, prepared: Prepared[S]) -> Iterator[None]:
    """Holds the folder for a job that cannot be resumed. A large book's flows are left for `saving_case`."""
    record = describe(command, prepared.settings, prepared.sources)
    with folder.claimed(record, prepared.sources, resume=False, case={} if prepared.held else prepared.files()):
        yield


@contextlib.contextmanager
def saving_case(folder: RunFolder, prepared: Prepared[S]) -> Iterator[None]:
    """Saves a large book's flows, and loads the report's libraries, while the driver waits for the workers."""

    def save() -> None:
        preload()
        for name, content in prepared.files().items():
            folder.write(name, content)

    saved = runtime.meanwhile(save) if prepared.held else lambda: None
    try:
        yield
    except BaseException:
        with contextlib.suppress(Exception):  # the error that ended the job is the one to show
            saved()
        raise
    saved()
