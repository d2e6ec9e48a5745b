"""`exposure` on a million mixed linear trades against a million swaps."""

import hiersim_dist as hs
from benchmarks.measure import run, scratch

PATHS = 4096
_BANK = {"trades": 1_000_000, "clients": 2000, "currencies": 10, "years": 50}


def main() -> None:
    found = {}
    for products in ("swaps", "linear"):
        files = hs.generate(**_BANK, products=products, out=f"{scratch()}/{products}")
        found[products], result = run(
            *(f"{role}={path}" for role, path in files.items()), f"paths={PATHS}", command_name="exposure"
        )
        print(f"{products}: {found[products].seconds:.0f} s, {found[products].gigabytes:.1f} GB", end=", ")
        print(result.summary["seconds"], flush=True)
    time, memory = (getattr(found["linear"], what) / getattr(found["swaps"], what) for what in ("seconds", "gigabytes"))
    print(f"mixed trades over swaps: {time:.2f}x the time, {memory:.2f}x the memory")
