"""The published method at the other (M, N) that the paper's text quotes: at 5 years, on 20 dates to save time."""

from benchmarks.accuracy import against_nested
from benchmarks.measure import process_of

CELLS = [(131072, 1), (1024, 512), (32768, 1024), (65536, 512), (131072, 256)]
AS_PUBLISHED = {"default_time": "next_date", "sequence": "random"}


def main() -> None:
    runs = {f"M={m}, N={n}": process_of(learner="paper", paths=m, draws=n, steps=20, **AS_PUBLISHED) for m, n in CELLS}
    against_nested(runs, steps=(10,))
    for name, process in runs.items():
        print(f"{name}: estimated memory {process.job.memory(1) / 2**30:.1f} GB")
