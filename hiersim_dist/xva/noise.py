"""How much noise the default draws add to the labels by client."""

from dataclasses import replace
from typing import Any

import torch

from hiersim_dist import limits
from hiersim_dist.learning.allocation import whole_shard
from hiersim_dist.learning.backward import Backward
from hiersim_dist.learning.rows import Rows
from hiersim_dist.xva.job import XvaJob
from hiersim_dist.xva.metrics.catalogue import metrics_for


def draw_noise(job: XvaJob, device: torch.device, *, paths: int, candidates: list[int]) -> list[float]:
    """For each N, the variance that the draws add, over the market's own. At the worst of three dates."""
    dates = {max(1, job.steps * quarter // 4) for quarter in (1, 2, 3)}
    steps = range(job.steps, min(dates) - 1, -1)

    def process(**changes: Any) -> Any:
        settings = job.settings.model_copy(update={"paths": paths} | changes)
        return replace(job, settings=settings, metrics=metrics_for(["cva"])).on(device)

    def labels(**changes: Any) -> dict[int, Rows]:
        own = process(**changes)
        sample = own.simulate(whole_shard(own))
        every = ((step, sample.rows("cva", step, now={}, later=models.get(step + 1, {}))) for step in steps)
        return {step: rows for step, rows in every if step in dates}

    def variance(gap: torch.Tensor, rows: Rows) -> float:
        return float((gap.double().square() * rows.weights).sum())

    exact = {"draws": limits.DRAWS, "sampling": "stratified"}
    pilot = process(**exact)
    backward = Backward(pilot, whole_shard(pilot))
    models = {step: backward.learn(step) for step in steps}
    market = {s: variance(r.labels - models[s]["cva"](r.features, r.own), r) for s, r in labels(**exact).items()}
    plain, shares = labels(**exact, mirror=False), []
    for draws in candidates:
        added = {s: variance(r.labels - plain[s].labels, r) for s, r in labels(draws=draws, mirror=False).items()}
        shares.append(max((added[step] / market[step] for step in dates if market[step]), default=0.0))
    return shares
