"""The page of a fitted market."""

from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist.model.market import Market
from hiersim_dist.model.rates import Currency
from hiersim_dist.report.page import BLUE, Grid, Section, draw, render, short

_KINDS = {"swap": "Par swaps", "swaption": "Swaptions, in normal vol", "fx_option": "FX options, in implied vol"}


def fit_page(name: str, market: Market, fits: pa.Table) -> bytes:
    pillars = [float(getattr(currency.curve, "times", [10.0])[-1]) for currency in market.currencies]
    times = np.linspace(0, min(max(*pillars, 1.2 * max(market.knots, default=1.0)), 50), 1000)

    def curves(axes: Any, currency: Currency) -> None:
        axes.plot(times, 100 * currency.curve.forward(times), color=BLUE, lw=2.2, label="discounting")
        own = [index for index in market.indices if index.curve and index.name.startswith(f"{currency.name.upper()}-")]
        for number, index in enumerate(own, 1):
            assert index.curve is not None
            axes.plot(times, 100 * index.curve.forward(times), color=f"C{number}", lw=1, label=short(index.name))
        axes.set(title=short(currency.name), xlabel="years", ylabel="forward rate, %")
        axes.legend()

    def vols(axes: Any, is_fx: bool) -> None:
        for e, currency in list(enumerate(market.currencies))[is_fx:]:
            levels = 100 * currency.fx_vols.at(times) if is_fx else 1e4 * currency.vols.at(times)
            axes.plot(times, levels, color=f"C{e}", label=short(currency.name))
        axes.set(
            xlabel="years", ylabel="FX vol, %" if is_fx else "short rate's vol, bp", ylim=(0, 1.1 * axes.get_ylim()[1])
        )
        axes.legend(ncols=3)

    sections = [
        Section(
            "Curves", "Forward rates are flat between pillars.", draw(curves, market.currencies, columns=2, height=2.8)
        ),
        Section(
            "Vols",
            "These are the model's own, each of which holds until an expiry. It has no smile, and one factor a rate.",
            draw(vols, [False, True][: len(market.currencies)], columns=2),
        ),
    ]
    for kind, title in _KINDS.items():
        rows = [
            [row["quote"], f"{row['market']:.4%}", f"{row['model']:.4%}", f"{abs(row['model'] - row['market']):.0e}"]
            for row in fits.to_pylist()
            if row["kind"] == kind
        ]
        if rows:
            sections.append(Section(title, tables=[Grid(["Quote", "Market", "Model", "Gap"], rows)]))
    return render("Fitted market", f"{name}: {len(fits):,} quotes.", sections)
