"""`exposure` on a million mixed linear trades against a million swaps, and the time to read ORE's XML."""

import re
from functools import partial
from pathlib import Path

import hiersim_dist as hs
from benchmarks.measure import ratio, run, scratch, seconds
from tests.support import DATA

_BANK = {"trades": 1_000_000, "clients": 2000, "currencies": 10, "years": 50}


def reading() -> None:
    desk, taken = DATA / "ore-desk", {}
    trades = re.findall(r'(?s)<Trade id="(?:SWAP|XCCY|FX)_.*?</Trade>', (desk / "portfolio.xml").read_text())
    for count in (10_000, 100_000):
        copies = (trades[n % len(trades)].replace('id="', f'id="{n}', 1) for n in range(count))
        Path(book := f"{scratch()}/{count}.xml").write_text("\n".join(["<Portfolio>", *copies, "</Portfolio>"]))
        taken[count] = partial(hs.price, market=desk / "market.yaml", book=book)
    few, many = map(list, zip(*([seconds(work) for work in taken.values()] for _ in range(3))))
    ratio("pricing 100,000 trades from XML, over 10,000", few, many, against="100,000")


def main() -> None:
    reading()
    found = {}
    for products in ("swaps", "linear"):
        files = hs.generate(**_BANK, products=products, out=f"{scratch()}/{products}")
        found[products], result = run(*(f"{role}={path}" for role, path in files.items()), command_name="exposure")
        print(f"{products}: {found[products].seconds:.0f} s, {found[products].gigabytes:.1f} GB", end=", ")
        print(result.summary["seconds"], flush=True)
    time, memory = (getattr(found["linear"], what) / getattr(found["swaps"], what) for what in ("seconds", "gigabytes"))
    print(f"mixed trades over swaps: {time:.2f}x the time, {memory:.2f}x the memory")
