"""The time to read and price ORE's XML, as its trades grow tenfold."""

import re
from functools import partial
from pathlib import Path

import hiersim_dist as hs
from benchmarks.measure import ratio, scratch, seconds
from tests.support import DATA


def main() -> None:
    desk, taken = DATA / "ore-desk", {}
    trades = re.findall(r'(?s)<Trade id="(?:SWAP|XCCY|FX)_.*?</Trade>', (desk / "portfolio.xml").read_text())
    for count in (10_000, 100_000):
        copies = (trades[n % len(trades)].replace('id="', f'id="{n}', 1) for n in range(count))
        Path(book := f"{scratch()}/{count}.xml").write_text("\n".join(["<Portfolio>", *copies, "</Portfolio>"]))
        taken[count] = partial(hs.price, market=desk / "market.yaml", book=book)
    few, many = map(list, zip(*([seconds(work) for work in taken.values()] for _ in range(3))))
    ratio("pricing 100,000 trades from XML, over 10,000", few, many, against="100,000")
