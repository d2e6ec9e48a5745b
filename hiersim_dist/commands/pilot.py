"""The choice of N: the paper's Heuristic 1, and the short pilot behind `draws=auto`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from hiersim_dist.errors import HiersimError
from hiersim_dist.learning.interface import Job
from hiersim_dist.store.folder import Folder
from hiersim_dist.xva.job import XvaJob

if TYPE_CHECKING:
    from hiersim_dist.cluster.tasks import Tasks

_CHOICE = "draws.json"
_PILOT_PATHS, _PILOT_DRAWS, _MOST_DRAWS = 2048, 16, 4096
_NOISE_SHARE = 0.1  # of the labels' variance that the draws may add


class NotEstimable(HiersimError):
    """A study's sample does not determine what it was asked for."""


def spread_dates(steps: int, count: int) -> list[int]:
    return sorted({min(max(int((k + 0.5) * steps / count), 1), max(steps - 1, 1)) for k in range(count)})


def _measure(process: Any, what: str, paths: int, draws: int, steps: list[int]) -> Any:
    from hiersim_dist.learning import allocation

    return getattr(allocation, what)(process.job.resized(paths=paths, draws=draws).on(process.device), steps)


def _draw_noise(process: Any, paths: int, candidates: list[int]) -> list[float]:
    from hiersim_dist.xva.noise import draw_noise

    return draw_noise(process.job, process.device, paths=paths, candidates=candidates)


def variance_table(tasks: Tasks, *, paths: int, draws: int, steps: list[int]) -> list[dict[str, float]]:
    return list(tasks.gather("variances", [(_measure, "variance_parts", paths, draws, steps)])[0])


def timings(tasks: Tasks, *, paths: int, draws: tuple[int, int], steps: list[int]) -> list[dict[str, float]]:
    """One after the other, so that neither disturbs the other."""
    return [tasks.gather("timing", [(_measure, "timed_run", paths, count, steps)])[0] for count in draws]


def cost_ratio(runs: list[dict[str, float]], phase: str) -> tuple[float, float]:
    """(P, the seconds of one draw on every path), from seconds = c (P + N) at two values of N."""
    few, many = runs
    a_draw = (many[phase] - few[phase]) / (many["draws"] - few["draws"])
    if a_draw <= 0 or few[phase] <= a_draw * few["draws"]:
        raise NotEstimable("P cannot be estimated: the two timed runs do not fit a cost of P + N; raise paths")
    return few[phase] / a_draw - few["draws"], a_draw


def root_ratio(table: list[dict[str, float]]) -> float:
    """The mean of sqrt(Q / R) over the dates and training steps."""
    if not table:
        raise NotEstimable(
            "Q and R cannot be estimated: every label is the same, as when no default with a loss is drawn; "
            "raise paths or draws"
        )
    positive = [math.sqrt(row["q"] / row["r"]) for row in table if row["r"] > 0]
    if 2 * len(positive) <= len(table):
        raise NotEstimable(
            f"R is not above zero in {len(table) - len(positive)} of {len(table)} estimates; raise paths or draws"
        )
    return float(np.mean(positive))


def best_draws(root: float, ratio: float) -> int:
    """Heuristic 1: N = sqrt(Q P / R)."""
    return max(1, round(root * math.sqrt(ratio)))


def _by_heuristic(tasks: Tasks, job: Job) -> dict[str, Any]:
    paths, steps = min(job.paths, _PILOT_PATHS), spread_dates(job.steps, 3)
    root = root_ratio(variance_table(tasks, paths=max(paths, 2), draws=_PILOT_DRAWS, steps=steps))
    ratio, _ = cost_ratio(timings(tasks, paths=paths, draws=(_PILOT_DRAWS, 512), steps=steps), "total")
    reason = f"Heuristic 1: sqrt(Q / R) = {root:.3g} and P = {ratio:.3g}, for iid draws; at most {_MOST_DRAWS}"
    return {
        "draws": min(best_draws(root, ratio), _MOST_DRAWS),
        "reason": reason,
        "root_q_over_r": root,
        "cost_ratio": ratio,
    }


def _by_noise(tasks: Tasks, job: XvaJob) -> dict[str, Any]:
    """Training by client costs the same for any N, so there is no trade-off, only a point where more is useless."""
    candidates = [4**k for k in range(9 if job.settings.sampling == "stratified" else 7)]
    (shares,) = tasks.gather("pilot", [(_draw_noise, min(job.paths, _PILOT_PATHS // 2), candidates)])
    draws, share = next(
        (pair for pair in zip(candidates, shares) if pair[1] <= _NOISE_SHARE), (candidates[-1], shares[-1])
    )
    reason = (
        f"the draws add {share:.1%} to the labels' variance at the worst pilot date, against a target of "
        f"{_NOISE_SHARE:.0%}; this learner's training costs the same for any N"
    )
    return {"draws": draws, "reason": reason, "added_variance": dict(zip(map(str, candidates), shares))}


def chosen_draws(folder: Folder, tasks: Tasks, job: Job) -> dict[str, Any]:
    """Saved, because timings vary and a resumed run must keep its N."""
    if not folder.has(_CHOICE):
        try:
            choice = (
                _by_noise(tasks, job)
                if isinstance(job, XvaJob) and job.settings.per_client
                else _by_heuristic(tasks, job)
            )
        except NotEstimable as error:
            choice = {"draws": job.draws, "reason": f"the usual number, since {error}"}
        folder.write_json(_CHOICE, choice)
    return dict(folder.read_json(_CHOICE))
