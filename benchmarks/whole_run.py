"""The default `hiersim run`, from the shell to the report, against plain torch's training alone."""

import statistics

from benchmarks.learners import plain_torch
from benchmarks.measure import ratio, run
from hiersim_dist.cluster import hardware

REPEATS = 3


def main() -> None:
    run("paths=256", "steps=8")  # fills the kernel cache
    runs, plain = zip(*((run(), 100 * plain_torch(hardware.cores())) for _ in range(REPEATS)))
    ratio("the default run", [usage.seconds for usage, _ in runs], list(plain), against="100 dates of plain torch")
    phases = {
        name: statistics.median(r.summary["seconds"][name] for _, r in runs) for name in runs[0][1].summary["seconds"]
    }
    print("median seconds:", ", ".join(f"{name} {value:.1f}" for name, value in phases.items()))
    for event, line in [("the first path starts", "worker 0"), ("the last path is done", "simulation: 1/1")]:
        print(f"{event} after", ", ".join(f"{usage.when(line):.1f}" for usage, _ in runs), "s")
    print(f"peak memory: {max(usage.gigabytes for usage, _ in runs):.2f} GB")
