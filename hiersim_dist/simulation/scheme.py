"""The stepping rule as tables, built once in float64.

The Gaussian state has 2E rows: x for each of E currencies, the log discount factor, and the log of
each foreign FX rate. It steps exactly, so only the intensities need sub-steps. A step's normals are
the intensities' (sub-step by sub-step), then one for each Gaussian row, given those.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Floats
from hiersim_dist.model.correlation import semidefinite_cholesky
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.model.rates import decayed

MAX_DEFAULT_SUBSTEPS = 64


@dataclass(frozen=True)
class Grid:
    steps: int
    horizon: float

    @property
    def length(self) -> float:
        return self.horizon / self.steps

    @property
    def times(self) -> Floats:
        return np.arange(self.steps + 1) * self.horizon / self.steps

    def look_back(self, period: float) -> tuple[int, float]:
        """(lead, offset): `period` before date i + 1 + lead is `offset` after date i, within that step."""
        lead = math.floor((period + SAME_TIME) / self.length)
        rest = period - lead * self.length
        return lead, self.length - rest if rest > SAME_TIME else self.length


@dataclass(frozen=True)
class Scheme:
    grid: Grid
    substeps: int
    stops: tuple[float, ...]  # offsets within a step at which the Gaussian state is needed; the end first
    gaussian_start: Floats  # [2E]
    transition: sparse.csr_array  # [stop x 2E, normal + 2E]
    drift: Floats  # [step, stop x 2E]
    credit_start: Floats  # [credit]
    credit_terms: Floats  # [credit, 4]: decay, pull, noise and the weight of a sub-step's two ends
    credit_mix: sparse.csr_array | None  # [substep x credit, normal]; None if independent
    hazard_drift: Floats  # [step, credit]: the part of a step's hazard that no path changes
    intensity_shift: Floats  # [date, credit]

    @property
    def normals(self) -> int:
        """For one step of one path."""
        return int(self.transition.shape[1]) - len(self.gaussian_start)


def default_substeps(market: Market, grid: Grid) -> int:
    """Enough that no intensity reverts or diffuses far in one; see benchmarks/convergence.py."""
    pace = 0.0
    for credit in market.clients:
        cir = credit.cir
        level = float(cir.moments(grid.times)[0].mean())
        if cir.vol and level:
            pace = max(pace, 4 * cir.reversion, 12 * cir.vol**2 / level)
    return min(max(math.ceil(pace * grid.length - 1e-9), 1), MAX_DEFAULT_SUBSTEPS)


def build_scheme(market: Market, grid: Grid, *, substeps: int, offsets: tuple[float, ...] = ()) -> Scheme:
    """Extra `offsets` come last in the factorisation, so they leave the pricing dates' paths unchanged."""
    stops = (grid.length, *sorted(set(offsets) - {grid.length}))
    dt, credits = grid.length / substeps, market.credits
    terms, fixed = [], []
    for cir in (credit.cir for credit in credits):
        span = float(decayed(cir.reversion, dt))
        decay = math.exp(-cir.reversion * dt)
        ends = span / (1 + decay)  # gives the integral its exact conditional mean; dt / 2 without reversion
        terms.append([decay, cir.mean * cir.reversion * span, cir.vol**2 * span, ends])
        fixed.append(substeps * cir.mean * (dt - 2 * ends))
    pairs = market.correlation.credit_on_z
    mix = sparse.csr_array((list(pairs.values()), tuple(zip(*pairs))), shape=(len(credits),) * 2)
    on_state = sparse.csr_array(np.vstack([_transition(market, stop) for stop in stops]))
    return Scheme(
        grid=grid,
        substeps=substeps,
        stops=stops,
        gaussian_start=np.append(np.zeros(len(market.currencies)), np.log([c.spot for c in market.currencies])),
        transition=sparse.csr_array(sparse.hstack([_loadings(market, stops, substeps), on_state])),
        drift=np.hstack([_drift(market, grid, stop) for stop in stops]),
        credit_start=np.array([credit.cir.initial for credit in credits]),
        credit_terms=np.array(terms),
        credit_mix=None if len(pairs) == len(credits) else sparse.csr_array(sparse.block_diag([mix] * substeps)),
        hazard_drift=np.diff([credit.shift_integral(grid.times) for credit in credits]).T + fixed,
        intensity_shift=np.array([credit.shift(grid.times) for credit in credits]).T,
    )


def _from_integrals(currencies: int) -> Floats:
    """Maps the integrals of the rates to the log discount factor and the log FX rates."""
    matrix = -np.eye(currencies)
    matrix[1:, 0] = 1.0
    return matrix


def _transition(market: Market, span: float) -> Floats:
    count = len(market.currencies)
    decay = np.diag([math.exp(-c.reversion * span) for c in market.currencies])
    integral = _from_integrals(count) * [decayed(c.reversion, span) for c in market.currencies]
    return np.block([[decay, np.zeros((count, count))], [integral, np.eye(count)]])


def _nodes(market: Market, edges: Floats) -> tuple[Floats, Floats]:
    """Gauss-Legendre times and weights, in pieces that end at `edges` and resolve the fastest reversion."""
    pieces = 1 + int(edges.max() * max(c.reversion for c in market.currencies) / 2)
    cuts = np.unique(np.append(edges, np.linspace(0, edges.max(), pieces + 1)))
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(cuts)[:, None] / 2
    return (cuts[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def _drift(market: Market, grid: Grid, span: float) -> Floats:
    starts, (times, weights) = grid.times[:-1], _nodes(market, np.array([span]))
    currencies = market.currencies
    integrals = np.array(
        [c.shift_integral(starts + span) - c.shift_integral(starts) + c.mean(times) @ weights for c in currencies]
    )
    logs = integrals.T @ _from_integrals(len(currencies)).T - [c.fx_vol**2 / 2 * span for c in currencies]
    return np.hstack([np.tile([c.mean(span) for c in currencies], (grid.steps, 1)), logs])


def _response(market: Market, span: float, time: float) -> Floats:
    """[2E, market factor]: what a Brownian shock at `time` adds to the state at `span`."""
    count = len(market.currencies)
    response = np.zeros((2 * count, 2 * count - 1))
    if time < span:
        response[:, :count] = _transition(market, span - time)[:, :count] * [c.vol for c in market.currencies]
        response[count + 1 :, count:] = np.diag([c.fx_vol for c in market.currencies[1:]])
    return response


def _loadings(market: Market, stops: tuple[float, ...], substeps: int) -> sparse.csr_array:
    correlation, dt = market.correlation, stops[0] / substeps
    rows = len(stops) * 2 * len(market.currencies)
    covariance = np.zeros((rows, rows))
    by_substep = np.zeros((substeps, rows, len(correlation.market)))
    for time, weight in zip(*_nodes(market, np.append(stops, np.arange(substeps) * dt))):
        response = np.vstack([_response(market, stop, time) for stop in stops])
        covariance += weight * response @ correlation.market @ response.T
        by_substep[min(int(time / dt), substeps - 1)] += weight / math.sqrt(dt) * response
    on_z = sparse.csr_array(correlation.market_on_z)
    on_credit = sparse.hstack([sparse.csr_array(block) @ on_z for block in by_substep])
    rest = covariance - (on_credit @ on_credit.T).toarray()
    rest[np.diag_indices(rows)] *= np.diag(rest) > 1e-11 * np.diag(covariance)
    factor = semidefinite_cholesky(rest)
    factor[np.abs(factor) < 1e-9 * np.sqrt(np.diag(covariance))[:, None]] = 0.0
    return sparse.csr_array(sparse.hstack([on_credit, sparse.csr_array(factor)]))
