"""The default run's training on two one-core workers, against two separate jobs and against the last release.

Two one-worker jobs that run side by side meet the same shared cache and memory as two ranks do, and never wait for
each other. But each loads its validation's process while it trains, which two ranks on every core leave until
afterwards. So two ranks are also set against one job that has the machine to itself.
"""

import os
import re
import signal
import statistics
import tempfile
from collections.abc import Mapping
from pathlib import Path

import psutil

from benchmarks.measure import RELEASE, ratio, released, scratch, started

REPEATS = 3
PATHS = 16384  # of each worker
_MIDSIZE = Path(__file__).parent.parent / "tests" / "data" / "midsize"
CASES = {"paper": ["case=paper"], "midsize": [f"market={_MIDSIZE / 'market.yaml'}", f"book={_MIDSIZE / 'book.csv'}"]}
_LEAST_VALIDATION = ["twin.steps=[1]", "twin.states=16", "twin.inner=4"]
_TRAINED = re.compile(r"training: \d+/\d+ in ([\d.]+) s")


def _training_seconds(job: psutil.Popen) -> float:
    """Waits until the job has learned its last date, and returns the time that it reports for its training."""
    lines = []
    for line in job.stderr:
        if found := _TRAINED.match(line):
            return float(found[1])
        lines.append(line)
    raise RuntimeError("".join(lines))


def training(
    *settings: str, workers: int = 1, jobs: int = 1, paths: int = PATHS, environment: Mapping[str, str] = os.environ
) -> float:
    """Returns the mean seconds of training of so many jobs at once. They are interrupted when all have trained."""
    arguments = ["run", "device=cpu", "threads=1", f"workers={workers}", f"paths={workers * paths}", *_LEAST_VALIDATION]
    running = [
        started(*arguments, *settings, f"out={tempfile.mkdtemp(dir=scratch())}", environment=environment)
        for _ in range(jobs)
    ]
    try:
        return statistics.mean(_training_seconds(job) for job in running)
    finally:
        for job in running:
            if job.poll() is None:
                job.send_signal(signal.SIGINT)
        for job in running:
            job.communicate()


def main() -> None:
    for environment in (os.environ, released()):  # these fill the kernel caches
        training("case=quoted", "steps=4", paths=256, environment=environment)
    for name, case in CASES.items():
        ranks, separate, alone, release = [], [], [], []
        for _ in range(REPEATS):
            ranks.append(training(*case, workers=2))
            separate.append(training(*case, jobs=2))
            alone.append(training(*case))
            release.append(training(*case, environment=released()))
        ratio(f"{name}, two ranks' time over two separate jobs'", separate, ranks, against="two ranks")
        ratio(f"{name}, two ranks' time over one job's on an idle machine", alone, ranks, against="two ranks")
        ratio(f"{name}, one worker, the release's time over ours", alone, release, against=f"release {RELEASE}")
