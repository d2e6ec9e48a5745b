"""Two one-core workers on twice the paths, against one. Validation doubles too, so that all the work does."""

import os
import signal
import tempfile
import time
from collections.abc import Mapping

from benchmarks.measure import ratio, run, scratch, started


def _size(workers: int, paths: int) -> list[str]:
    return [f"workers={workers}", "threads=1", f"paths={paths * workers}", f"twin.states={256 * workers}"]


def compare(*settings: str, paths: int, repeats: int, environment: Mapping[str, str] = os.environ) -> None:
    def phases(workers: int) -> tuple[float, float]:
        summary = run(*_size(workers, paths), *settings, environment=environment)[1].summary
        seconds, nodes = summary["seconds"], {worker["node"] for worker in summary["workers"]}
        print(f"  {workers} x {paths:,} paths on {', '.join(sorted(nodes))}: {seconds}", flush=True)
        return seconds["simulation"], seconds["total"] - seconds["startup"]

    one, two = zip(*((phases(1), phases(2)) for _ in range(repeats)))
    for phase, name in enumerate(["simulation", "the whole job after start-up"]):
        ratio(f"efficiency of {name}", [t[phase] for t in two], [t[phase] for t in one], against="one worker")


def compare_simulation(*settings: str, paths: int, repeats: int, environment: Mapping[str, str] = os.environ) -> None:
    """The phase is short, so it takes many pairs to see through the noise. Each job is interrupted after it."""

    def simulation(workers: int) -> float:
        arguments = ["run", *_size(workers, paths), *settings, f"out={tempfile.mkdtemp(dir=scratch())}"]
        with started(*arguments, environment=environment) as job:
            start, end = (
                next(time.perf_counter() for line in job.stderr if line.startswith(words))
                for words in ("worker 0:", "simulation: 1/1")
            )
            job.send_signal(signal.SIGINT)
            job.communicate()
        print(f"  {workers} x {paths:,} paths: {end - start:.2f} s", flush=True)
        return end - start

    one, two = zip(*((simulation(1), simulation(2)) for _ in range(repeats)))
    ratio("efficiency of simulation, in jobs that stop there", list(two), list(one), against="one worker")


def main() -> None:
    compare(paths=16384, repeats=3)
