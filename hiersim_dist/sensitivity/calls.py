"""A risk job, cut into tasks. A task's paths depend on the kind of device, but not on the number of workers."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from hiersim_dist import heap
from hiersim_dist.sensitivity.reruns import Rerun
from hiersim_dist.sensitivity.spec import RiskSpec, linked_sets
from hiersim_dist.xva.planner import MANY_SETS

FEWEST_PATHS, _MOST_PATHS = 2048, 16384
_VALUES_A_BLOCK, _VALUES_A_TASK, _VALUES_OF_MOVED_PATHS = 1 << 25, 1 << 31, 1 << 28
# A GPU's task is larger: a little where its paths go as one block, which memory bounds, and far more where they do not.
_GPU_BLOCKS, _GPU_MOST_PATHS, _GPU_TASKS = 4, 1 << 18, 64
_CREDIT_MOVES_A_TASK, _REPLANS_A_TASK = 6, 20


def _call(process: Any, method: str, what: Any, paths: range) -> Any:
    from hiersim_dist.sensitivity.blocks import in_fitting_parts  # the driver never loads torch

    heap.release()  # each kind of task leaves gaps that the next cannot use
    return in_fitting_parts(partial(getattr(process, method), what), paths)


def _ranges(paths: int, most: int) -> list[range]:
    size = max(most // FEWEST_PATHS, 1) * FEWEST_PATHS
    return [range(first, min(first + size, paths)) for first in range(0, paths, size)]


def _parts(numbers: Sequence[int], most: int) -> list[Sequence[int]]:
    return [numbers[first : first + most] for first in range(0, len(numbers), most)]


def risk_calls(job: RiskSpec, reruns: list[Rerun], *, on_gpu: bool = False) -> Iterator[tuple[Any, ...]]:
    """Each is (function, *arguments) for the job's process, and gives something for Results. The longest come first."""
    case, paths = job.base.case, job.base.paths
    most = _GPU_MOST_PATHS if on_gpu else _MOST_PATHS
    block = min(_VALUES_A_BLOCK * (_GPU_BLOCKS if on_gpu else 1) // case.width, most)
    ranges = _ranges(paths, _VALUES_A_TASK * (_GPU_TASKS if on_gpu else 1) // (case.width * case.grid.steps))
    credits = _parts(range(len(job.credits)), _CREDIT_MOVES_A_TASK)
    beside = credits.pop(0) if credits and len(case.netting_sets) <= MANY_SETS else ()  # more would need much memory
    yield from ((_call, "weighed", beside, own) for own in _ranges(paths, block))
    linked = case.market.correlation.is_linked.sum() + len(linked_sets(case))
    room = _VALUES_OF_MOVED_PATHS // int(64 * len(case.market.currencies) + 16 * linked)  # tangents x paths
    for some in _parts(range(len(job.tangents)), max(room // FEWEST_PATHS, 1)):
        yield from (
            (_call, "through_paths", some, own) for own in _ranges(job.rerun_paths, min(room // len(some), block))
        )
    for some in _parts([number for number, own in enumerate(job.tangents) if own.replans], _REPLANS_A_TASK):
        yield from ((_call, "through_plans", some, own) for own in _ranges(job.rerun_paths, block))
    for some in credits:
        yield from ((_call, "credits", some, own) for own in ranges)
    for rerun in reruns:
        yield from ((_call, "rerun", rerun, own) for own in _ranges(job.rerun_paths, max(len(ranges[0]), most)))
