"""How many draws a path, and how many paths: Proposition 1, Heuristic 1 and Corollary 1."""

import math
from functools import cache
from typing import Any

import pyarrow as pa

from hiersim_dist.cluster import resources
from hiersim_dist.commands import pilot
from hiersim_dist.commands.prepare import prepare
from hiersim_dist.errors import InputError
from hiersim_dist.progress import Progress
from hiersim_dist.report.page import BLUE, GREY, Grid, Section, amount, draw, render
from hiersim_dist.settings import RunSettings, StudySettings
from hiersim_dist.store.folder import Folder
from hiersim_dist.studies.bounds import paths_for_confidence
from hiersim_dist.studies.common import study_tasks

_TIMED_DRAWS = (16, 512)
_ASSUMES = "These formulas assume iid draws and the paper's learner; they do not apply to learner=survival."


def run(settings: StudySettings, base: RunSettings, folder: Folder, progress: Progress) -> str:
    paper = {"learner": "paper", "sampling": "iid", "mirror": False, "per_client": False, "metrics": ["cva"]}
    prepared = prepare(RunSettings.of(base, **paper))
    if min(base.paths, prepared.outline().draws) < 2:
        raise InputError("Q and R need at least two paths, and two draws on each")
    if settings.bound.confidence:
        paths_for_confidence(draws=1, **settings.bound.model_dump())  # refuses bad constants before the work
    resources.check_local_memory(prepared.outline().resized(paths=base.paths, draws=_TIMED_DRAWS[1]), base)
    steps, job = pilot.spread_dates(base.steps, settings.dates), cache(prepared.job)
    with study_tasks(folder, settings, progress, job) as tasks:
        table = pilot.variance_table(tasks, paths=base.paths, draws=job().draws, steps=steps)
        root = pilot.root_ratio(table)
        runs = pilot.timings(tasks, paths=base.paths, draws=_TIMED_DRAWS, steps=pilot.spread_dates(base.steps, 2))
        ratio, a_draw = pilot.cost_ratio(runs, "total")
        draws = pilot.best_draws(root, ratio)
        budget = settings.budget or settings.seconds * base.paths / a_draw
        result: dict[str, Any] = {
            "draws": draws,
            "paths": max(1, int(budget / (draws + ratio))),
            "cost_ratio": ratio,
            "simulation_cost_ratio": _simulation_ratio(runs),
            "root_q_over_r": root,
            "budget": budget,
            "timed_runs": runs,
            "assumes": _ASSUMES,
        }
        if settings.bound.confidence:
            result["paths_for_confidence"] = paths_for_confidence(draws=draws, **settings.bound.model_dump())
        for row in table:
            row |= {
                "time": job().times[int(row["step"])],
                "root_q_over_r": math.sqrt(row["q"] / row["r"]) if row["r"] > 0 else math.nan,
            }
        finding = (
            f"N = {draws:,} draws and M = {result['paths']:,} paths, from sqrt(Q / R) = {root:.3g} and P = {ratio:.3g}."
        )
        folder.write_table("allocation.parquet", pa.Table.from_pylist(table))
        folder.write_json("allocation.json", result)
        folder.write("report.html", render("Choosing N and M", finding, _sections(table, result)))
    return f"{finding}\n{_ASSUMES}"


def _simulation_ratio(runs: list[dict[str, float]]) -> float | None:
    try:
        return pilot.cost_ratio(runs, "simulation")[0]
    except pilot.NotEstimable:
        return None


def _sections(table: list[dict[str, float]], result: dict[str, Any]) -> list[Section]:
    def paint(axes: Any, time: float) -> None:
        rows = [row for row in table if row["time"] == time]
        axes.plot([row["iteration"] for row in rows], [row["root_q_over_r"] for row in rows], ".-", color=BLUE)
        axes.axhline(result["root_q_over_r"], color=GREY, lw=0.8)
        axes.set(title=f"{time:.3g} years", xlabel="gradient step", ylim=(0, None))

    names = {
        "draws": "N = sqrt(Q P / R)",
        "paths": "M = budget / (N + P)",
        "budget": "Budget, in the cost of one draw",
        "cost_ratio": "P, simulation and training",
        "simulation_cost_ratio": "P, simulation alone",
        "paths_for_confidence": "M by Corollary 1",
    }
    figures = [
        [label, f"{result[key]:,.0f}" if result[key] else "n/a"] for key, label in names.items() if key in result
    ]
    timed = [[str(row["draws"]), amount(row["simulation"]), amount(row["total"])] for row in result["timed_runs"]]
    return [
        Section("Recommendation", _ASSUMES, tables=[Grid(["Quantity", "Value"], figures)]),
        Section(
            "sqrt(Q / R) along the training",
            "Q is the variance of the loss that the defaults add, and R the market's. "
            "The line is the mean; a gap is an R not above 0.",
            draw(paint, sorted({row["time"] for row in table}), columns=4, height=2.3),
        ),
        Section(
            "Timed runs",
            "Merged rows make the cost grow more slowly than N, so P holds only between these two values.",
            tables=[Grid(["N", "Simulation, s", "Whole run, s"], timed)],
        ),
    ]
