"""`risk` in this process, and central differences that share none of its code."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import yaml

from hiersim_dist.commands.load import load_inputs
from hiersim_dist.commands.prepare import netted
from hiersim_dist.commands.risk import PreparedRisk
from hiersim_dist.sensitivity.calls import risk_calls
from hiersim_dist.sensitivity.results import Results
from hiersim_dist.settings import ExposureSettings, RiskSettings
from tests.support import CPU, HEADER

MARKET = """\
reference_currency: EUR
currencies:
  EUR:
    swaps: {1Y: 2%, 2Y: 2.3%, 5Y: 2.6%}
    rate: {reversion: 0.05, swaptions: [[1Y, 3Y, 70bp], [2Y, 2Y, 80bp]]}
  USD:
    discount_factors: {1Y: 0.96, 5Y: 0.83}
    rate: {reversion: 0.1, vol: {1Y: 0.01, 5Y: 0.012}}
    fx: {spot: 0.9, implied_vols: {1Y: 10%, 3Y: 11%}}
  GBP:
    rate: {initial: 0.04, reversion: 0.2, mean: 0.03, vol: 0.012}
    fx: {spot: 1.15, vol: 0.09}
indices:
  EUR-EURIBOR-6M: {curve: {1Y: 2.3%, 5Y: 2.8%}}
bank: {spread: 50bp, cds: {1Y: 40bp, 5Y: 70bp}, recovery: 0.4}
clients:
  A:
    cds: {1Y: 200bp, 2Y: 250bp, 5Y: 300bp}
    intensity: {initial: 0.01, reversion: 0.3, mean: 0.02, vol: 0.08}
    recovery: 0.4
  B: {hazard: {2Y: 0.02, 5Y: 0.03}, recovery: 0.25}
  Idle: {recovery: 0.4, intensity: {initial: 0.05, reversion: 0.5, mean: 0.06, vol: 0.1}}
  C: {intensity: {initial: 0.05, reversion: 0.5, mean: 0.06, vol: 0.1}, recovery: 0.4}
netting_sets:
  Far: {client: B, threshold: 9000, independent_amount: 500, margin_period: 40D}
  Prompt: {client: C, threshold: 4000}
correlations:
  - [rate.EUR, rate.USD, 0.5]
  - [rate.EUR, intensity.A, 0.3]
  - [rate.USD, fx.USD, -0.4]
