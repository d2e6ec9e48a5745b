"""What the cube computes at one date: a few atoms a currency, and each netting set's weights on them.

Every bond and running coupon is a constant times exp(w . x), where x is one currency's rate at this
date and the last few. Such functions are so alike that a handful of them interpolates all the rest.
So we price the netted flows exactly at a few states, and take the weights that reproduce those prices.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.model.rates import Currency
from hiersim_dist.pricing.ledger import Ledger
from hiersim_dist.pricing.netting import NettedBook
from hiersim_dist.pricing.options import Options
from hiersim_dist.products.terms import is_outstanding

REACH = 6.5  # standard deviations of the rates over which the tolerance holds
_TOLERANCE = 1e-7  # of each flow
_CANDIDATES = 300


@dataclass(frozen=True)
class DatePlan:
    """value[set] = weights[set, atom] @ (fx (expm1(exponents[atom, lag] . x[lag]) + constant[atom]))."""

    currency: Ints
    constant: Floats
    exponents: Floats
    weights: np.ndarray  # float32 [view, netting set, atom]
    options: Options
    option_terms: Floats
    option_views: np.ndarray  # bool [view, option]


def plan_date(
    book: NettedBook, market: Market, *, observed: Floats, views: list[float], reach: float = REACH
) -> DatePlan:
    """The value at observed[0], given the rates at all the `observed` times: pricing dates, descending to 0.

    A margin call's time comes first, then the date after it. Its coupons are then estimated just as that
    date's are, and the estimate's error drops out of the collateralised exposure.

    Each view is the value of the flows that still count at that time: now, or at a later date.
    """
    parts = [
        _plan_currency(currency, book.fixed[e], book.floating[e], observed, views, book.include_due, reach)
        for e, currency in enumerate(market.currencies)
    ]
    sizes = [len(exponents) for exponents, _ in parts]
    exponents = np.zeros((sum(sizes), max(part.shape[1] for part, _ in parts)))
    for first, (part, _) in zip(np.cumsum([0, *sizes]), parts):
        exponents[first : first + len(part), : part.shape[1]] = part
    options = book.options.live(observed[0], book.include_due)
    return DatePlan(
        currency=np.repeat(np.arange(len(parts)), sizes),
        constant=np.concatenate([np.arange(size) == 0 for size in sizes]).astype(float),
        exponents=exponents,
        weights=np.concatenate([weights for _, weights in parts], axis=2, dtype=np.float32),
        options=options,
        option_terms=options.terms(market, observed[0]),
        option_views=np.array([is_outstanding(options.expiry, view, book.include_due) for view in views]),
    )


def _plan_currency(
    currency: Currency,
    fixed: Ledger,
    floating: Ledger,
    observed: Floats,
    views: list[float],
    include_due: bool,
    reach: float,
) -> tuple[Floats, Floats]:
    """(exponents[atom, lag], weights[view, set, atom]). Atom 0 is the constant."""
    now, sets = observed[0], fixed.amounts.shape[1]
    bonds = np.flatnonzero(is_outstanding(fixed.payment, now, include_due))
    # A coupon that is paid at its period's end stands among the bonds until it is set.
    is_delayed = floating.payment > floating.end + SAME_TIME
    running = [
        is_outstanding(floating.payment, view, include_due)
        & (is_delayed | ~is_outstanding(floating.fixing, view, include_due))
        for view in views
    ]
    coupons = np.flatnonzero(np.any(running, axis=0))
    if not len(bonds) and not len(coupons):
        return np.zeros((0, 1)), np.zeros((len(views), sets, 0))
    # With its three times equal, a coupon's formula is that of a bond.
    times = [np.append(own[bonds], other[coupons]) for own, other in zip(fixed.times, floating.times)]
    level, exponents = _exponential_form(currency, observed, *times)
    states, chosen = _interpolation_points(exponents, _cloud(currency, observed[: exponents.shape[1]], reach))
    prices = np.exp(level)[:, None] * np.hstack([np.ones((len(level), 1)), np.expm1(exponents @ states.T)])
    later = int(is_outstanding(fixed.payment, max(views), include_due).sum())  # most bonds count in every view
    near = len(bonds) - later
    common = fixed.from_row(len(fixed.payment) - later).T @ prices[near : len(bonds)]
    near_amounts, notionals = fixed.matrix[bonds[:near]].T, floating.matrix[coupons].T
    values = np.array(
        [
            common
            + near_amounts @ (prices[:near] * is_outstanding(fixed.payment[bonds[:near], None], view, include_due))
            + notionals @ (prices[len(bonds) :] * is_running[coupons, None])
            for view, is_running in zip(views, running)
        ]
    )
    basis = np.expm1(states @ exponents[chosen].T)
    weights = np.linalg.solve(basis, values[..., 1:].reshape(len(views) * sets, len(chosen)).T).T
    values[..., 1:] = weights.reshape(len(views), sets, len(chosen))
    return np.vstack([np.zeros(exponents.shape[1]), exponents[chosen]]), values


def _exponential_form(
    currency: Currency, observed: Floats, fixing: Floats, end: Floats, payment: Floats
) -> tuple[Floats, Floats]:
    """(level, exponents[flow, lag]) of a unit that grows from `fixing` to `end`, and is paid at `payment`.

    A fixing between two observations takes its expectation given the rates on both.
    """
    now = observed[0]
    is_set = fixing < now - SAME_TIME
    level, duration = currency.bond(now, np.where(is_set, payment, np.maximum(fixing, now)))
    if len(late := np.flatnonzero(~is_set & (payment > end + SAME_TIME))):
        (end_level, end_duration), (paid_level, paid_duration) = (currency.bond(now, t[late]) for t in (end, payment))
        level[late] += paid_level - end_level + currency.delay_convexity(now, fixing[late], end[late], payment[late])
        duration = duration + np.bincount(late, paid_duration - end_duration, len(duration))
    rows, fixing = np.flatnonzero(is_set), fixing[is_set]
    first = int(len(observed) > 1 and observed[1] > now)  # between dates, `now` is not one of them
    after = first + np.searchsorted(-observed[first:], -fixing + SAME_TIME) - 1
    before = np.where(observed[after] - fixing < SAME_TIME, after, after + 1)
    constant, on_before, on_after, variance = currency.bridge(
        observed[before], np.clip(fixing, observed[before], observed[after]), observed[after]
    )
    fixing_level, tenor = currency.bond(fixing, end[rows])
    level[rows] += tenor * constant + tenor**2 * variance / 2 - fixing_level
    exponents = np.zeros((len(level), before.max(initial=0) + 1))
    exponents[:, 0] = -duration
    exponents[rows, before] += tenor * on_before
    exponents[rows, after] += tenor * on_after
    return level, exponents


@cache
def _unit_cloud(dimensions: int) -> Floats:
    """Points in the unit ball: a line along the current rate, and random directions near the surface."""
    generator = np.random.default_rng(0)
    directions = generator.standard_normal((48 + 24 * min(dimensions, 20), dimensions))
    radii = np.sqrt(generator.uniform(size=(len(directions), 1)))
    line = np.cos(np.linspace(0, np.pi, 40))[:, None] * np.eye(dimensions)[0]
    return np.vstack([line, directions / np.linalg.norm(directions, axis=1, keepdims=True) * radii])


def _cloud(currency: Currency, times: Floats, reach: float) -> Floats:
    """[state, lag]: rates out to `reach` standard deviations. The jitter covers zero vol."""
    covariance = currency.covariance(times[:, None], times) + 1e-10 * np.eye(len(times))
    return currency.mean(times) + reach * _unit_cloud(len(times)) @ np.linalg.cholesky(covariance).T


def _interpolation_points(exponents: Floats, cloud: Floats) -> tuple[Floats, Ints]:
    """Empirical interpolation: add the worst-fitted (state, flow) until every one fits."""
    lagged = exponents[:, 1:].any(axis=1)
    bonds = np.flatnonzero(~lagged)
    if len(bonds) > _CANDIDATES:  # bonds differ only in duration, so an even spread stands for all
        bonds = bonds[np.argsort(exponents[bonds, 0])]
        durations = exponents[bonds, 0]
        bonds = bonds[np.searchsorted(durations, np.linspace(durations[0], durations[-1], 64))]
    candidates = np.append(bonds, np.flatnonzero(lagged))
    residual = np.expm1(cloud @ exponents[candidates].T)
    residual /= 1 + residual.max(axis=1, keepdims=True).clip(0)
    states, chosen = [], []
    for _ in range(min(residual.shape)):
        state, flow = np.unravel_index(np.abs(residual).argmax(), residual.shape)
        if abs(residual[state, flow]) < _TOLERANCE:
            break
        residual -= np.outer(residual[:, flow], residual[state] / residual[state, flow])
        states.append(state)
        chosen.append(candidates[flow])
    return cloud[np.array(states, np.int64)], np.array(chosen, np.int64)
