"""Panels that several pages draw."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hiersim_dist.report.page import BLUE, GREY, ORANGE


def where(table: pa.Table, **equal: Any) -> pa.Table:
    for name, value in equal.items():
        table = table.filter(pc.equal(table[name], value))
    return table


def thousands(axis: Any) -> None:
    def label(value: float, _: Any) -> str:
        size, suffix = next(((s, t) for s, t in [(1e9, "bn"), (1e6, "m"), (1e4, "k")] if abs(value) >= s), (1, ""))
        return f"{value / (1e3 if suffix == 'k' else size):,.6g}{suffix}"

    axis.set_major_formatter(label)


def fan(axes: Any, profile: pa.Table, nested: pa.Table | None = None) -> None:
    time = profile["time"].to_numpy()
    for low, high, label, alpha in [
        ("q01", "q99", "1% to 99%", 0.14),
        ("q025", "q975", "2.5% to 97.5%", 0.26),
    ]:
        axes.fill_between(
            time,
            profile[low].to_numpy(),
            profile[high].to_numpy(),
            color=BLUE,
            alpha=alpha,
            lw=0,
            label=label,
        )
    axes.plot(time, profile["mean"].to_numpy(), color=BLUE, label="mean")
    if nested is not None and len(nested):
        axes.plot(
            nested["time"].to_numpy(),
            nested["nested"].to_numpy(),
            "o",
            color=ORANGE,
            ms=4,
            label="nested Monte Carlo",
        )
    axes.set(xlabel="years", xlim=(0, time[-1]))
    thousands(axes.yaxis)


def errors_by_date(axes: Any, rows: pa.Table) -> None:
    """An unresolved error is drawn as a triangle at its upper bound."""
    for method, colour in [("twin", BLUE), ("nested", ORANGE)]:
        own = where(rows, method=method)
        if len(own):
            time, error, low, high = (own[name].to_numpy() for name in ("time", "error", "low", "high"))
            time, resolved = (
                time + (method == "nested") * 0.008 * time.max(),
                np.array(own["resolved"].to_pylist()),
            )
            axes.vlines(time, 100 * low, 100 * high, color=colour, label=method)
            axes.plot(time[resolved], 100 * error[resolved], "o", color=colour)
            axes.plot(time[~resolved], 100 * error[~resolved], "v", color=colour, mfc="white")
    axes.set(xlabel="years", ylabel="relative L2 error, %", ylim=(0, None), xlim=(0, None))
    axes.legend(loc="upper left")


def against_nested(axes: Any, points: pa.Table) -> None:
    nested, learned = (points[name].to_numpy()[:1024] for name in ("nested", "learned"))
    axes.plot(nested, learned, ".", ms=3, color=BLUE, alpha=0.6)
    axes.axline((np.nan_to_num(nested[0]),) * 2, slope=1, color=GREY, lw=0.8)
    axes.set(
        xlabel="nested",
        ylabel="learned",
        title=f"{points['metric'][0].as_py().upper()}, {points['time'][0].as_py():g} years",
    )
    axes.locator_params(nbins=4)
    thousands(axes.xaxis)
    thousands(axes.yaxis)
