"""Makes the files of tests/data/pins with whichever hiersim is imported. Its README says when that is allowed.

python -m tests.pins.make numbers [CASE ...]
python -m tests.pins.make folders DESTINATION
"""

import contextlib
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import hiersim_dist as hs
from hiersim_dist.commands.prepare import reopen
from hiersim_dist.settings import CASES
from tests.pins.figures import COMMANDS, DEFAULT_TIMES, INPUTS, PINS, QUOTES, file_of, write_figures
from tests.support import DATA

# Each case's folder, and its book there.
BOOKS = {"quoted": (CASES / "quoted", "book.csv"), "ore-desk": (DATA / "ore-desk", "portfolio.xml")}
STEPS, STATES_A_DATE = 6, 8
RUN = {
    "paths": 1024,
    "steps": STEPS,
    "metrics": ["cva", "dva", "fva", "ec", "kva"],
    "twin": {"steps": [2, 4], "states": 32, "inner": 16},
}
RISK = {"paths": 512, "steps": 4}


def make_numbers(*cases):
    for case in cases or INPUTS:
        for default_time in DEFAULT_TIMES:
            for command, compute in COMMANDS.items():
                figures = compute(case, default_time)
                if command == "risk" and (absent := set(QUOTES[case]) - {key.item for key in figures}):
                    raise ValueError(f"{case} has no sensitivity to {sorted(absent)}")
                write_figures(file_of(command, case, default_time), figures)


def states_for(run):
    """Returns states at every date, with defaults, collateral and exercises. Every other one has optional columns."""
    case = reopen(run).job().case
    market, random = case.market, np.random.default_rng(0)
    steps = np.repeat(np.arange(STEPS + 1), STATES_A_DATE)
    times = case.grid.times[steps]
    is_plain = np.arange(len(steps)) % 2 == 0

    def around(centre, spread):
        return centre + spread * np.sqrt(times) * random.standard_normal(len(steps))

    columns = {"step": steps}
    for number, currency in enumerate(market.currencies):
        rate = around(currency.shift(times), 0.006)
        levels = {f"rate.{currency.name}": (rate, 0.001, ["mid", "mean"])}
        if number:
            levels[f"fx.{currency.name}"] = (currency.spot * np.exp(around(0, 0.06)), 0.01, ["mid"])
        for name, (level, spread, optional) in levels.items():
            columns[name] = level
            for back in (1, 2):
                columns[f"{name}.lag{back}"] = around(level, spread)
                for kind in optional:
                    columns[f"{name}.{kind}{back}"] = pa.array(around(level, spread), mask=is_plain)
    for credit, name in zip(market.credits, market.credit_factors):
        if credit.cir.vol:
            columns[name] = 0.025 * np.exp(around(0, 0.15))
    for client in market.clients:
        columns[f"defaulted.{client.name}"] = random.random(len(steps)) < 0.06 * steps
    for netting_set in case.netting_sets:
        if netting_set.collateral:
            columns[f"collateral.{netting_set.name}"] = around(0, 4e5)
    for option, name in enumerate(case.decisions.names):
        has_come = times >= case.decisions.time[case.decisions.option == option].min()
        columns[f"exercised.{name}"] = has_come & (random.random(len(steps)) < 0.5)
    return pa.table(columns)


def make_folders(destination):
    """Works in a scratch folder and gives relative paths, so that no file names this machine."""
    destination = Path(destination).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for case, (source, book) in BOOKS.items():
            shutil.copytree(source, case)
            market = Path(case, "market.yaml")
            market.write_text(market.read_text().replace("bank: {hazard", "bank: {spread: 60bp, hazard"))  # for the FVA
            given = {"market": market, "book": f"{case}/{book}", "workers": 1, "threads": 1}
            run = hs.run(**given, **RUN, out=f"{case}-run")
            pq.write_table(hs.predict(run=run.location, states=states_for(run)), f"{case}-run/predictions.parquet")
            hs.risk(**given, **RISK, out=f"{case}-risk")
            for name in (f"{case}-run", f"{case}-risk"):
                hs.whatif(run=name, trades=PINS / f"trades/{case}.csv", out=f"{name}/whatif.csv")
                shutil.copytree(name, destination / name, ignore=shutil.ignore_patterns("report.html"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", hs.HiersimWarning)
    {"numbers": make_numbers, "folders": make_folders}[sys.argv[1]](*sys.argv[2:])
