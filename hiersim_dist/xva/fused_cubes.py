"""A case's plans, packed for kernels/cpu/cubes.py."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hiersim_dist.kernels.cpu import cubes as kernel
from hiersim_dist.pricing.linear_plan import LinearPlan
from hiersim_dist.pricing.netting import Plans
from hiersim_dist.pricing.rate_options.parts import RateOptionPlan
from hiersim_dist.pricing.step_flows import OPEN
from hiersim_dist.pricing.variables import NOW, VARIANCE, Variable

_KINDS = ("now", "variance", "rate", "residual")
_NO_OPTIONS = RateOptionPlan(None, None, None)


def floats(values: Any) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)


def ints(values: Any) -> np.ndarray:
    return np.ascontiguousarray(values, np.int64)


def _linear_parts(plans: Any) -> tuple[LinearPlan, LinearPlan | None, LinearPlan | None]:
    own: Any = (*plans, _NO_OPTIONS)[1]
    return plans[0], own.running and own.running.moneyness, own.entered and own.entered.swaps


def can_pack(plans: Plans) -> bool:
    if [type(plan) for plan in plans] not in ([LinearPlan], [LinearPlan, RateOptionPlan]):
        return False
    return all(
        own.events is None and all(kind in _KINDS for kind, _ in own.variables) for own in _linear_parts(plans) if own
    )


def _firsts(sizes: Sequence[int]) -> np.ndarray:
    return ints(np.cumsum([0, *sizes]))


def _stacked(tables: Sequence[Any], *shape: int) -> np.ndarray:
    """`shape` is a row's, if there are none."""
    return np.concatenate(tables) if tables else np.zeros((0, *shape))


def _linear(every: Sequence[LinearPlan | None], variables: list[Variable]) -> kernel.Linear:
    plans, first_row = [plan for plan in every if plan], _firsts([plan.width if plan else 0 for plan in every])
    exponents, windows = np.zeros((first_row[-1], len(variables))), np.zeros((first_row[-1], 2))
    first_flow = first_row[1:] - [len(plan.windows) if plan and plan.windows is not None else 0 for plan in every]
    for plan, low, flows, high in zip(every, first_row, first_flow, first_row[1:]):
        if plan:
            exponents[low:high, list(map(variables.index, plan.variables))] = plan.exponents
            windows[flows:high] = plan.windows if flows < high else 0.0
    weights = [plan.weights[0].ravel() if plan and plan.weights is not None else np.zeros(0) for plan in every]
    return kernel.Linear(
        first_row,
        ints(first_flow),
        _firsts(list(map(len, weights))),
        ints(_stacked([plan.currency for plan in plans])),
        *map(floats, (_stacked([plan.constant for plan in plans]), exponents, windows, _stacked(weights))),
    )


def packed(every: Sequence[Plans], depths: dict[str, int]) -> kernel.Cubes:
    lags, residuals = depths.get("rate", 0), depths.get("residual", 0)
    history = [*(("rate", back) for back in range(lags + 1)), *(("residual", back) for back in range(residuals))]
    linear, running, entered = (_linear(own, [NOW, VARIANCE, *history]) for own in zip(*map(_linear_parts, every)))
    options: list[Any] = [(*plans, _NO_OPTIONS)[1] for plans in every]
    tables, caplets, swaps = (
        [part for own in options if (part := getattr(own, name))] for name in ("tables", "running", "entered")
    )

    def sets(parts: list[Any]) -> np.ndarray:
        return ints(_stacked([part.owners.by_set.tocsc().indices for part in parts]))

    times = [
        np.hstack([own.deadline, 0 * own.deadline + [own.start if own.length else OPEN, own.length]]) for own in swaps
    ]
    return kernel.Cubes(
        linear,
        _firsts([own.tables.values.shape[1] if own.tables else 0 for own in options]),
        sets(tables),
        ints(_stacked([own.sources[0] for own in tables], 2)),
        floats(_stacked([own.terms[0] for own in tables], 7)),
        floats(_stacked([own.values[0] for own in tables], 1, 2)),
        running,
        sets(caplets),
        floats(_stacked([own.terms for own in caplets], 12)),
        entered,
        _firsts([len(own.entered.state) if own.entered else 0 for own in options]),
        ints(np.stack([sets(swaps), _stacked([own.state for own in swaps])], 1)),
        floats(_stacked(times, 3)),
    )


def exercises(by_step: dict[int, Any], steps: int) -> kernel.Exercises:
    """From the tables of simulation/exercise.py."""
    tables = [by_step[step] for step in sorted(by_step)]
    return kernel.Exercises(
        _firsts([len(by_step[step][1]) if step in by_step else 0 for step in range(steps)]),
        floats(_stacked([own[0].numpy()[..., 0].T for own in tables], 8)),
        *(ints(_stacked([own[part].numpy() for own in tables])) for part in (1, 2)),
    )
