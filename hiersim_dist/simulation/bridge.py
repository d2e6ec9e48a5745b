"""The market at each path's own time inside a step, given both of the step's ends.

Take, for each currency, M: the discounted value of a unit that is paid at the step's end; and m: the short rate's x
that is expected there. Log M and m have independent increments, and end on known values. So they follow a Brownian
bridge. At the fraction f of the step

    y(f) = y(0) + f (y(1) - y(0)) + sqrt(f (1 - f)) residual

where for m, f is the share of the step's variance that has passed. Any value at the step's end that is M times
exp(w x) has the conditional expectation M exp(w m + w^2 v / 2), with v the variance still to come. That is how one
plan values every path at its own time.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.kernels import bridges, launch
from hiersim_dist.model.grid import TimeGrid
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.model.rates import Currency, decayed
from hiersim_dist.simulation.simulator import Shocks, as_float32
from hiersim_dist.simulation.state import Factors, State

CELLS = 16  # of a step, in each of which an intensity's deterministic part is taken as constant; a multiple of 8
_ACCRUAL_CELLS = 128
_LEAST_PACE = 1e-3  # the share of variance is 0 / 0 without reversion


@dataclass(frozen=True)
class Inside:
    """A step on each path up to its own time: its `Passed`, and what a bridge to an earlier time starts from."""

    bridge: "Bridge"
    before: State
    shocks: Shocks
    sign: float
    log_fx: Tensor  # log M

    def accrued(self, factors: Factors) -> Tensor:
        assert factors.fraction is not None
        return bridges.accrued(
            table=self.bridge.accrual(self.before.step),
            sign=self.sign,
            fraction=factors.fraction,
            before=self.before.rates,
            after=factors.history.rates,
            residual=self.shocks.residual,
            rate=factors.rate,
        )

    def log_fx_at(self, fractions: Tensor) -> Tensor:
        """On the bridge to the path's own time, so that the move since then has its true variance."""
        return bridges.log_fx_at(
            terms=self.bridge.terms[self.before.step],
            knots=fractions,
            sign=self.sign,
            fraction=self.shocks.fraction,
            before=self.before.gaussian,
            log_fx=self.log_fx,
            residual=self.shocks.call_residual,
        )


class Bridge:
    def __init__(self, market: Market, grid: TimeGrid, device: torch.device) -> None:
        self._grid, starts, ends, lengths = grid, grid.times[:-1], grid.times[1:], grid.lengths
        terms, origins = [], []
        self.accrual = cache(lambda step: as_float32(_accrual(market, *grid.times[step : step + 2]), device))
        for currency in market.currencies:
            a, (level, duration) = currency.reversion, currency.bond(starts, ends)
            pace, variance = _paces(currency, grid), currency.variance(starts, ends)
            shift, forward = -currency.integral_covariance(starts, ends), currency.curve.log_discount(ends)
            terms.append([np.exp(-a * lengths), shift, level, duration, pace, variance])
            clock = -currency.variance(0.0, starts) * np.exp(-2 * a * lengths) / variance
            origins.append([-currency.integral_covariance(0.0, ends), np.log(currency.spot) + forward, clock])
        self.terms = as_float32(np.transpose(terms, (2, 0, 1)), device)  # [step, currency, 6]
        # m and log M as seen today, and today as a share of the step's variance of m
        self._origins = as_float32(np.transpose(origins, (2, 1, 0)), device)

    def inside(self, before: State, after: State, shocks: Shocks, sign: float) -> Factors:
        """At `shocks.fraction` of the step."""
        rate, variance, log_fx, fx = launch.bridge(
            terms=self.terms[before.step],
            sign=sign,
            fraction=shocks.fraction,
            before=before.gaussian,
            after=after.gaussian,
            residual=shocks.residual,
        )
        return Factors(rate, fx, after, shocks.fraction, variance, Inside(self, before, shocks, sign, log_fx))

    def earlier(self, factors: Factors, years: float) -> Factors:
        """So many years before each path's own time, but not before today.

        Within the step it lies on a bridge from the step's start. Before that it lies on one from today to the start.
        """
        later = factors.passed
        assert factors.fraction is not None and isinstance(later, Inside)
        step = later.before.step
        rate, variance, fx, fraction = bridges.bridge_earlier(
            terms=self.terms[step],
            origins=self._origins[step],
            today=-self._grid.times[step] / self._grid.lengths[step],
            lag=years / self._grid.lengths[step],
            sign=later.sign,
            fraction=factors.fraction,
            before=later.before.gaussian,
            rate=factors.rate,
            log_fx=later.log_fx,
            residual=later.shocks.call_residual,
        )
        return Factors(rate, fx, factors.history, fraction[0], variance, later)


