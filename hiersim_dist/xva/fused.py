"""The engine's tables, packed for the CPU kernel that walks a tile of paths to the horizon in one call.

It serves swaps and options on term rates, and FX forwards, with no collateral. On those the time between kernels would
exceed that in them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from hiersim_dist.kernels.cpu import walk as kernel
from hiersim_dist.model.exercise import EXERCISED
from hiersim_dist.simulation.bridge import Bridge
from hiersim_dist.simulation.simulator import Simulator, Source
from hiersim_dist.simulation.state import State
from hiersim_dist.simulation.streams import BRIDGE
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.defaults import Defaults
from hiersim_dist.xva.fused_cubes import can_pack, exercises, floats, ints, packed
from hiersim_dist.xva.planner import MANY_SETS

_MOST_NORMALS = 1 << 16  # of one path; a tile keeps them all


def can_fuse(case: Case) -> bool:
    every = [*case.plans.values(), *case.step_plans.values()]
    return (
        not case.margins
        and not case.scheme.narrowing
        and len(case.plans) > case.grid.steps
        and len(case.netting_sets) <= MANY_SETS  # with more, large matrix products take the time
        and case.grid.steps * case.scheme.rule(0).normals <= _MOST_NORMALS
        and all(map(can_pack, every))
    )


def _steps(case: Case, simulator: Simulator, defaults: Defaults) -> kernel.Steps:
    scheme, rule_of_step = case.scheme, case.scheme.rule_of_step
    matrices, first_rows, stacked = [], np.full((len(scheme.rules), 4), -1), 0
    for first_row, rule in zip(first_rows, scheme.rules):
        with_market = rule.credit_bridge if rule.credit_bridge.nnz else None
        for kind, matrix in enumerate([rule.transition, rule.bridge, with_market, scheme.credit_mix]):
            if matrix is not None:
                shape = (matrix.shape[0], rule.transition.shape[1])
                matrices.append(sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape))
                first_row[kind], stacked = stacked, stacked + shape[0]
    every = sparse.vstack(matrices, format="csr")
    inside: list[Any] = [np.zeros((0, 0, 0)), np.zeros((0, 0, 0, 0)), np.zeros(0)]
    if case.within_step:
        inside = [Bridge(case.market, case.grid, simulator.device).terms, defaults.cells, defaults.vols]
    return kernel.Steps(
        ints(every.indptr),
        every.indices.astype(np.int32),
        floats(every.data),
        ints(first_rows[rule_of_step]),
        ints(torch.stack([rule.groups for rule in simulator.rules])[rule_of_step]),
        floats(scheme.drift),
        floats([rule.credit_terms for rule in scheme.rules])[rule_of_step],
        floats(scheme.hazard_drift),
        floats(scheme.intensity_shift),
        floats(case.grid.lengths),
        scheme.substeps,
        *map(floats, inside),
    )


_NO_SUMS = kernel.Sums(
    ints([0]), ints([]), floats(np.zeros((0, 0, 2))), np.zeros((0, 0, 0), np.int32), np.zeros((0, 0, 3))
)


class FusedWalk:
    def __init__(self, case: Case, simulator: Simulator, defaults: Defaults) -> None:
        self._case, self._steps = case, _steps(case, simulator, defaults)
        self._dates = packed([case.plans[date] for date in range(case.grid.steps + 1)], case.history)
        self._inside = packed(list(case.step_plans.values()), case.history) if case.within_step else self._dates
        self._exercises = exercises(simulator.exercises.by_step if simulator.exercises else {}, case.grid.steps)
        self._widest = max(plan.width for plans in (*case.plans.values(), *case.step_plans.values()) for plan in plans)
        self._noise = torch.empty(4 * self._steps.groups.size * kernel.TILE).numpy()  # torch aligns it

    def losses(
        self,
        source: Source,
        start: State,
        origin: Tensor,
        *,
        sides: Sequence[str],
        signs: Sequence[float] = (1.0,),
        sums: Sequence[Tensor] | None = None,
    ) -> dict[str, Tensor]:
        """By side, [netting set, path]: the expected loss from the state start[origin[path]], summed over the signs.

        The exposures are added to `sums`, which are the fields of kernel.Sums. The `source` must have made no shocks.
        """
        leading, case = source.leading, self._case
        points: Sequence[Tensor] = (origin.new_zeros(0, 2), torch.zeros(0), torch.zeros(0, 0), torch.zeros(0, 0))
        if leading:
            points = (leading.rows, leading.scale, leading.components, leading.points)
        lags = start.past.get("rate", ())
        history = torch.stack([start.rates, *lags, *start.past.get("residual", ())])[1:]
        paths = kernel.Paths(
            start.step,
            ints(origin),
            floats(start.gaussian),
            floats(history),
            floats(torch.stack([start.credit, start.hazard])),
            floats(start.past.get(EXERCISED, [start.rates[:0]])[0]),
            len(lags),
            floats(signs),
            ints(source.paths),
            ints(source.neighbours),
            source.strata,
            source.stream,
            source.stream | BRIDGE,
            source.seed,
            *(table.numpy() for table in points),
        )
        out = torch.zeros(len(sides), len(case.netting_sets), len(origin))
        kernel.walk(
            0,
            -(-len(origin) // kernel.TILE),
            self._steps,
            self._dates,
            self._inside,
            self._exercises,
            self._widest,
            paths,
            _NO_SUMS if sums is None else kernel.Sums(*(table.numpy() for table in sums)),
            ints([case.sides[side].credit for side in sides]),
            floats([case.sides[side].sign * case.sides[side].severity for side in sides]),
            case.labels == "intensity",
            self._noise,
            out.numpy(),
        )
        return dict(zip(sides, out))
