"""The time that we and ORE each need, on one core, for a standard error of 0.1% in today's CVA.

Both take scrambled Sobol points, 100 dates and defaults at the next date. ORE runs in its fastest mode, AMC-CG.
"""

import csv
import importlib.util
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import process_of, ratio, run, scratch, seconds
from benchmarks.ore_job import RUN_ORE, write_job
from hiersim_dist.cluster import hardware
from hiersim_dist.commands.load import Inputs, load_inputs
from hiersim_dist.settings import InputSettings
from hiersim_dist.xva.process import XvaProcess

TARGET, ORE_SCRAMBLES, OUR_SEEDS, REPEATS = 1e-3, 8, 32, 3
FEW_PATHS, SETTINGS = 64, {"horizon": 10, "due_flows": "exclude", "default_time": "next_date"}
DESK_MARKET = """\
reference_currency: EUR
currencies:
  EUR: {curve: {1: 0.0205, 2: 0.021, 5: 0.024, 10: 0.027, 20: 0.03}, rate: {reversion: 0.04, vol: 0.0085}}
  USD: {curve: {1: 0.036, 2: 0.035, 5: 0.036, 10: 0.0385, 20: 0.041}, rate: {reversion: 0.05, vol: 0.0095},
        fx: {spot: 0.86, vol: 0.08}}
  GBP: {curve: {1: 0.0375, 2: 0.0365, 5: 0.0375, 10: 0.0405, 20: 0.0445}, rate: {reversion: 0.05, vol: 0.009},
        fx: {spot: 1.15, vol: 0.065}}
clients: {A: {hazard: 0.016, recovery: 0.4}, B: {hazard: 0.04, recovery: 0.3}, C: {hazard: 0.004, recovery: 0.5},
          D: {hazard: 0.013, recovery: 0.4}, E: {hazard: 0.026, recovery: 0.45}}
correlations: [[rate.EUR, rate.USD, 0.6], [rate.EUR, rate.GBP, 0.65], [rate.USD, rate.GBP, 0.6],
               [fx.USD, fx.GBP, 0.4], [rate.USD, fx.USD, 0.2]]
"""
DESK_TRADES = """
swap,A,EUR,50e6,receive,10,0.0295,, swap,A,EUR,30e6,receive,8.2,0.0262,, swap,A,EUR,25e6,pay,4.2,0.027,,
swap,A,GBP,15e6,receive,10,0.042,, swap,B,USD,40e6,receive,6.8,0.0425,, swap,B,USD,20e6,receive,9.8,0.0385,,
swap,C,EUR,80e6,pay,10,0.0195,, swap,C,GBP,25e6,pay,10,0.039,, swap,D,EUR,100e6,pay,8.2,0.0245,,
swap,D,USD,60e6,pay,7.4,0.0395,, swap,D,EUR,20e6,receive,5.2,0.028,, swap,E,EUR,35e6,receive,10,0.031,,
swap,E,GBP,10e6,receive,6,0.0385,, fx_forward,B,USD,12e6,sell,0.8,,0.852, fx_forward,B,USD,12e6,sell,1.8,,0.841,
fx_forward,C,GBP,20e6,buy,1,,1.131, fx_option,B,USD,10e6,buy,2.4,,0.8,put fx_option,B,USD,10e6,sell,2.4,,0.88,call"""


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


def write_desk() -> dict[str, Path]:
    """The trades of `case=desk`, spot-starting and without collateral."""
    files = {"market": Path(scratch(), "desk.yaml"), "book": Path(scratch(), "desk.csv")}
    rows = [f"{n},{row},{'0,0.2' if row.startswith('swap') else ','}" for n, row in enumerate(DESK_TRADES.split())]
    header = "id,type,client,currency,notional,direction,maturity,fixed_rate,strike,option,start,frequency"
    files["market"].write_text(DESK_MARKET)
    files["book"].write_text("\n".join([header, *rows]))
    return files


