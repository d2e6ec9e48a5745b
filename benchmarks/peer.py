"""`exposure` against ORE's fastest mode, AMC-CG, on one 500-swap book, 100 dates and one core."""

import csv
import importlib.util
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measure import process_of, ratio, scratch, seconds
from benchmarks.ore_job import write_job
from hiersim_dist.commands.load import Inputs, load_inputs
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


def ore(inputs: Inputs, paths: int, *, cube_only: bool = False) -> tuple[float, float | None]:
    """(seconds, CVA). With `cube_only`, ORE values the trades but makes no profile or CVA of them."""
    folder = Path(tempfile.mkdtemp(dir=scratch())) / "ore"
    job = write_job(folder, inputs.market, inputs.book, paths=paths, cube_only=cube_only)
    taken = seconds(lambda: subprocess.run([sys.executable, "-c", _RUN_ORE, job], check=True, capture_output=True))
    if cube_only:
        return taken, None
    with open(folder / "out" / "xva.csv") as file:
        return taken, sum(float(row["CVA"]) for row in csv.DictReader(file) if not row["#TradeId"])


def extra_path(job: Callable[[int], tuple[float, Any]], sizes: tuple[int, int]) -> tuple[float, Any]:
    """(microseconds, the larger job's CVA)."""
    (few, _), (many, cva) = map(job, sizes)
    return 1e6 * (many - few) / (sizes[1] - sizes[0]), cva


def ours(process: XvaProcess, paths: int) -> tuple[float, float]:
    """The work of `exposure` that grows with the paths. Ray's start-up would only add noise to the difference."""
    found = []
    taken = seconds(lambda: found.append(process.exposure(range(paths))))
    return taken, float(found[0].losses[0, 0, -1]) / paths


def main() -> None:
    if importlib.util.find_spec("ORE") is None:
        print("skipped: install the bench extra for ORE")
        return
    files = write_case()
    inputs, process = (
        load_inputs(InputSettings(**files)),
        process_of(**files, horizon=10, due_flows="exclude", default_time="next_date"),
    )
    ours(process, 1024)
    jobs = [
        (partial(ours, process), OUR_PATHS),
        (partial(ore, inputs), ORE_PATHS),
        (partial(ore, inputs, cube_only=True), ORE_PATHS),
    ]
    rounds = [[extra_path(*job) for job in jobs] for _ in range(REPEATS)]
    cost, whole, cube = ([taken for taken, _ in repeats] for repeats in zip(*rounds))
    ratio("exposure, an extra path", cost, whole, against="ORE's AMC-CG with its profiles and CVA", unit="us")
    ratio("the same", cost, cube, against="ORE's cube alone", unit="us")
    our_cva, their_cva, _ = (cva for _, cva in rounds[0])
    print(
        f"CVA: ours {our_cva:,.0f}, ORE's {their_cva:,.0f} on {ORE_PATHS[1]:,} paths ({our_cva / their_cva - 1:+.1%})"
    )
    if abs(our_cva / their_cva - 1) > 0.05:
        raise SystemExit("the two engines disagree, so the ratio compares nothing")
