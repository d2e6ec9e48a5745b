"""What runs in a task's process. It loads torch only once Ray has told it its GPU."""

from __future__ import annotations

import operator
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import TYPE_CHECKING, Any

import ray

from hiersim_dist.cluster.environment import loading_libraries
from hiersim_dist.cluster.place import Place
from hiersim_dist.cores import Stored
from hiersim_dist.errors import HiersimError

if TYPE_CHECKING:
    from hiersim_dist.cluster.device import Opened

_last_built: dict[str, Any] = {}
_first_gpu: list[str] = []


@dataclass(frozen=True)
class Answer:
    value: Any
    place: Place
    device: str
    warning: str | None


@cache
def _opened(asked: str, gpu: str | None) -> Opened:
    if gpu is not None:
        _first_gpu.append(gpu)
        if gpu != _first_gpu[0]:  # CUDA reads CUDA_VISIBLE_DEVICES once, so this would run on the first
            raise HiersimError(f"a task reserved GPU {gpu}, but its process is bound to GPU {_first_gpu[0]}")
    with loading_libraries():
        from hiersim_dist.cluster.device import load_engine, open_device, tune_process

        tune_process(1)
        load_engine()
    return open_device(asked, None if gpu is None else 0)


def run_task(function: Callable[..., Any], job: list[Any], asked: str, *arguments: Any) -> Answer:
    """`job` has the job's handle and then those of its stored parts, or nothing for a function of the device.

    A process keeps the last job that it built, since its next task is usually for the same one.
    """
    place = Place.here()
    is_new = bool(job) and job[0].hex() not in _last_built
    if is_new and len(job) > 1:  # the parts come to this node while the libraries load
        threading.Thread(target=ray.wait, args=[job], kwargs={"num_returns": len(job)}, daemon=True).start()
    opened = _opened(asked, place.gpu)
    if is_new:
        _last_built.clear()
        fetched = ray.get(job[0])
        whole = fetched.made(_values) if isinstance(fetched, Stored) else fetched
        _last_built[job[0].hex()] = whole.on(opened.device)
    value = function(_last_built[job[0].hex()] if job else opened.device, *arguments)
    return Answer(value, place, str(opened.device), opened.warning)


def _values(handles: list[Any]) -> list[Any]:
    """Parts that the driver made itself are values already."""
    return [ray.get(handle) if isinstance(handle, ray.ObjectRef) else handle for handle in handles]


def sum_task(call: tuple[Any, ...] | None, job: list[Any], asked: str, *sums: Any) -> tuple[Answer | None, Any]:
    """Returns where the call ran, for the driver; and its result plus the `sums`, which stays on this node."""
    if call is None:
        return None, reduce(operator.add, sums)
    answer = run_task(call[0], job, asked, *call[1:])
    return replace(answer, value=None), reduce(operator.add, sums, answer.value)


def warm_up(asked: str) -> None:
    """Leaves an idle process that has loaded torch and the kernels."""
    _opened(asked, None)


def retire() -> None:
    """Called with max_calls=1, so that Ray ends the process after it."""
