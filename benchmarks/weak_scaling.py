"""Two one-core workers on twice the paths, against one. Validation doubles too, so that all the work does."""

import os
from collections.abc import Mapping

from benchmarks.measure import ratio, run


def compare(*settings: str, paths: int, repeats: int, environment: Mapping[str, str] = os.environ) -> None:
    def phases(workers: int) -> tuple[float, float]:
        size = [f"workers={workers}", "threads=1", f"paths={paths * workers}", f"twin.states={256 * workers}"]
        summary = run(*size, *settings, environment=environment)[1].summary
        seconds, nodes = summary["seconds"], {worker["node"] for worker in summary["workers"]}
        print(f"  {workers} x {paths:,} paths on {', '.join(sorted(nodes))}: {seconds}", flush=True)
        return seconds["simulation"], seconds["total"] - seconds["startup"]

    one, two = zip(*((phases(1), phases(2)) for _ in range(repeats)))
    for phase, name in enumerate(["simulation", "the whole job after start-up"]):
        ratio(f"efficiency of {name}", [t[phase] for t in two], [t[phase] for t in one], against="one worker")


def main() -> None:
    compare(paths=16384, repeats=3)
