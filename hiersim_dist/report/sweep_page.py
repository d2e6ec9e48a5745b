"""A sweep's table and page: the paper's heat maps over (M, N), and its fans."""

from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist.report import figures
from hiersim_dist.report.page import Grid, Section, amount, draw, percent, render, short
from hiersim_dist.store.folder import Folder
from hiersim_dist.store.sweepfolder import sweep_table

_MAPS = [
    ("error", "Twin error at mid-horizon, %", 100.0),
    ("simulation_seconds", "Simulation, seconds", 1.0),
    ("training_seconds", "Training, seconds", 1.0),
    ("peak_memory", "Workers' peak memory, GB", 2.0**-30),
]
_MOST_FANS = 12


def write_sweep_page(folder: Folder) -> pa.Table:
    table = sweep_table(folder)
    folder.write_table("sweep.parquet", table)
    rows = table.to_pylist()
    learned = [row for row in rows if row["error"] is not None]
    cells = [
        [str(row["job"]), row["overrides"], row["status"] + (f": {row['message']}" if row["message"] else "")]
        + [amount(row["cva"]), percent(row["error"]), amount(row["seconds"])]
        for row in rows
    ]
    sections = [
        Section(
            "Jobs",
            tables=[Grid(["Job", "Settings", "Status", "CVA today", "Twin error", "Seconds"], cells, 3)],
        )
    ]
    families: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for row in learned:
        families.setdefault((row["learner"], row["labels"]), []).append(row)
    for (learner, labels), members in families.items():
        text = "Jobs that share M and N are averaged. Jobs that ran side by side shared the machine."
        figure = draw(lambda axes, kind, members=members: _heat_map(axes, members, *kind), _MAPS, columns=2)  # type: ignore[misc]
        sections.append(Section(f"learner={learner} labels={labels}", text, figure))
    if learned:
        sections.append(_fans(folder, learned))
    done = sum(row["status"] == "done" for row in rows)
    folder.write("report.html", render("hiersim sweep report", f"{done} of {len(rows)} jobs are done.", sections))
    return table


def _heat_map(axes: Any, rows: list[dict[str, Any]], column: str, title: str, scale: float) -> None:
    paths, draws = (sorted({row[key] for row in rows}) for key in ("paths", "draws"))
    values = np.full((len(draws), len(paths)), np.nan)
    for i, j in np.ndindex(values.shape):
        found = [r[column] for r in rows if (r["draws"], r["paths"]) == (draws[i], paths[j]) and r[column] is not None]
        if found:
            values[i, j] = scale * np.mean(found)
            axes.text(
                j,
                i,
                f"{values[i, j]:.{3 if values[i, j] < 999 else 6}g}",
                ha="center",
                va="center",
                fontsize=8,
            )
    shade = np.log(np.maximum(values, 1e-9))
    low, high = (np.nanmin(shade), np.nanmax(shade)) if np.isfinite(shade).any() else (0.0, 1.0)
    axes.imshow(
        shade,
        origin="lower",
        aspect="auto",
        cmap="Blues",
        vmin=low - 0.1,
        vmax=low + 1.8 * (high - low) + 0.3,
    )
    axes.set_xticks(range(len(paths)), [f"{m:,}" for m in paths], fontsize=8)
    axes.set_yticks(range(len(draws)), [f"{n:,}" for n in draws], fontsize=8)
    axes.set(title=title, xlabel="paths, M", ylabel="draws, N")
    axes.grid(False)


def _fans(folder: Folder, learned: list[dict[str, Any]]) -> Section:
    paths = min({row["paths"] for row in learned}, key=lambda m: abs(np.log(m / 16384)))
    chosen = [row for row in learned if row["paths"] == paths]
    chosen = [chosen[i] for i in np.unique(np.linspace(0, len(chosen) - 1, _MOST_FANS).round().astype(int))]

    def paint(axes: Any, row: dict[str, Any]) -> None:
        cell = folder.child(str(row["job"]))
        nested = cell.read_table("nested_quantiles.parquet") if cell.has("nested_quantiles.parquet") else None
        first = (profile := cell.read_table("profile.parquet"))["metric"][0].as_py()
        figures.fan(axes, figures.where(profile, metric=first), nested and figures.where(nested, metric=first))
        axes.set_title(short(f"{row['learner']}, {row['labels']}, N={row['draws']}", 40))

    text = f"At M={paths:,}: the mean, the 1, 2.5, 97.5 and 99% quantiles, and nested Monte Carlo where a job has it."
    return Section("The learned value through time", text, draw(paint, chosen, columns=3, height=2.6))
