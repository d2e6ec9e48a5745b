"""A million swaps, 2,000 clients, 10 currencies, 50 years, 100 dates and 16,384 paths."""

import numpy as np

import hiersim_dist as hs
from benchmarks.measure import errors, process_of, run, scratch
from hiersim_dist.commands.load import load_inputs
from hiersim_dist.settings import InputSettings
from tests.oracle import cube_error


def check_cube(files: dict[str, str]) -> None:
    book = load_inputs(InputSettings(**files)).book
    sets = np.argsort(np.bincount(book.netting_set))[[0, 500, 1000, 1500]]
    worst = cube_error(process_of(**files), book, paths=64, steps=(1, 20, 50), sets=sets)
    print(f"the cube against the trade-by-trade pricer: {worst:.1e} of gross notional at worst", flush=True)


def main() -> None:
    files = hs.generate(trades=1_000_000, clients=2000, currencies=10, years=50, out=f"{scratch()}/bank")
    for name in ("exposure", "run"):
        usage, result = run(*(f"{role}={path}" for role, path in files.items()), command_name=name)
        print(f"{name}: {usage.seconds:.0f} s, {usage.gigabytes:.1f} GB, {result.summary['seconds']}", flush=True)
    print("twin error:", errors(result.validation().to_pylist()))
    check_cube(files)
