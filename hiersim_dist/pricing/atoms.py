"""The few flows, the atoms, that interpolate all the rest.

Every bond and coupon is a constant times exp(w . x), where x holds a path's variables. Such functions are so alike
that a handful stands for all. So we price the netted flows exactly at a few states, and take the weights on the atoms
that reproduce those prices.
"""

from functools import cache

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.pricing.variables import ACCRUED, CROSS_NOW, LEG_NOW, NOW, Channel, Variable

_TOLERANCE = 1e-7  # of each flow
_TOLERANCE_INSIDE = 1e-5  # of one that is paid or set inside a step, where those are many
_CANDIDATES, _TRIALS = 300, 24


def interpolation_points(
    channel: Channel, exponents: Floats, variables: list[Variable], *, inside: bool = False
) -> tuple[Floats, Ints]:
    """(states[atom, variable], the rows of `exponents` that are the atoms).

    For flows `inside` the last step, the rate expected at its end may differ from the one that the path reaches.
    Many rows are fitted through a sample, which grows until no other row misses.
    """
    cloud, tolerance = _cloud(channel, variables, inside), _TOLERANCE_INSIDE if inside else _TOLERANCE
    is_plain = ~exponents[:, 1:].any(axis=1)
    plain, others = np.flatnonzero(is_plain), np.flatnonzero(~is_plain)
    if len(plain) > _CANDIDATES:
        plain = plain[even_spread(exponents[plain, 0])]
    candidates = np.append(plain, _sample(others))
    while True:
        states, chosen, scale = _greedy(cloud, exponents[candidates], tolerance)
        chosen = candidates[chosen]
        if not len(others := np.setdiff1d(others, candidates, assume_unique=True)):
            return cloud[states], chosen
        trials = np.arange(len(cloud) - _TRIALS, len(cloud))
        values = np.expm1(cloud[np.append(states, trials)] @ exponents[np.append(chosen, others)].T)
        known, tried = values[: len(states)], values[len(states) :]
        guessed = np.linalg.solve(known[:, : len(chosen)].T, tried[:, : len(chosen)].T).T @ known
        misses = (np.abs(tried - guessed) / scale[trials]).max(0)[len(chosen) :] > 4 * tolerance
        if not misses.any():
            return cloud[states], chosen
        candidates = np.append(candidates, _sample(others[misses]))


def even_spread(durations: Floats) -> Ints:
    """Bonds differ only in duration, so these few stand for all."""
    order = np.argsort(durations)
    wanted = np.linspace(durations[order[0]], durations[order[-1]], 64)
    return order[np.searchsorted(durations[order], wanted)]


def lagrange(nodes: Floats, points: Floats) -> Floats:
    """[..., node]: the weights that interpolate at points[...] from nodes[..., node]."""
    gaps = points[..., None] - nodes
    gaps[gaps == 0] = 1e-100
    between = nodes[..., :, None] - nodes[..., None, :] + np.eye(nodes.shape[-1])
    return gaps.prod(-1, keepdims=True) / (gaps * between.prod(-1))


def _sample(rows: Ints) -> Ints:
    return rows if len(rows) <= _CANDIDATES else np.random.default_rng(0).choice(rows, _CANDIDATES, replace=False)


def _greedy(cloud: Floats, exponents: Floats, tolerance: float) -> tuple[Ints, Ints, Floats]:
    """Adds the worst-fitted (state, row) until every one fits. Also returns the size of each state's values."""
    from scipy.linalg import blas  # slow to load, and workers never plan

    residual = np.expm1(cloud @ exponents.T)
    residual /= (scale := 1 + residual.max(axis=1, keepdims=True, initial=0.0))
    states, chosen = [], []
    for _ in range(min(residual.shape)):
        state, flow = divmod(blas.idamax(residual.ravel()), residual.shape[1])
        if abs(residual[state, flow]) < tolerance:
            break
        blas.dger(
            -1 / residual[state, flow], residual[state].copy(), residual[:, flow].copy(), a=residual.T, overwrite_a=True
        )
        states.append(state)
        chosen.append(flow)
    return np.array(states, np.int64), np.array(chosen, np.int64), scale


@cache
def _unit_cloud(dimensions: int) -> Floats:
    """Points in the unit ball: a line along the current rate, and random directions near the surface."""
    generator = np.random.default_rng(0)
    directions = generator.standard_normal((48 + max(24 * min(dimensions, 20), 6 * dimensions), dimensions))
    radii = np.sqrt(generator.uniform(size=(len(directions), 1)))
    line = np.cos(np.linspace(0, np.pi, 40))[:, None] * np.eye(dimensions)[0]
    return np.vstack([line, directions / np.linalg.norm(directions, axis=1, keepdims=True) * radii])


def _cloud(channel: Channel, variables: list[Variable], inside: bool) -> Floats:
    """[state, variable], out to the outlook's reach. The jitter covers zero vol."""
    (mean, covariance), outlook = channel.law(variables), channel.outlook
    own = {NOW: (channel.base, 0), LEG_NOW: (channel.leg, 1)}
    more = np.full(len(variables), 1e-10)
    for i, variable in enumerate(variables):
        kind, back = variable
        if variable in own:
            currency = channel.market.currencies[own[variable][0]]
            mean[i] = currency.mean(outlook.now)
            more[i] += currency.variance(*channel.step(0)) if inside else 0.0
        elif kind == "rate":
            mean[i] = channel.currency.mean(outlook.dates[back])
        elif variable == CROSS_NOW and inside:
            more[i] += channel.cross_variance(*channel.step(0))
    factor = np.linalg.cholesky(covariance + np.diag(more + 1e-9 * np.diag(covariance)))
    if ACCRUED in variables:  # it is near the step's length times the rate
        (start, end), i, rate = channel.step(0), variables.index(ACCRUED), int(channel.is_pair)
        mean[i], factor[i] = (end - start) * mean[rate], (end - start) * factor[rate]
        factor[i, i] = 1e-5 + np.sqrt(channel.currency.integral_variance(start, end))
    return mean + outlook.reach * _unit_cloud(len(variables)) @ factor.T
