"""A million swaps, 2,000 clients, 10 currencies, 50 years, 100 dates and 16,384 paths, against the last release."""

from functools import cache

import numpy as np

import hiersim_dist as hs
from benchmarks.measure import RELEASE, errors, process_of, released, run, scratch
from hiersim_dist.commands.load import load_inputs
from hiersim_dist.settings import InputSettings
from tests.oracle import cube_error


@cache
def million_swaps() -> dict[str, str]:
    return hs.generate(trades=1_000_000, clients=2000, currencies=10, years=50, out=f"{scratch()}/million")


def check_cube(files: dict[str, str]) -> None:
    book = load_inputs(InputSettings(**files)).book
    sets = np.argsort(np.bincount(book.netting_set))[[0, 500, 1000, 1500]]
    worst = cube_error(process_of(**files), book, paths=64, steps=(1, 20, 50), sets=sets)
    print(f"the cube against the trade-by-trade pricer: {worst:.1e} of gross notional at worst", flush=True)


def main() -> None:
    files = million_swaps()
    words = [f"{role}={path}" for role, path in files.items()]
    for name, where in [("ours", {}), (f"release {RELEASE}", {"environment": released()})]:
        usage, result = run(*words, **where)
        rows = result.validation().to_pylist()
        print(f"{name}: {usage.seconds:.0f} s, {usage.gigabytes:.1f} GB, {result.summary['seconds']}")
        print("  twin error:", errors(rows), flush=True)
        for row in (row for row in rows if row.get("material_clients")):
            print(f"  {row['time']:g}y, {row['material_clients']} material clients: ", end="")
            print(f"median {row['median_client_error']:.1%}, worst {row['worst_client_error']:.1%}", flush=True)
    check_cube(files)
