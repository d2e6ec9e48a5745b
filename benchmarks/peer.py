"""`exposure` against ORE's fastest mode, AMC-CG, on one 500-swap book, 100 dates and one core."""

import csv
import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import process_of, ratio, scratch, seconds
from benchmarks.ore_job import write_job
from hiersim_dist.inputs.load import Inputs, load_inputs
from hiersim_dist.settings import InputSettings
from hiersim_dist.xva.process import XvaProcess

ORE_PATHS, OUR_PATHS, REPEATS = (256, 1280), (16384, 131072), 2
_RUN_ORE = "import ORE, sys; p = ORE.Parameters(); p.fromFile(sys.argv[1]); ORE.OREApp(p, False).run()"


def write_case() -> dict[str, Path]:
    """The paper's swaps, on curves and flat hazard rates, which both engines model alike."""
    paper, folder = load_inputs(InputSettings()), Path(scratch())
    lines = ["reference_currency: EUR", "currencies:"]
    for e, currency in enumerate(paper.market.currencies):
        curve = {year: round(0.02 + 0.001 * e + 0.004 * float(np.log(year)), 5) for year in (1, 2, 3, 5, 7, 10, 20)}
        fx = ", fx: {spot: 1, vol: 0.15}" if e else ""
        lines.append(f"  {currency.name}: {{curve: {curve}, rate: {{reversion: 0.1, vol: 0.01}}{fx}}}")
    lines += ["clients:", *(f"  C{c}: {{hazard: {0.007 + 0.003 * c:.3f}, recovery: 0.4}}" for c in range(1, 9))]
    (folder / "peer.yaml").write_text("\n".join(lines))
    (folder / "peer.csv").write_text(paper.sources["book"].text().replace(",par", ",0.03"))
    return {"market": folder / "peer.yaml", "book": folder / "peer.csv"}


def ore(inputs: Inputs, paths: int) -> tuple[float, float]:
    """(seconds, CVA)."""
    job = write_job(Path(tempfile.mkdtemp(dir=scratch())) / "ore", inputs.market, inputs.book, paths=paths)
    taken = seconds(lambda: subprocess.run([sys.executable, "-c", _RUN_ORE, job], check=True, capture_output=True))
    with open(job.parent / "out" / "xva.csv") as file:
        return taken, sum(float(row["CVA"]) for row in csv.DictReader(file) if not row["#TradeId"])


def ours(process: XvaProcess, paths: int) -> tuple[float, float]:
    """The work of `exposure` that grows with the paths. Ray's start-up would only add noise to the difference."""
    found = []
    taken = seconds(lambda: found.append(process.exposure(range(paths))))
    return taken, float(found[0].cva[0, -1]) / paths


def main() -> None:
    if importlib.util.find_spec("ORE") is None:
        print("skipped: install the bench extra for ORE")
        return
    files = write_case()
    inputs, costs = load_inputs(InputSettings(**files)), {"ours": [], "ore": []}
    process = process_of(**files, horizon=10, due_flows="exclude")
    ours(process, 1024)
    for _ in range(REPEATS):
        (few, _), (many, our_cva) = (ours(process, paths) for paths in OUR_PATHS)
        costs["ours"].append(1e6 * (many - few) / (OUR_PATHS[1] - OUR_PATHS[0]))
        (few, _), (many, their_cva) = (ore(inputs, paths) for paths in ORE_PATHS)
        costs["ore"].append(1e6 * (many - few) / (ORE_PATHS[1] - ORE_PATHS[0]))
    ratio("exposure, an extra path", costs["ours"], costs["ore"], against="ORE's AMC-CG", unit="us")
    print(
        f"CVA: ours {our_cva:,.0f}, ORE's {their_cva:,.0f} on {ORE_PATHS[1]:,} paths ({our_cva / their_cva - 1:+.1%})"
    )
    if abs(our_cva / their_cva - 1) > 0.05:
        raise SystemExit("the two engines disagree, so the ratio compares nothing")
