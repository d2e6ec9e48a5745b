"""Two one-core workers on twice the paths, against one. Validation doubles too, so that all the work does."""

from benchmarks.measure import ratio, run

PATHS, REPEATS = 16384, 1


def _phases(workers: int) -> tuple[float, float]:
    size = [f"workers={workers}", "threads=1", f"paths={PATHS * workers}", f"twin.states={256 * workers}"]
    seconds = run(*size)[1].summary["seconds"]
    return seconds["simulation"], seconds["total"] - seconds["startup"]


def main() -> None:
    one, two = zip(*((_phases(1), _phases(2)) for _ in range(REPEATS)))
    for phase, name in enumerate(["simulation", "the whole job after start-up"]):
        ratio(f"efficiency of {name}", [t[phase] for t in two], [t[phase] for t in one], against="one worker")