"""
COLUMNS = f"{HEADER},index,strike,option,settlement,netting_set"
TRADES = [
    "swap,swap,A,EUR,1000000,pay,0,4,0.5,par,EUR-EURIBOR-6M,,,,",
    "overnight,swap,A,USD,500000,receive,0.1,3.1,1,0.038,USD-SOFR,,,,",
    "pound,swap,A,GBP,400000,pay,0,3,1,0.035,,,,,",
    "covered,swap,B,USD,2000000,pay,0.3,2.7,0.6,0.036,,,,,Far",
    "offset,swap,B,EUR,1000000,receive,0,3,1,0.024,,,,,Far",
    "cap,cap,B,EUR,2000000,buy,0.5,3,0.5,,EUR-EURIBOR-6M,0.028,,,",
    "swaption,swaption,B,EUR,1000000,sell,1.5,3.5,1,par,,,receiver,cash,",
    "call,fx_option,C,USD,300000,buy,,2,,,,0.9,call,,",
    "forward,fx_forward,C,GBP,200000,sell,,2.5,,,,1.1,,,",
    "prompt,swap,C,EUR,1000000,pay,0,3,1,0.024,,,,,Prompt",
]
BOOK = "\n".join([COLUMNS, *TRADES])


def risk_of(only=None, where=CPU, **changes):
    """({(metric, client, quote): (value, stderr)}, the contributions, the summary). `only` limits the reruns."""
    settings = RiskSettings(**changes)
    prepared = PreparedRisk.of(settings)
    if only:
        wanted = {q for q, quote in enumerate(prepared.quotes) if quote.name in only}
        wanted |= {vol for q in wanted for vol in prepared.moves.through_vols.get(q, ())}
        for moves in (prepared.moves.curves, prepared.moves.models):
            moves[:] = [move for move in moves if move.quote in wanted]
    buffers = []  # as from Ray, where arrays cannot be written to
    sent = pickle.dumps(prepared.planned(), 5, buffer_callback=buffers.append)
    job, reruns = pickle.loads(sent, buffers=[bytes(each.raw()) for each in buffers])
    process, results = job.on(where), Results(job.base.case, job.book, settings.paths)
    for function, *arguments in risk_calls(job, reruns):
        results.add(function(process, *arguments))
    sums = process.exposure(range(settings.paths))
    table = results.sensitivities(prepared.quotes, settings.risks, prepared.moves.through_vols)
    return (
        {(r["metric"], r["client"], r["quote"]): (r["value"], r["stderr"]) for r in table.to_pylist()},
        results.contributions(sums.losses[:, 0, :-1].T / settings.paths).to_pylist(),
        sums.summary([client.name for client in job.market.clients]),
    )


def _place(document, quote):
    """(the container, the key) of the number that a quote names."""
    for key, value in document.items():
        if quote == key:
            return document, key
        if quote.startswith(f"{key}.") and isinstance(value, dict):
            return _place(value, quote[len(key) + 1 :])
        if quote.startswith(f"{key}.") and isinstance(value, list):
            return next(row for row in value if quote == ".".join([key, *row[:2]])), 2
    raise KeyError(quote)


def _number(text):
    return float(text.rstrip("%bp")) * (0.01 if text.endswith("%") else 1e-4 if text.endswith("bp") else 1)


def differences(folder, moves, **changes):
    """{(metric, client, quote): its mean in each scramble}, from whole runs on files with these `moves`."""
    settings, found = ExposureSettings(**changes), {}
    market = Path(settings.locations()[0])
    inputs = load_inputs(settings)
    book = inputs.book.struck(inputs.market, include_due=settings.due_flows == "include")
    settings = netted(settings, inputs).settings
    edited = (
        Path(shutil.copytree(market.parent, folder / "edited", ignore=shutil.ignore_patterns("edited"))) / market.name
    )
    for quote, step in moves.items():
        for sign in (1, -1):
            document = yaml.load(market.read_text(), yaml.BaseLoader)
            owner, key = _place(document, quote)
            owner[key] = f"{_number(owner[key]) + sign * step:.14f}"
            edited.write_text(yaml.safe_dump(document, sort_keys=False))
            moved = load_inputs(settings.model_copy(update={"market": str(edited)}))
            job = netted(settings, type(moved)(**vars(moved) | {"book": book})).job()
            sums = job.on(CPU).exposure(range(settings.paths)).scrambles
            for side, own in zip(job.case.sides, sums):
                for client, losses in zip([*(own.name for own in job.case.market.clients), ""], own):
                    change = sign * losses * len(losses) / settings.paths / (2 * step)
                    found[side, client, quote] = found.get((side, client, quote), 0.0) + change
    return found


def assert_agree(found, expected, steps, summary, jumps=()):
    """Within 1%, three standard errors or rounding. Where a client's loss `jumps`, the last digits tip a few paths
    over in one run and not in the other, so the difference's own standard error counts too."""
    assert expected
    for key, slopes in expected.items():
        (metric, client, quote), (value, stderr), slope = key, found.get(key, (0.0, 0.0)), np.mean(slopes)
        if jumps and client in (*jumps, ""):
            stderr = np.hypot(stderr, np.std(slopes, ddof=1) / np.sqrt(len(slopes)))
        rounding = 3e-7 * summary[metric]["value"] / steps[quote]
        assert abs(value - slope) <= max(0.01 * abs(slope), 3 * stderr, rounding), (key, value, stderr, slope)
