"""The exact mean and covariance of the Gaussian state over a step, whose rows scheme.py lists."""

import math
from dataclasses import dataclass

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.model.market import Market
from hiersim_dist.model.rates import decayed

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def _from_integrals(currencies: int) -> Floats:
    """Maps the integrals of the rates to the log discount factor and the log FX rates."""
    matrix = -np.eye(currencies)
    matrix[1:, 0] = 1.0
    return matrix


def transition(market: Market, span: float) -> Floats:
    count = len(market.currencies)
    decay = np.diag([math.exp(-c.reversion * span) for c in market.currencies])
    integral = _from_integrals(count) * [decayed(c.reversion, span) for c in market.currencies]
    return np.block([[decay, np.zeros((count, count))], [integral, np.eye(count)]])


def drift_over(market: Market, starts: Floats, span: float) -> Floats:
    """[start, 2E]."""
    currencies, ends = market.currencies, starts + span
    integrals = [c.shift_integral(ends) - c.shift_integral(starts) + c.integral_mean(starts, ends) for c in currencies]
    variances = [c.fx_vols.times(c.fx_vols).integral(lambda years: years, starts, ends) for c in currencies]
    logs = _from_integrals(len(currencies)) @ np.array(integrals) - np.array(variances) / 2
    return np.vstack([[c.mean(ends, starts) for c in currencies], logs]).T


@dataclass(frozen=True)
class Span:
    """A step from `start`. Other times are years into it."""

    market: Market
    start: float

    def moments(self, stops: tuple[float, ...], substeps: int, *, integrals: bool = False) -> tuple[Floats, Floats]:
        """The covariance of the state at the stops, and [substep, row, market factor] its loading on each shock.

        With `integrals`, E more rows hold each integral of x over the step, less its regression on x at the end.
        """
        currencies, correlation, dt = self.market.currencies, self.market.correlation.market, stops[0] / substeps
        count, first, last = len(currencies), np.array(self.start), np.array(self.start + stops[0])
        on_end = np.array([c.integral_bridge(first, first, last, last)[1] for c in currencies if integrals])
        times, weights = self._nodes(np.append(stops, np.arange(substeps) * dt))
        responses = [self._responses(stop, times) for stop in stops]
        if integrals:
            spans = np.array(
                [c.vols.at(self.start + times) * decayed(c.reversion, stops[0] - times) for c in currencies]
            )
            own = spans.T[:, :, None] * np.eye(count, len(correlation))
            responses.append(own - on_end[:, None] * responses[0][:, :count])
        response = np.concatenate(responses, axis=1)
        covariance = np.zeros((response.shape[1],) * 2)
        by_substep = np.zeros((substeps, *response.shape[1:]))
        for time, weight, rows in zip(times, weights, response):
            covariance += weight * rows @ correlation @ rows.T
            by_substep[min(int(time / dt), substeps - 1)] += weight / math.sqrt(dt) * rows
        return covariance, by_substep

    def _nodes(self, edges: Floats) -> tuple[Floats, Floats]:
        """Gauss-Legendre times and weights, in pieces that end at `edges` and resolve the fastest reversion."""
        pieces = 1 + int(edges.max() * max(c.reversion for c in self.market.currencies) / 2)
        knots = np.clip(np.array(self.market.knots) - self.start, 0, edges.max())
        cuts = np.unique(np.concatenate([edges, knots, np.linspace(0, edges.max(), pieces + 1)]))
        half = np.diff(cuts)[:, None] / 2
        return (cuts[:-1, None] + half * (_NODES + 1)).ravel(), (half * _WEIGHTS).ravel()

    def _responses(self, span: float, times: Floats) -> Floats:
        """[time, 2E, market factor]: what a Brownian shock at each time adds to the state at `span`."""
        count, left, acts = len(self.market.currencies), np.maximum(span - times, 0), times < span
        response, into_logs = np.zeros((len(times), 2 * count, 2 * count - 1)), _from_integrals(count)
        for e, c in enumerate(self.market.currencies):
            vol = c.vols.at(self.start + times) * acts
            response[:, e, e] = vol * np.exp(-c.reversion * left)
            response[:, count:, e] = np.outer(vol * decayed(c.reversion, left), into_logs[:, e])
            if e:
                response[:, count + e, count + e - 1] = c.fx_vols.at(self.start + times) * acts
        return response
