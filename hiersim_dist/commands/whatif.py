"""`hiersim whatif`. It runs in this process, without Ray."""

import math
from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist import limits
from hiersim_dist.commands.prepare import Prepared, reopen
from hiersim_dist.errors import SHOWN_PROBLEMS, HiersimError, problem_list
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import Source
from hiersim_dist.model.market import SAME_TIME
from hiersim_dist.pricing.netting import trade_values
from hiersim_dist.products.book import Book
from hiersim_dist.products.bookfile import read_book
from hiersim_dist.settings import RunSettings, WhatIfSettings
from hiersim_dist.store.export import Export
from hiersim_dist.store.runfolder import Run
from hiersim_dist.xva.case import build_case
from hiersim_dist.xva.increments import Trials


def whatif(settings: WhatIfSettings | None = None, /, **changes: Any) -> pa.Table:
    """What each new trade adds to a saved folder's CVA and DVA, or with `together` what they all do."""
    settings = WhatIfSettings.of(settings, **changes)
    export = Export(settings.out) if settings.out else None
    saved = reopen(Run(settings.run), needs_models=False)
    market = saved.market
    trades = read_book(Source.read(settings.trades, limit=limits.TABLE_BYTES), market, Reading(settings))
    _check(trades, saved)
    values, trials = (
        trade_values(trades, market, include_due=saved.book.include_due),
        Trials.of(saved.book, trades, market, together=settings.together),
    )
    case = build_case(market, trials.book, saved.settings, has_residuals=saved.has_residuals, losses_only=True)
    sets = [trades.netting_sets[s] for s in trades.netting_set]
    labels = {
        "id": trades.ids.to_pylist(),
        "client": [market.clients[s.client].name for s in sets],
        "netting_set": [s.name for s in sets],
    }
    if settings.together:
        labels = {name: [own[0] if len(set(own)) == 1 else None] for name, own in labels.items()}
    numbers = {"value": values.sum(keepdims=True) if settings.together else values}
    for side, (mean, stderr) in trials.measure(case, saved.settings).items():
        numbers |= {side: mean, f"{side}_stderr": stderr}
    if not np.isfinite(list(numbers.values())).all():
        raise HiersimError("the simulated values overflow; check the trades' terms")
    table = pa.table({name: pa.array(own, pa.string()) for name, own in labels.items()} | numbers)
    if export:
        export.write(table)
    return table


def _check(trades: Book, saved: Prepared[RunSettings]) -> None:
    market, horizon, problems = saved.market, saved.settings.horizon or 0.0, []
    unowned = {own.name for own in market.netting_sets if own.client < 0}  # which their first trades claim
    owners, last = (
        {own.name: own.client for own in saved.book.netting_sets if own.name in unowned},
        trades.last_payment(market),
    )
    years = math.ceil(last.max() - 1e-6)
    remedy = f"horizon={years}" if saved.settings.pricing_dates is None else f"pricing_dates that reach {years}Y"
    for trade, own in enumerate(trades.netting_sets[s] for s in trades.netting_set):
        if (owner := owners.get(own.name, own.client)) != own.client:
            problems.append((trade, f"the netting set {own.name} is {market.clients[owner].name}'s"))
        if last[trade] > horizon + SAME_TIME:
            cause = f"it ends in {last[trade]:.4g} years, after the folder's {horizon:.4g}"
            problems.append((trade, f"{cause}; make the folder with {remedy}"))
    if problems:
        raise problem_list(
            [f"{trades.place(trade)}: {cause}" for trade, cause in problems[:SHOWN_PROBLEMS]], len(problems)
        )
