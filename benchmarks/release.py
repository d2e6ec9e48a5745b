"""This checkout against the last release, on the same jobs in turn."""

from benchmarks.measure import RELEASE, ratio, released, run

REPEATS = 5


def compare(name: str, *settings: str, repeats: int = REPEATS, command_name: str = "run") -> None:
    def seconds(**where: dict[str, str]) -> float:
        return run(*settings, command_name=command_name, **where)[0].seconds

    now, then = zip(*((seconds(), seconds(environment=released())) for _ in range(repeats)))
    ratio(f"{name}, the release's time over ours", list(now), list(then), against=f"release {RELEASE}")


def main() -> None:
    run("paths=256", "steps=8")  # fills the kernel caches
    run("paths=256", "steps=8", environment=released())
    compare("the default run")
