"""ORE's adjoint sensitivities of one client's CVA, under the names of our quotes.

ORE's adjoint takes the whole portfolio as one netting set, whose default curve is called BANK, with no recovery.
"""

import csv
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from benchmarks.measure import scratch, seconds
from benchmarks.ore_job import BASIS, NO_CALENDAR, PERIOD_DAYS, RUN_ORE, Node, index, listing, node, write_job
from hiersim_dist.model.market import Market
from hiersim_dist.products.book import Book

_SHIFT, _CREDIT_TENORS = 1e-4, "365D,3650D"


def _edit(file: Path, changes: dict[str, str | Node]) -> None:
    """Gives a text to the element at each path, or puts another element in its place."""
    root = ElementTree.parse(file).getroot()
    for path, change in changes.items():
        for element in root.findall(path):
            element.text, element[:] = (change, []) if isinstance(change, str) else (None, list(change))
    file.write_bytes(ElementTree.tostring(root))


def _sensitivities(market: Market, tenors: str) -> Node:
    def shifted(tag: str, key: str, name: str, tenors: str, **more: str) -> Node:
        return node(tag, attributes={key: name}, **more, ShiftType="Absolute", ShiftSize=_SHIFT, ShiftTenors=tenors)

    return node(
        "SensitivityAnalysis",
        node("DiscountCurves", *(shifted("DiscountCurve", "ccy", c.name, tenors) for c in market.currencies)),
        node("IndexCurves", *(shifted("IndexCurve", "index", index(c), tenors) for c in market.currencies)),
        node("CreditCurves", shifted("CreditCurve", "name", "BANK", _CREDIT_TENORS, Currency="EUR")),
        ComputeGamma="false",
        UseSpreadedTermStructures="true",
    )


def adjoint(market: Market, book: Book, *, paths: int, seed: int, steps: int = 100) -> tuple[float, dict[str, float]]:
    """(seconds, the derivatives), for a book of one client. The currencies' pillars are the same whole years."""
    client, years = (
        market.clients[book.netting_sets[0].client],
        np.rint(market.currencies[0].curve.times[1:]).astype(int),
    )
    folder, tenors = Path(tempfile.mkdtemp(dir=scratch())) / "ore", ",".join(f"{365 * year}D" for year in years)
    book = replace(book, netting_sets=(replace(book.netting_sets[0], name="BANK"),))
    job = write_job(folder, replace(market, clients=(replace(client, name="BANK"),)), book, paths=paths, seed=seed)
    credit = [listing("Names", "Name", ["BANK"]), listing("Calendars", "Calendar", [NO_CALENDAR])]
    credit[1][0].set("name", "")
    _edit(
        folder / "simulation",
        {
            "Parameters/Grid": ",".join(f"{step * 50 * PERIOD_DAYS // steps}D" for step in range(1, steps + 1)),
            "Market/YieldCurves/Configuration/Tenors": tenors,
            "Market/DefaultCurves": node(
                "", *credit, Tenors=_CREDIT_TENORS, SimulateSurvivalProbabilities="true", DayCounter=BASIS
            ),
        },
    )
    _edit(job, {".//Parameter[@name='amcCg']": "Full", ".//Parameter[@name='observationModel']": "None"})
    given = '<Parameter name="xvaCgSensitivityConfigFile">risk</Parameter><Parameter name="amcCg">'
    job.write_text(job.read_text().replace('<Parameter name="amcCg">', given))
    (folder / "risk").write_bytes(ElementTree.tostring(_sensitivities(market, tenors)))
    taken = seconds(lambda: subprocess.run([sys.executable, "-c", RUN_ORE, job], check=True, capture_output=True))
    if not (report := folder / "out" / "xvacg-cva-sensi-scenario.csv").exists():
        raise SystemExit(f"ORE gave no sensitivities:\n{(folder / 'out' / 'log.txt').read_text()[-2000:]}")
    found = Counter[str]()
    with open(report) as file:
        for row in (row for row in csv.DictReader(file) if row["Up/Down"] == "Up"):
            kind, name, pillar, _ = row["Factor"].split("/")
            quote = (
                f"currencies.{name[:3]}.curve.{years[int(pillar)]}"
                if "Curve" in kind
                else f"clients.{client.name}.hazard"
            )
            found[quote] += float(row["Difference"]) / _SHIFT * (1 - client.recovery)  # type: ignore[assignment]
    return taken, dict(found)
