"""`risk` in this process, and central differences that share none of its code."""

import shutil
from pathlib import Path

import numpy as np
import torch
import yaml

from hiersim_dist.commands.load import load_inputs
from hiersim_dist.commands.prepare import netted
from hiersim_dist.commands.risk import PreparedRisk, risk_calls
from hiersim_dist.sensitivity.results import Results
from hiersim_dist.settings import ExposureSettings, RiskSettings

CPU = torch.device("cpu")


def risk_of(only=None, **changes):
    """({(metric, client, quote): (value, stderr)}, the contributions, the summary). `only` limits the reruns."""
    settings = RiskSettings(**changes)
    prepared = PreparedRisk.of(settings)
    if only:
        wanted = {q for q, quote in enumerate(prepared.quotes) if quote.name in only}
        wanted |= {vol for q in wanted for vol in prepared.moves.through_vols.get(q, ())}
        for moves in (prepared.moves.curves, prepared.moves.models):
            moves[:] = [move for move in moves if move.quote in wanted]
    job, reruns = prepared.planned()
    process, results = job.on(CPU), Results(job.base.case, job.book, settings.paths)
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
    """{(metric, client, quote): the derivative}, from whole runs on edited files. `moves` has each quote's step."""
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
            losses = job.on(CPU).exposure(range(settings.paths)).losses[:, 0] / settings.paths
            for (side, client), loss in np.ndenumerate(losses):
                name = list(job.case.sides)[side], [*(own.name for own in job.case.market.clients), ""][client], quote
                found[name] = found.get(name, 0.0) + sign * loss / (2 * step)
    return found
