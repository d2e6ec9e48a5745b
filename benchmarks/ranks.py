"""Training on two CPU ranks through Gloo, against the last release and its own all-reduce."""

from benchmarks.release import compare


def main() -> None:
    compare("the default run on two ranks", "workers=2", "threads=1", only_ours=["default_time=next_date"])
