"""This checkout against the last release, on the same jobs in turn."""

import statistics
import subprocess
import sys
from collections.abc import Sequence

from benchmarks.measure import RELEASE, errors, ratio, released, run, scratch

REPEATS = 3
# What `exposure` does for each further path, in the same words for both versions.
_EXTRA_PATH = """
import time, torch
from hiersim_dist.cluster.device import tune_process
from hiersim_dist.commands.prepare import prepare
from hiersim_dist.settings import RunSettings
tune_process(1)
process = prepare(RunSettings().with_learner_defaults()).job().on(torch.device("cpu"))
process.exposure(range(1024))
start = time.perf_counter()
process.exposure(range(65536))
print((time.perf_counter() - start) / 65536 * 1e6)
"""


def extra_path(environment: dict[str, str] | None = None) -> float:
    words = [sys.executable, "-P", "-c", _EXTRA_PATH]
    return float(subprocess.run(words, env=environment, cwd=scratch(), capture_output=True, check=True).stdout)


def compare(
    name: str, *settings: str, repeats: int = REPEATS, command_name: str = "run", only_ours: Sequence[str] = ()
) -> None:
    def seconds(*more: str, **where: dict[str, str]) -> float:
        return run(*settings, *more, command_name=command_name, **where)[0].seconds

    now, then = zip(*((seconds(*only_ours), seconds(environment=released())) for _ in range(repeats)))
    ratio(f"{name}, the release's time over ours", list(now), list(then), against=f"release {RELEASE}")


def main() -> None:
    run("paths=256", "steps=8")  # fills the kernel caches
    run("paths=256", "steps=8", environment=released())
    now, then = zip(*((extra_path(), extra_path(released())) for _ in range(REPEATS)))
    ratio("an extra path of exposure", list(now), list(then), against=f"release {RELEASE}", unit="us")
    pairs = [(run(), run(environment=released())) for _ in range(REPEATS)]
    now, then = ([pair[i][0].seconds for pair in pairs] for i in (0, 1))
    ratio("the default run, the release's time over ours", list(now), list(then), against=f"release {RELEASE}")
    (_, result), peak = pairs[-1][0], max(usage.gigabytes for (usage, _), _ in pairs)
    print(f"ours peaks at {peak:.2f} GB; {result.summary['seconds']}")
    print("  twin error:", errors(result.validation().to_pylist()))
    usage, result = run("preset=precise")
    print(f"preset=precise: {usage.seconds / statistics.median(now):.2f} times as long, {usage.gigabytes:.2f} GB")
    print("  twin error:", errors(result.validation().to_pylist()))
