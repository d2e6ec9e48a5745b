"""The pinned figures of `exposure` and `risk`: their cases, how they are computed, and their CSV files."""

import csv
from typing import NamedTuple

from hiersim_dist.commands.prepare import prepare
from hiersim_dist.settings import ExposureSettings
from tests.sensitivity.support import risk_of
from tests.support import CPU, DATA

PINS = DATA / "pins"
DEFAULT_TIMES = ["within_step", "next_date"]
EXPOSURE_SIZE = {"paths": 2048, "steps": 12}
RISK_SIZE = {"paths": 1024, "steps": 4}
PROFILES = ("mean_mtm", "epe", "ene", "pfe")
# Of a larger case, so many clients and trades are pinned, evenly spaced. The book's figures count the others too.
MOST_CLIENTS, MOST_TRADES = 14, 30

INPUTS = {
    **{name: {"case": name} for name in ("paper", "hard", "desk", "quoted")},
    "ore-desk": {"market": str(DATA / "ore-desk/market.yaml"), "book": str(DATA / "ore-desk/portfolio.xml")},
    "bank": {"market": str(PINS / "bank/market.yaml"), "book": str(PINS / "bank/book.parquet")},
}
# Between them these take every method: weighed flows, restated and replanned reruns, refitted vols, moved intensities,
# and on the bank tangents through the paths and through the plans.
QUOTES = {
    "paper": [
        "currencies.EUR.rate.initial",
        "currencies.CAD.rate.mean",
        "currencies.CAD.rate.reversion",
        "currencies.USD.fx.spot",
        "currencies.USD.fx.vol",
        "clients.C1.intensity.initial",
        "clients.C5.intensity.vol",
        "clients.C5.recovery",
    ],
    "hard": [
        "currencies.GBP.rate.initial",
        "currencies.EUR.rate.vol",
        "currencies.GBP.fx.spot",
        "correlations.rate.USD.intensity.H2",
        "clients.H1.intensity.mean",
        "clients.H4.intensity.reversion",
    ],
    "desk": [
        "currencies.USD.curve.5Y",
        "currencies.GBP.discount_factors.5Y",
        "currencies.EUR.rate.reversion",
        "currencies.USD.fx.spot",
        "currencies.USD.fx.vol",
        "correlations.fx.USD.fx.GBP",
        "clients.Birch Airways.cds.3Y",
        "clients.Cedar Pension Fund.hazard",
    ],
    "quoted": [
        "indices.EUR-EURIBOR-6M.swaps.10Y",
        "currencies.GBP.swaps.5Y",
        "currencies.EUR.rate.swaptions.3Y.7Y",
        "currencies.USD.fx.implied_vols.2Y",
        "currencies.USD.fx.spot",
        "clients.Alder Utilities.cds.5Y",
        "clients.Damson Bank.recovery",
        "bank.cds.5Y",
    ],
    "ore-desk": [
        "currencies.EUR.discount_factors.2031-12-18",
        "indices.USD-SOFR.discount_factors.2029-12-18",
        "currencies.EUR.rate.vol",
        "currencies.USD.fx.spot",
        "correlations.rate.EUR.fx.USD",
        "clients.CP_CSA.hazard",
        "bank.hazard",
    ],
    "bank": [
        "currencies.EUR.curve.5Y",
        "indices.USD-SOFR.curve.2Y",
        "currencies.USD.rate.vol",
        "currencies.GBP.fx.spot",
        "currencies.GBP.fx.vol",
        "correlations.rate.USD.rate.EUR",
        "clients.C001.intensity.mean",
        "clients.C023.recovery",
    ],
}


class Key(NamedTuple):
    figure: str  # a side, a profile, or `sensitivity` or `contribution` with its side
    client: str  # empty for the book
    item: str  # a date's number, a quote or a trade


class Figure(NamedTuple):
    value: float
    stderr: float | None = None


def _evenly(items, most):
    return items[:: -(-len(items) // most)]


def exposure_figures(case, default_time):
    """Returns today's CVA and DVA and the profiles. The book's profiles are the sums of all its clients'."""
    settings = ExposureSettings(**INPUTS[case], **EXPOSURE_SIZE, default_time=default_time)
    job = prepare(settings).job()
    sums = job.on(CPU).exposure(range(settings.paths))
    clients = [client.name for client in job.case.market.clients]
    pinned = _evenly(clients, MOST_CLIENTS)
    summary, table, figures = sums.summary(clients), sums.table(clients, job.times), {}
    for side in sums.sides:
        figures[Key(side, "", "")] = Figure(**summary[side])
        figures |= {Key(side, client, ""): Figure(**summary[f"{side}_by_client"][client]) for client in pinned}
    for name in PROFILES:
        by_client = table[name].to_numpy().reshape(len(clients), -1)
        rows = {"": by_client.sum(0)} | {client: by_client[clients.index(client)] for client in pinned}
        for client, row in rows.items():
            figures |= {Key(name, client, str(step)): Figure(float(value)) for step, value in enumerate(row)}
    return figures


def risk_figures(case, default_time):
    """Returns the sensitivities to the case's QUOTES, the contributions, and the CVA and DVA that they are of."""
    sensitivities, contributions, summary = risk_of(
        only=QUOTES[case], **INPUTS[case], **RISK_SIZE, default_time=default_time
    )
    sides = [side for side in ("cva", "dva") if side in summary]
    pinned = {"", *_evenly(list(summary["cva_by_client"]), MOST_CLIENTS)}
    figures = {}
    for side in sides:
        figures[Key(side, "", "")] = Figure(**summary[side])
        for client in sorted(pinned - {""}):
            figures[Key(side, client, "")] = Figure(**summary[f"{side}_by_client"][client])
    for (side, client, quote), found in sensitivities.items():
        if quote in QUOTES[case] and client in pinned:
            figures[Key(f"sensitivity.{side}", client, quote)] = Figure(*found)
    for row in _evenly([row for row in contributions if row["client"] in pinned], MOST_TRADES):
        figures |= {Key(f"contribution.{side}", row["client"], row["id"]): Figure(row[side]) for side in sides}
    return figures


COMMANDS = {"exposure": exposure_figures, "risk": risk_figures}


def file_of(command, case, default_time):
    return PINS / "numbers" / f"{case}.{command}.{default_time}.csv"


def write_figures(file, figures):
    with open(file, "w", newline="") as opened:
        writer = csv.writer(opened, lineterminator="\n")
        writer.writerow([*Key._fields, *Figure._fields])
        for key, figure in figures.items():
            writer.writerow([*key, f"{figure.value:.9g}", "" if figure.stderr is None else f"{figure.stderr:.6g}"])


def read_figures(file):
    with open(file, newline="") as opened:
        rows = list(csv.reader(opened))[1:]
    return {Key(*key): Figure(float(value), float(stderr) if stderr else None) for *key, value, stderr in rows}
