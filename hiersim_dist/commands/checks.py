"""Work on fresh paths once the models are learned: their profile, and twin or nested validation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from hiersim_dist.errors import HiersimError, InputError
from hiersim_dist.learning.interface import Job
from hiersim_dist.settings import Check
from hiersim_dist.store.runfolder import RunFolder
from hiersim_dist.validation.estimates import distribution
from hiersim_dist.validation.samples import Request
from hiersim_dist.validation.tables import Results

if TYPE_CHECKING:
    from hiersim_dist.cluster.tasks import Tasks
    from hiersim_dist.learning.interface import ModelsAt, Process

_SHARES_OF_HORIZON = {"twin": (0.05, 0.2, 0.25, 0.5, 0.75, 0.9), "nested": (0.05, 0.25, 0.5, 0.75)}
_INNER_PATHS_A_TASK, _INNER_PATHS_A_GPU_TASK = 1 << 16, 1 << 20
_PROFILE_PATHS_A_TASK = 4096


def _models(process: Process, saved: dict[int, bytes]) -> ModelsAt:
    from hiersim_dist.learning.model import from_bytes

    return cache(lambda step: from_bytes(saved[step], process.device))


def _validate(process: Process, saved: dict[int, bytes], request: Request, inner_labels: Any) -> Any:
    return process.validate(_models(process, saved), request, inner_labels)


def inner_labels(process: Process, request: Request) -> Any:
    return process.inner_labels(request)


def _profile(process: Process, saved: dict[int, bytes], paths: range) -> dict[str, np.ndarray]:
    import torch

    values = process.profile(_models(process, saved), torch.arange(paths.start, paths.stop, device=process.device))
    return {metric: tensor.cpu().numpy() for metric, tensor in values.items()}


def checked_steps(check: Check, method: str, times: np.ndarray) -> list[int]:
    steps = len(times) - 1
    if check.steps is None:
        dates = np.searchsorted(times, (np.array(_SHARES_OF_HORIZON[method]) + 1e-11) * times[-1]) - 1
        return sorted(set(dates.clip(1, steps).tolist()))
    if not check.steps or max(check.steps) > steps:
        raise InputError(f"steps={check.steps}: give validation dates from 0 to {steps}")
    return sorted(set(check.steps))


def requests(job: Job, check: Check, *, method: str, seed: int, on_gpu: bool = False) -> list[Request]:
    """The longest first. A state's random numbers depend on its index alone, and not on how the states are cut."""
    seed, asked = seed if check.seed is None else check.seed, []
    for step in checked_steps(check, method, job.times):
        states, inner = job.validation_size(method, step)
        states, inner = check.states or states, check.inner or inner
        size = max(1, (_INNER_PATHS_A_GPU_TASK if on_gpu else _INNER_PATHS_A_TASK) // inner)
        asked += [Request(method, step, range(i, min(i + size, states)), inner, seed) for i in range(0, states, size)]
    return asked


def validation_calls(
    tasks: Tasks, job: Job, folder: RunFolder, asked: list[Request], known: Mapping[Request, Any]
) -> list[tuple[Any, ...]]:
    """`known` has the inner labels that are already made."""
    read: Callable[[int], bytes] = cache(folder.model_bytes)
    by_step = {s: tasks.share({i: read(i) for i in job.models_needed(s)}) for s in {r.step for r in asked}}
    return [(_validate, by_step[request.step], request, known.get(request)) for request in asked]


def run_checks(
    tasks: Tasks,
    job: Job,
    folder: RunFolder,
    asked: list[Request],
    *,
    with_profile: bool,
    known: Mapping[Request, Any] | None = None,
) -> tuple[dict[Request, Any], pa.Table | None]:
    """Each request's samples, and the profile."""
    calls: list[tuple[Any, ...]] = []
    if with_profile:
        every = tasks.share({step: folder.model_bytes(step) for step in range(job.steps + 1)})
        paths = range(job.profile_paths)
        calls += [(_profile, every, paths[i : i + _PROFILE_PATHS_A_TASK]) for i in paths[::_PROFILE_PATHS_A_TASK]]
    results = tasks.gather("validation", calls + validation_calls(tasks, job, folder, asked, known or {}))
    profiles, samples = results[: len(calls)], results[len(calls) :]
    for metric in profiles[0] if profiles else []:
        if not (finite := np.all([np.isfinite(part[metric]).all(1) for part in profiles], axis=0)).all():
            raise HiersimError(f"the learned {metric} at step {finite.argmin()} is not finite on fresh paths")
    tables = [
        pa.table(
            {
                "metric": [metric] * (job.steps + 1),
                "step": np.arange(job.steps + 1),
                "time": job.times,
                **distribution(np.concatenate([part[metric] for part in profiles], axis=1)),
            }
        )
        for metric in (profiles[0] if profiles else [])
    ]
    return dict(zip(asked, samples)), pa.concat_tables(tables) if tables else None


def save_results(folder: RunFolder, results: Results) -> None:
    """New rows replace only those of the same metric, method and date."""
    for name, table in results.tables().items():
        if folder.has(name):
            old = folder.read_table(name)
            keys = [k for k in ("metric", "method", "step") if k in table.column_names]
            new = set(zip(*(table[key].to_pylist() for key in keys)))
            kept = pa.array([key not in new for key in zip(*(old[k].to_pylist() for k in keys))], pa.bool_())
            table = pa.concat_tables([old.filter(kept), table], promote_options="default")
            table = table.sort_by([(key, "ascending") for key in keys])
        folder.write_table(name, table)