def ore(inputs: Inputs, paths: int, seed: int, *, cube_only: bool = False) -> tuple[float, float]:
    """(seconds, CVA). With `cube_only`, ORE values the trades but makes no profile or CVA of them."""
    folder = Path(tempfile.mkdtemp(dir=scratch())) / "ore"
    job = write_job(folder, inputs.market, inputs.book, paths=paths, seed=seed, cube_only=cube_only)
    taken = seconds(lambda: subprocess.run([sys.executable, "-c", RUN_ORE, job], check=True, capture_output=True))
    if '"group": "Trade"' in (log := (folder / "out" / "log.txt").read_text()):
        raise SystemExit(f"ORE could not build a trade:\n{log[-2000:]}")
    if cube_only:
        return taken, np.nan
    with open(folder / "out" / "xva.csv") as file:
        return taken, sum(float(row["CVA"]) for row in csv.DictReader(file) if not row["#TradeId"])


def ours(process: XvaProcess, paths: int, seed: int) -> float:
    process.settings = process.settings.model_copy(update={"seed": seed})
    return float(process.exposure(range(paths)).losses[0, 0, -1]) / paths


def paths_needed(name: str, values: list[float], paths: int) -> int:
    """By the square-root rule, from a number of paths that was chosen to be near the answer."""
    scatter = statistics.stdev(values) / statistics.mean(values)
    needed = round(paths * (scatter / TARGET) ** 2)
    print(f"  {name}: CVA {statistics.mean(values):,.0f}; {len(values)} runs of {paths:,} paths ", end="")
    print(f"scatter by {scatter:.3%}; it needs {needed:,}", flush=True)
    return needed


def compare(name: str, files: dict[str, Path], *, ore_paths: int, our_paths: int) -> None:
    print(name)
    inputs, process = load_inputs(InputSettings(**files)), process_of(**files, **SETTINGS)
    with ThreadPoolExecutor(hardware.cores()) as pool:  # these are not timed
        theirs = [cva for _, cva in pool.map(partial(ore, inputs, ore_paths), range(1, ORE_SCRAMBLES + 1))]
    own = [ours(process, our_paths, seed) for seed in range(OUR_SEEDS)]
    they_need, we_need = paths_needed("ORE", theirs, ore_paths), paths_needed("hiersim", own, our_paths)
    if abs(statistics.mean(own) / statistics.mean(theirs) - 1) > 0.02:
        raise SystemExit("the two engines disagree, so a ratio would compare nothing")

    words = [
        f"{key}={value}" for key, value in {**files, **SETTINGS, "paths": we_need, "workers": 1, "threads": 1}.items()
    ]
    rounds, timed = [], ore_paths // 4
    for _ in range(REPEATS):
        few, many, few_cubes, many_cubes = (
            ore(inputs, paths, 1, cube_only=cube_only)[0] for cube_only in (False, True) for paths in (FEW_PATHS, timed)
        )
        whole, cube = (gap * they_need / (timed - FEW_PATHS) for gap in (many - few, many_cubes - few_cubes))
        paths_alone, command = seconds(partial(ours, process, we_need, 0)), run(*words, command_name="exposure")[0]
        rounds.append((paths_alone, command.seconds, whole, cube, whole + few - FEW_PATHS * whole / they_need))
    paths_alone, command, whole, cube, with_start = map(list, zip(*rounds))
    ratio("  start-up aside", paths_alone, whole, against="ORE")
    ratio("  with start-up", command, with_start, against="ORE")
    ratio("  start-up aside", paths_alone, cube, against="ORE's cube alone, which gives no CVA")


def main() -> None:
    if importlib.util.find_spec("ORE") is None:
        print("skipped: install the bench extra for ORE")
        return
    compare("500 swaps in 10 currencies", write_case(), ore_paths=2048, our_paths=8192)
    compare("a desk's 18 swaps, FX forwards and FX options", write_desk(), ore_paths=8192, our_paths=8192)
