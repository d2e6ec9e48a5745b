"""This checkout against the last release, on the same jobs in turn."""

from collections.abc import Sequence

from benchmarks.measure import RELEASE, ratio, released, run

REPEATS = 3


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
    compare("the default run, with the release's default_time", only_ours=["default_time=next_date"])
