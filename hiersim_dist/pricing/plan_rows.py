"""The channels' rows, joined into one linear plan."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Floats
from hiersim_dist.pricing.atoms import interpolation_points
from hiersim_dist.pricing.linear_plan import LinearPlan, channel_matrix
from hiersim_dist.pricing.step_flows import Events
from hiersim_dist.pricing.variables import CROSS_NOW, LEFT, LEG_NOW, NOW, VARIANCE, Channel, Variable

_SINGLE_FLOWS = 300  # in a step; more than these are faster as events


@dataclass(frozen=True)
class Rows:
    """One channel's rows of a plan."""

    channel: int
    variables: list[Variable]
    exponents: Floats  # [row, variable]
    constant: Floats
    weights: Any  # [view, netting set, row] for atoms, and [row, netting set] for single flows
    windows: Any = None  # [row, 2], of single flows


def joined(atoms: list[Rows], channels: list[Channel], flows: list[Rows] | None = None) -> LinearPlan:
    """With the weights of the `atoms` alone. `flows` are given only inside a step."""
    parts = atoms + (flows or [])
    variables = [NOW, *sorted({variable for part in parts for variable in part.variables} - {NOW})]
    exponents = np.zeros((sum(len(part.constant) for part in parts), len(variables)))
    for first, part in zip(np.cumsum([0, *(len(part.constant) for part in parts)]), parts):
        exponents[first : first + len(part.constant), list(map(variables.index, part.variables))] = part.exponents
    is_read = exponents.any(0) | (np.arange(len(variables)) == 0)
    variables, exponents = [v for v, read in zip(variables, is_read) if read], exponents[:, is_read]
    channel = np.concatenate([np.full(len(part.constant), part.channel) for part in parts])
    constant = np.concatenate([part.constant for part in parts])
    weights = np.concatenate([part.weights for part in atoms], axis=2, dtype=np.float32)
    has_pairs = any(channels[c].is_pair for c in set(channel.tolist()))
    if flows:
        more = [exponents[:, 0] ** 2 / 2, *([_left(exponents, variables, channel, channels)] if has_pairs else [])]
        variables, exponents = [*variables, *[VARIANCE, LEFT][: len(more)]], np.column_stack([exponents, *more])
    plan = LinearPlan(tuple(variables), channel, constant, exponents, weights)
    if not has_pairs:
        return plan
    start, end = channels[0].step(0) if flows else (0.0, 1.0)
    knots = (np.array(channels[0].knots) - start) / (end - start)
    pairs = tuple((c.base, c.leg) for c in channels)
    to_channels = channel_matrix(plan.variables, pairs, len(channels[0].market.currencies))
    return replace(plan, pairs=np.transpose(pairs), knots=knots, to_channels=to_channels)


def _left(exponents: Floats, variables: list[Variable], channel: np.ndarray, channels: list[Channel]) -> Floats:
    """[row]: what a whole step's moves add to a resetting flow's log value, beyond the variance of its base's rate."""
    left = np.zeros(len(exponents))
    for c in [c for c, own in enumerate(channels) if own.is_pair]:
        base, leg, cross = (
            exponents[channel == c, variables.index(v)] if v in variables else 0.0 for v in (NOW, LEG_NOW, CROSS_NOW)
        )
        step = channels[c].last_step
        with_base, with_leg = step[:2, 2] - step[:2, 3]
        own = cross * (cross + 1) / 2 * (step[2, 2] - 2 * step[2, 3] + step[3, 3]) + leg**2 / 2 * step[1, 1]
        left[channel == c] = own + leg * (cross + 1) * with_leg + base * (cross * with_base + leg * step[0, 1])
    return left


def with_flows(atoms: list[Rows], flows: list[Rows], channels: list[Channel]) -> LinearPlan:
    """A step's plan."""
    windows = np.concatenate([part.windows for part in flows])
    if len(windows) <= _SINGLE_FLOWS:
        plan = joined(atoms, channels, flows)
        amounts = np.vstack([p.weights.toarray() if sparse.issparse(p.weights) else p.weights for p in flows])
        weights = np.concatenate([plan.weights, amounts.T[None]], axis=2, dtype=np.float32)
        return replace(plan, weights=weights, windows=windows)
    flows = [part for part in flows if len(part.constant)]
    amounts = sparse.vstack([sparse.csr_array(part.weights) for part in flows], format="csr")
    own, on_atoms = _interpolated(flows, channels)
    group = np.repeat(np.arange(len(flows)), [len(part.constant) for part in flows])
    return replace(joined(atoms, channels, own), events=Events.of(windows, group, on_atoms, amounts))


def _interpolated(flows: list[Rows], channels: list[Channel]) -> tuple[list[Rows], Floats]:
    """As many atoms for each channel, the constant first; and the flows' weights on their own, [flow, atom]."""
    fits = []
    for part in flows:
        states, chosen = interpolation_points(channels[part.channel], part.exponents, part.variables, inside=True)
        values = np.expm1(states @ part.exponents.T)
        fits.append((part.exponents[chosen], np.linalg.solve(values[:, chosen], values).T))
    # kernels/cpu/flows.py takes them eight at a time.
    each, atoms, on_atoms = (8 + max(len(exponents) for exponents, _ in fits)) // 8 * 8, [], []
    for part, (exponents, weights) in zip(flows, fits):
        padding = (1, each - 1 - len(exponents))
        atoms.append(replace(part, exponents=np.pad(exponents, (padding, (0, 0))), constant=np.eye(each)[0]))
        on_atoms.append(np.pad(weights, ((0, 0), padding)) + np.eye(each)[0])
    return atoms, np.concatenate(on_atoms)