def _paces(currency: Currency, grid: TimeGrid) -> np.ndarray:
    """[step]: p such that the share expm1(p f) / expm1(p) of its variance has passed by the fraction f.

    That is exact at a constant vol. Where the vol changes within a step, p gives the share its true mean.
    """
    paces = np.maximum(2 * currency.reversion * grid.lengths, _LEAST_PACE)
    for step in {
        grid.locate(knot)[0]
        for knot in currency.vols.knots
        if np.abs(grid.times - knot).min() > SAME_TIME and knot < grid.horizon
    }:
        (start, end), tried = grid.times[step : step + 2], np.linspace(20, -20, 800)
        times = start + (end - start) * (np.arange(64) + 0.5) / 64
        passed = currency.variance(start, times) * np.exp(-2 * currency.reversion * (end - times))
        found = np.interp(passed.mean() / currency.variance(start, end), 1 / tried - 1 / np.expm1(tried), tried)
        paces[step] = found if abs(found) > _LEAST_PACE else _LEAST_PACE
    return paces


def _accrual(market: Market, start: float, end: float) -> np.ndarray:
    """[currency, cell, 5]: `accrued` as a constant, and weights on x at both ends, on the residual and on m.

    At the time t it is the integral so far, plus the part of -log P(t, end) that is not deterministic.
    """
    times, tables = np.linspace(start, end, _ACCRUAL_CELLS + 1), []
    first, last = np.full_like(times, start), np.full_like(times, end)
    for c in market.currencies:
        on_before, on_after, variance = c.integral_bridge(first, first, times, last)
        on_m = decayed(-c.reversion, end - times)
        constant = on_m * c.integral_covariance(times, end) - c.integral_variance(times, end) / 2
        tables.append([constant, on_before, on_after, np.sqrt(variance / c.variance(start, end)), on_m])
    return np.transpose(tables, (0, 2, 1))


def credit_cells(market: Market, grid: TimeGrid) -> np.ndarray:
    """[step, 2, credit, cell]: how far the mean intensity (times the step) and its integral lie from a straight line.

    A path's intensity is drawn straight between the step's ends. This adds what that misses, such as a curve's pillar.
    """
    edges, middle = np.linspace(0, 1, CELLS + 1), (np.arange(CELLS) + 0.5) / CELLS
    lengths = grid.lengths[:, None]
    times, cells = (
        grid.times[:-1, None] + lengths * edges,
        np.zeros((grid.steps, 2, len(market.credits), CELLS), np.float32),
    )
    for c, credit in enumerate(market.credits):
        cir = credit.cir
        integral = (
            credit.shift_integral(times) + cir.mean * times + (cir.initial - cir.mean) * decayed(cir.reversion, times)
        )
        integral, rise = integral - integral[:, :1], lengths * np.diff(cir.moments(grid.times)[0])[:, None]
        cells[:, 0, c] = np.diff(integral) * CELLS - integral[:, -1:] - (middle - 0.5) * rise
        cells[:, 1, c] = (integral[:, 1:] + integral[:, :-1]) / 2 - middle * (
            integral[:, -1:] - (1 - middle) * rise / 2
        )
    return cells
