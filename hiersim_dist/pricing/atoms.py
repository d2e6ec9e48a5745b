"""Bonds and coupons as exponentials of the rates, and the few of them, the atoms, that interpolate all the rest.

Every bond and running coupon is a constant times exp(w . x), where x holds one currency's rate now, at the last few
dates, and its residuals between them. Such functions are so alike that a handful stands for all. So we price the
netted flows exactly at a few states, and take the weights on the atoms that reproduce those prices.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.model.market import SAME_TIME
from hiersim_dist.model.rates import Currency, decayed
from hiersim_dist.pricing.valuer import Outlook

Variable = tuple[str, int]  # ("now", 0), ("rate", dates back) or ("residual", steps back)
NOW: Variable = ("now", 0)
_TOLERANCE = 1e-7  # of each flow
_TOLERANCE_INSIDE = 1e-5  # of one that is paid or set inside a step, where those are many
_CANDIDATES = 300


@dataclass(frozen=True)
class Exponentials:
    """Each row is worth exp(level + exponents . variables) in its own currency."""

    level: Floats  # [row]
    exponents: Floats  # [row, variable]
    variables: list[Variable]


def exponentials(
    currency: Currency, outlook: Outlook, times: tuple[Floats, Floats, Floats], is_set: Mask, *, merged: bool
) -> Exponentials:
    """Of a unit that grows from its fixing to its end and is then paid, with `times` as (fixing, end, payment).

    With the three equal that is a bond. The formulas also hold for a time before `outlook.now`, as the amount rolled
    forward to then. If `merged`, the rate now is that of the latest date.
    """
    (fixing, end, payment), now, dates = times, outlook.now, outlook.dates
    level, duration = currency.bond(now, np.where(is_set, payment, fixing))
    if len(late := np.flatnonzero(~is_set & (payment > end + SAME_TIME))):
        (end_level, end_duration), (paid_level, paid_duration) = (currency.bond(now, t[late]) for t in (end, payment))
        level[late] += paid_level - end_level + currency.delay_convexity(now, fixing[late], end[late], payment[late])
        duration = duration + np.bincount(late, paid_duration - end_duration, len(duration))
    if not is_set.any():
        return Exponentials(level, -duration[:, None], [NOW])
    # A fixing lies on the bridge between the dates on either side of it.
    rows, fixing = np.flatnonzero(is_set), fixing[is_set]
    after = np.searchsorted(-dates, -fixing + SAME_TIME) - 1
    before = np.where(dates[after] - fixing < SAME_TIME, after, after + 1)
    constant, on_before, on_after, variance = currency.bridge(
        dates[before], np.clip(fixing, dates[before], dates[after]), dates[after]
    )
    fixing_level, tenor = currency.bond(fixing, end[rows])
    level[rows] += tenor * constant - fixing_level
    between = (before > after) & (variance > 0) & outlook.has_residuals
    level[rows] += np.where(between, 0.0, tenor**2 * variance / 2)
    steps, step = np.unique(after[between], return_inverse=True)
    rates = [("rate", lag) for lag in range(int(merged), before.max(initial=-1) + 1)]
    exponents = np.zeros((len(level), 1 + len(rates) + len(steps)))
    exponents[:, 0] = -duration
    exponents[rows, before + 1 - merged] += tenor * on_before
    exponents[rows, after + 1 - merged] += tenor * on_after
    share = np.sqrt(variance[between] / _step_variance(currency, dates, after[between]))
    exponents[rows[between], 1 + len(rates) + step] = tenor[between] * share
    return Exponentials(level, exponents, [NOW, *rates, *(("residual", int(lag)) for lag in steps)])


def _step_variance(currency: Currency, dates: Floats, steps_back: Ints) -> Floats:
    """Of x over each of these steps, which is that of its residual."""
    return currency.vol**2 * decayed(2 * currency.reversion, dates[steps_back] - dates[steps_back + 1])


def interpolation_points(
    currency: Currency, outlook: Outlook, flows: Exponentials, *, inside: bool = False
) -> tuple[Floats, Ints]:
    """(states[atom, variable], the rows that are the atoms): add the worst-fitted (state, row) until every one fits.

    For flows `inside` the last step, the rate expected at its end may differ from the one that the path reaches.
    """
    from scipy.linalg import blas  # slow to load, and workers never plan

    exponents, cloud = flows.exponents, _cloud(currency, outlook, flows.variables, inside)
    lagged = exponents[:, 1:].any(axis=1)
    bonds = np.flatnonzero(~lagged)
    if len(bonds) > _CANDIDATES:  # bonds differ only in duration, so an even spread stands for all
        bonds = bonds[np.argsort(exponents[bonds, 0])]
        durations = exponents[bonds, 0]
        bonds = bonds[np.searchsorted(durations, np.linspace(durations[0], durations[-1], 64))]
    candidates = np.append(bonds, np.flatnonzero(lagged))
    residual = np.expm1(cloud @ exponents[candidates].T)
    residual /= 1 + residual.max(axis=1, keepdims=True, initial=0.0)
    states, chosen = [], []
    for _ in range(min(residual.shape)):
        state, flow = divmod(blas.idamax(residual.ravel()), residual.shape[1])
        if abs(residual[state, flow]) < (_TOLERANCE_INSIDE if inside else _TOLERANCE):
            break
        blas.dger(
            -1 / residual[state, flow], residual[state].copy(), residual[:, flow].copy(), a=residual.T, overwrite_a=True
        )
        states.append(state)
        chosen.append(candidates[flow])
    return cloud[np.array(states, np.int64)], np.array(chosen, np.int64)


@cache
def _unit_cloud(dimensions: int) -> Floats:
    """Points in the unit ball: a line along the current rate, and random directions near the surface."""
    generator = np.random.default_rng(0)
    directions = generator.standard_normal((48 + 24 * min(dimensions, 20), dimensions))
    radii = np.sqrt(generator.uniform(size=(len(directions), 1)))
    line = np.cos(np.linspace(0, np.pi, 40))[:, None] * np.eye(dimensions)[0]
    return np.vstack([line, directions / np.linalg.norm(directions, axis=1, keepdims=True) * radii])


def _cloud(currency: Currency, outlook: Outlook, variables: list[Variable], inside: bool) -> Floats:
    """[state, variable], out to the outlook's reach. The jitter covers zero vol."""
    times = np.array([outlook.now, *(outlook.dates[lag] for kind, lag in variables if kind == "rate")])
    steps = np.array([lag for kind, lag in variables if kind == "residual"], np.int64)
    covariance = np.diag(np.append(0 * times, _step_variance(currency, outlook.dates, steps)) + 1e-10)
    covariance[: len(times), : len(times)] += currency.covariance(times[:, None], times)
    if inside:
        covariance[0, 0] += _step_variance(currency, outlook.dates, np.array(0))
    mean = np.append(currency.mean(times), np.zeros(len(steps)))
    return mean + outlook.reach * _unit_cloud(len(variables)) @ np.linalg.cholesky(covariance).T
