"""Today's CVA over many seeds: its scatter with Sobol points and without, its bias, and its standard error's cover."""

import numpy as np

from benchmarks.measure import process_of

SEEDS, PATHS = 30, 4096


def over_seeds(case: str, sequence: str) -> np.ndarray:
    """[2, seed]: the value and its reported standard error."""
    process, found = process_of(case=case, sequence=sequence), []
    for seed in range(SEEDS):
        process.settings = process.settings.model_copy(update={"seed": seed + SEEDS * (sequence == "random")})
        found.append(list(process.exposure(range(PATHS)).summary([])["cva"].values()))
    return np.transpose(found)


def main() -> None:
    for case in ("paper", "hard", "desk"):
        (sobol, stderr), (plain, plain_stderr) = (over_seeds(case, sequence) for sequence in ("sobol", "random"))
        truth, scatter = sobol.mean(), sobol.std(ddof=1)
        gap_stderr = np.sqrt((np.mean(plain_stderr**2) + scatter**2) / SEEDS)
        # Each seed is held to the mean of the others.
        gaps = np.abs(sobol - truth) * np.sqrt(SEEDS / (SEEDS - 1)) / stderr
        print(
            f"{case}: scatter {scatter / truth:.3%} against {plain.std(ddof=1) / truth:.3%}, "
            f"{plain.std(ddof=1) / scatter:.1f}x less; "
            f"means differ by {truth / plain.mean() - 1:+.3%} +- {gap_stderr / truth:.3%}; "
            f"reported standard error {np.sqrt(np.mean(stderr**2)) / truth:.3%}; "
            f"of {SEEDS} seeds {(gaps < 1).sum()} are within one and {(gaps < 1.96).sum()} within 1.96",
            flush=True,
        )
