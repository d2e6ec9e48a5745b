"""Estimates what a walk along the paths takes of a GPU's memory, and sizes its blocks to fit.

Each count is an upper bound on the float32 numbers that are alive at one time, temporaries included.
tests/xva/test_memory.py holds the sums against the measured peak of live tensors.
"""

from dataclasses import dataclass, is_dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hiersim_dist.learning.interface import RUNTIME_BYTES
from hiersim_dist.pricing.linear_plan import LinearPlan
from hiersim_dist.pricing.netting import Plans
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.exposure_sums import PILOT_PATHS

_GPU_BLOCK_VALUES = 1 << 27  # a block of so many fills any GPU's cores, and a larger one is no faster
_BLOCK_GRAIN = 256  # paths
_SPARE_SHARE = 0.5  # of the memory that is left for a block; the rest is for the gaps between tensors
_TENSOR_GRAIN = 512  # bytes, to which CUDA's allocator rounds each tensor up


@dataclass(frozen=True)
class Footprint:
    """The bytes that some work takes on a GPU, beyond the case's tables. `free` is what those leave of the GPU."""

    fixed: int  # whatever the size of a block
    temporary: int  # for each path of one block
    largest_block: int
    pilot: int  # for each of the few paths that find the histograms' bounds, which go as one block

    def block(self, free: int) -> int:
        """Returns how many paths to work on together."""
        spare = free - RUNTIME_BYTES - self.fixed
        fitting = int(_SPARE_SHARE * spare) // self.temporary
        return min(_whole_block(fitting), self.largest_block)

    def peak(self, paths: int, free: int) -> int:
        """Returns the estimate for so many paths, in the blocks that this GPU takes."""
        block = min(self.block(free), paths) * self.temporary
        return RUNTIME_BYTES + self.fixed + max(block, min(PILOT_PATHS, paths) * self.pilot)


def _whole_block(paths: int) -> int:
    return max(paths // _BLOCK_GRAIN, 1) * _BLOCK_GRAIN


def walk_footprint(case: Case) -> Footprint:
    """Returns that of a walk which keeps only sums, as `exposure` does."""
    a_path = 4 * _walk_numbers(case)
    largest = _whole_block(_GPU_BLOCK_VALUES // case.width)
    return Footprint(_event_bytes(case) + _sum_bytes(case), a_path, largest, pilot=a_path)


def table_bytes(case: Case) -> int:
    """Returns the bytes of the plans and the stepping rules, and of each date's tables by credit and by currency."""
    a_date = 256 * len(case.market.credits) + 256 * len(case.market.currencies) + 8 * _TENSOR_GRAIN
    tables = [case.plans, case.step_plans, case.margins, case.scheme, case.ahead]
    return _array_bytes(tables) + (case.grid.steps + 1) * a_date


def snapshot_numbers(case: Case) -> int:
    """Returns the size of one path's state at one date, with its margin calls."""
    past = sum(depth for kind, depth in case.history.items() if kind != "rate") * len(case.market.currencies)
    calls = sum(len(group.sets) * (1 + (group.minimum is not None)) for group in case.margins)
    exercises = len(case.decisions.names) if case.decisions else 0
    return len(case.scheme.drift[0]) + past + 2 * len(case.market.credits) + calls + exercises


def _valuation_numbers(plans: Plans, currencies: int) -> int:
    """Returns the rows that one time's plans work out for a path, and the variables that they read."""
    numbers = sum(plan.width for plan in plans)
    for plan in plans:
        if isinstance(plan, LinearPlan):
            numbers += len(plan.variables) * (currencies if plan.pairs is None else plan.pairs.shape[1])
            if plan.events:  # their atoms are copied in the order of the paths' times, and netted in 64 bits
                numbers += 2 * (plan.width - plan.weights.shape[2]) + 3 * plan.weights.shape[1]
    return numbers


def _walk_numbers(case: Case) -> int:
    """Returns the most that a path holds while it takes a step and values that step's losses."""
    currencies, sets = len(case.market.currencies), len(case.netting_sets)
    normals = max(rule.normals for rule in case.scheme.rules)
    sobol = (5 * normals + 2 * len(case.market.credits) + 8 * currencies) * case.sobol  # only before the first step
    every = [*case.plans.values(), *case.step_plans.values()]
    valuation = max(_valuation_numbers(plans, currencies) for plans in every)
    bridge = 24 * currencies * (1 + len(case.margins))
    losses = (6 + 6 * len(case.sides)) * sets + 4 * sum(len(group.sets) for group in case.margins)
    indices = 32
    return max(sobol, 3 * normals + valuation + bridge) + 2 * snapshot_numbers(case) + losses + indices


def _array_bytes(tables: Any) -> int:
    """Returns the bytes of all the arrays within, once they are on a device, where floats are float32."""
    if isinstance(tables, np.ndarray):
        return tables.size * (4 if tables.dtype.kind == "f" else tables.itemsize) + _TENSOR_GRAIN
    if sparse.issparse(tables):
        return 8 * (tables.nnz + tables.shape[0]) + 3 * _TENSOR_GRAIN
    if is_dataclass(tables):
        tables = vars(tables)
    if isinstance(tables, dict):
        tables = list(tables.values())
    return sum(map(_array_bytes, tables)) if isinstance(tables, list | tuple) else 0


def _event_bytes(case: Case) -> int:
    """Returns the scratch of the step with the most events: each one's values on one tile of paths."""
    every = [*case.step_plans.values(), *(plans for group in case.margins for plans in group.step_plans.values())]
    sizes = [0]
    for plan in (plans[0] for plans in every):
        if isinstance(plan, LinearPlan) and plan.events:
            lanes = max(plan.width - plan.weights.shape[2], 16)
            sizes.append(4 * (lanes + 2) * len(plan.events.moments) + 20 * plan.events.amounts.nnz)
    return max(sizes)


def _sum_bytes(case: Case) -> int:
    """Returns the exposures' histograms and their sums by lane, with room for the copies that go to the host."""
    clients = len(case.market.clients)
    lanes = max(32 * clients, min(1024 * clients, 1 << 15))  # of all the clients together
    return (case.grid.steps + 1) * (1000 * clients + 12 * lanes) + 2048 * clients + (1 << 20)
