"""Ten times the paths, the clients or the trades: whole runs, less the start-up that all of them share."""

import hiersim_dist as hs
from benchmarks.measure import run, scratch

BASE = {"paths": 2048, "clients": 100, "trades": 20_000}


def _cost(name: str, *, paths: int, clients: int, trades: int) -> tuple[float, float]:
    files = hs.generate(trades=trades, clients=clients, years=30, out=f"{scratch()}/{name}")
    size = [f"paths={paths}", "steps=30", "twin.steps=[15]", "twin.inner=32"]
    usage, result = run(*size, *(f"{role}={path}" for role, path in files.items()))
    return result.summary["seconds"]["total"] - result.summary["seconds"]["startup"], usage.gigabytes


def main() -> None:
    seconds, memory = _cost("base", **BASE)
    print(f"{BASE}: {seconds:.1f} s, {memory:.2f} GB")
    for name, size in BASE.items():
        more = _cost(name, **BASE | {name: 10 * size})
        print(
            f"10 times the {name}: {more[0] / seconds:.1f} times the time, {more[1] / memory:.1f} times the memory",
            flush=True,
        )
