"""What default_time=within_step costs, and how it agrees with next_date on very fine dates."""

import math
from functools import partial

import hiersim_dist as hs
from benchmarks.measure import process_of, ratio, run, scratch, seconds

REPEATS, PATHS, FINE_STEPS = 3, 32768, 1000


def agreement() -> None:
    def cva(**settings: object) -> dict[str, float]:
        process = process_of(**settings, sequence="random")
        return process.exposure(range(PATHS)).summary([])["cva"]

    for case in ("paper", "desk", "hard"):
        fine = cva(case=case, steps=FINE_STEPS, default_time="next_date", seed=1)
        print(f"{case}, next_date on {FINE_STEPS} dates: {fine['value']:,.0f} +- {fine['stderr']:,.0f}")
        for steps in (10, 25, 100):
            own = cva(case=case, steps=steps)
            gap, stderr = own["value"] / fine["value"] - 1, math.hypot(own["stderr"], fine["stderr"]) / fine["value"]
            print(f"  within_step on {steps}: {gap:+.2%} +- {stderr:.2%}", flush=True)


def cost() -> None:
    modes = ("next_date", "within_step")
    run("paths=256", "steps=8")  # fills the kernel caches
    for name in ("exposure", "run"):
        pairs = [[run(f"default_time={mode}", command_name=name)[0].seconds for mode in modes] for _ in range(REPEATS)]
        ratio(f"{name}, within_step's time over next_date's", *map(list, zip(*pairs)), against="within_step")
    bank = hs.generate(trades=50_000, clients=100, out=f"{scratch()}/default-time")
    for name, files, paths in [("the paper's case", {}, PATHS), ("50,000 swaps", bank, 2048)]:
        jobs = [partial(process_of(**files, default_time=mode).exposure, range(paths)) for mode in modes]
        pairs = [list(map(seconds, jobs)) for _ in range(1 + REPEATS)][1:]
        ratio(f"the paths of exposure alone, {name}", *map(list, zip(*pairs)), against="within_step")


def main() -> None:
    cost()
    agreement()
