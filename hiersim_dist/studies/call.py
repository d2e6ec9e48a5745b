"""The paper's Figure 1, the density of a call's CVA by three methods, and its Figure 2, best epoch against last."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist.cluster import resources
from hiersim_dist.commands.pilot import NotEstimable
from hiersim_dist.commands.prepare import prepare
from hiersim_dist.errors import InputError
from hiersim_dist.progress import Progress
from hiersim_dist.report.figures import thousands
from hiersim_dist.report.page import BLUE, GREY, ORANGE, Grid, Section, draw, percent, render
from hiersim_dist.settings import RunSettings, StudySettings
from hiersim_dist.store.folder import Folder
from hiersim_dist.studies.common import study_tasks
from hiersim_dist.validation.estimates import estimate
from hiersim_dist.validation.samples import Request, Samples

_VARIANTS = {"network": ("paper", "best"), "last_epoch": ("paper", "last"), "linear": ("linear", "best")}
_STATES, _INNER, _FRESH_DRAWS = 2048, 512, 16


def _learn(process: Any, learner: str, keep: str, request: Request) -> tuple[Samples, dict[int, float]]:
    """The values beside nested ones, and by date the error on fresh labels over their variance."""
    from hiersim_dist.learning.allocation import whole_shard
    from hiersim_dist.learning.backward import Backward
    from hiersim_dist.learning.rows import Shard

    job, settings = process.job, process.job.settings
    changes = {"learner": learner, "training": settings.training.model_copy(update={"keep": keep})}
    own = replace(job, settings=settings.model_copy(update=changes)).on(process.device)
    shard = whole_shard(own)
    backward = Backward(own, shard)
    models = {step: backward.learn(step) for step in range(job.steps, -1, -1)}
    fresh = job.resized(paths=job.paths, draws=_FRESH_DRAWS).on(process.device)
    errors = {
        step: float(
            (models[step]["cva"](rows.features) - rows.labels).double().square().mean() / rows.labels.double().var()
        )
        for step, rows in fresh.plain_rows(Shard(shard.paths + job.paths, shard.batches), list(range(1, job.steps)))
        if rows.labels.any()
    }
    return own.validate(models.get, request)["cva"], errors


def run(settings: StudySettings, base: RunSettings, folder: Folder, progress: Progress) -> str:
    if base.steps < 2:
        raise InputError("steps=1: this study needs a date between today and the horizon")
    prepared = prepare(RunSettings.of(base, learner="paper", per_client=False, metrics=["cva"]))
    resources.check_local_memory(prepared.outline(), base)
    request = Request(
        "nested", base.steps // 2, range(base.twin.states or _STATES), base.twin.inner or _INNER, base.seed
    )
    job = cache(prepared.job)
    with study_tasks(folder, settings, progress, job) as tasks:
        answers = tasks.gather("learners", [(_learn, *variant, request) for variant in _VARIANTS.values()])
        (network, best), (_, last), (linear, _) = answers
        if not best or not network.labels.any():
            raise NotEstimable("no default with a loss was drawn; raise paths or draws")
        values = {
            "network": network.predicted[0],
            "linear": linear.predicted[0],
            "nested": network.labels[:, 0].mean(0),
        }
        steps = sorted(best)
        epochs = {
            "step": steps,
            "time": job().times[steps],
            "best": [best[s] for s in steps],
            "last": [last[s] for s in steps],
        }
        errors = {"network": estimate(network), "linear": estimate(linear)}
        finding = (
            f"At {job().times[request.step]:g} years the error against nested Monte Carlo is "
            f"{errors['network']['raw_error']:.1%} for the network "
            f"and {errors['linear']['raw_error']:.1%} for linear regression."
        )
        folder.write_table("call.parquet", pa.table({name: column.astype(float) for name, column in values.items()}))
        folder.write_table("epochs.parquet", pa.table(epochs))
        folder.write("report.html", render("A call's CVA", finding, _sections(values, errors, epochs)))
    return finding


def _sections(values: dict[str, np.ndarray], errors: dict[str, Any], epochs: dict[str, Any]) -> list[Section]:
    def densities(axes: Any, _: None) -> None:
        edges = np.histogram_bin_edges([], 60, tuple(np.quantile(np.concatenate(list(values.values())), [0.002, 0.98])))
        for (name, column), colour in zip(values.items(), (BLUE, GREY, ORANGE)):
            density = np.histogram(column, edges)[0] / len(column) / np.diff(edges)
            axes.stairs(
                density,
                edges,
                color=colour,
                label=name,
                lw=1.5,
                fill=name == "nested",
                alpha=0.35 if name == "nested" else 1,
            )
        axes.set(xlabel="CVA at mid-life", ylabel="density")
        thousands(axes.xaxis)
        axes.legend()

    def by_date(axes: Any, _: None) -> None:
        for name, colour in [("last", ORANGE), ("best", BLUE)]:
            axes.plot(epochs["time"], epochs[name], color=colour, label=f"{name} epoch")
        axes.set(xlabel="years", ylabel="mean squared error / variance")
        axes.legend()

    rows = [[name, *(percent(error[k]) for k in ("raw_error", "noise"))] for name, error in errors.items()]
    wins = sum(best < last for best, last in zip(epochs["best"], epochs["last"]))
    return [
        Section(
            "Density",
            "On fresh states.",
            draw(densities),
            [Grid(["Learner", "Relative L2 error", "Nested noise"], rows)],
        ),
        Section(
            "Best epoch against last",
            f"On fresh labels. Keeping the best epoch does better at {wins} of {len(epochs['best'])} dates. "
            "Most of a label's variance is default noise that no learner can remove, so both lie near 1.",
            draw(by_date),
        ),
    ]
