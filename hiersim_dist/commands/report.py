"""`hiersim report`."""

import os

from hiersim_dist import files
from hiersim_dist.report.run_page import write_run_page
from hiersim_dist.report.sweep_page import write_sweep_page
from hiersim_dist.store.folder import Folder
from hiersim_dist.store.lock import locked
from hiersim_dist.store.runfolder import Run
from hiersim_dist.store.sweepfolder import MANIFEST


def write_report(run: str | os.PathLike[str]) -> str:
    """Rebuilds report.html of a run, or of a sweep along with its table. Returns the page's location."""
    folder = Folder(run)
    if folder.has(MANIFEST):
        with locked(folder):
            write_sweep_page(folder)
    else:
        finished = Run(run)
        with locked(finished.folder):
            write_run_page(finished.folder, finished.summary)
    return files.join(str(folder), "report.html")
