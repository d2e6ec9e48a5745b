"""The stepping rule as tables, built once in float64.

The Gaussian state has 2E rows: x for each of E currencies, the log discount factor, and the log of
each foreign FX rate. It steps exactly, so only the intensities need sub-steps. A step's normals are
the intensities' (sub-step by sub-step), then one for each Gaussian row, given those.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import exprel

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.correlation import semidefinite_cholesky
from hiersim_dist.model.credit import Credit
from hiersim_dist.model.grid import TimeGrid
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.model.rates import Currency
from hiersim_dist.simulation.moments import Span, drift_over, transition
from hiersim_dist.simulation.narrowing import Narrowing

MAX_DEFAULT_SUBSTEPS = 64
_UNSET = np.zeros(0)  # until `with_credits`


@dataclass(frozen=True)
class StepRule:
    """Shared by the steps of one length and the same vols that stop at the same points."""

    stops: tuple[float, ...]  # years into the step at which the Gaussian state is needed; the end first
    transition: sparse.csr_array  # [stop x 2E, normal + 2E]
    credit_terms: Floats  # [credit, 4]: decay, pull, noise and the weight of a sub-step's two ends
    # The bridge between the step's ends has 2E normals of its own; bridge.py says how they are used.
    bridge: sparse.csr_array  # [2E, 2E]: a factor of the step's covariance of x and of the log discounted FX rates
    credit_bridge: sparse.csr_array  # [credit, 2E]: the mean of an intensity's own bridge normal, given those
    on_residual: sparse.csr_array | None  # [stop x 2E, E]: what the residual of x adds to each stop, if they are tied
    # [E, normal + 2E]: how far the integral of x strays from its mean given the step's ends, on the step's normals and
    # then the bridge's. None if no coupon compounds a rate.
    integrals: sparse.csr_array | None

    @property
    def normals(self) -> int:
        """For one step of one path, without the bridge's."""
        return int(self.transition.shape[1] - self.bridge.shape[0])


@dataclass(frozen=True)
class Scheme:
    grid: TimeGrid
    substeps: int
    rules: tuple[StepRule, ...]
    rule_of_step: Ints
    gaussian_start: Floats  # [2E]
    drift: tuple[Floats, ...]  # by step: [stop x 2E]
    integral_drift: Floats  # [step, E]: the mean of `integrals`
    credit_start: Floats  # [credit]
    credit_mix: sparse.csr_array | None  # [substep x credit, normal]; None if independent
    hazard_drift: Floats  # [step, credit]: the part of a step's hazard that no path changes
    intensity_shift: Floats  # [date, credit]
    narrowing: Narrowing | None = None

    def layout(self, count: int) -> tuple[Ints, Ints]:
        """Normals are made four at a time. (Each four's number from 1, the place among them of `count` normals)."""
        rows = self.narrowing.normals(self.substeps, count) if self.narrowing else np.arange(count)
        groups, group = np.unique(rows // 4, return_inverse=True)
        return groups + 1, 4 * group + rows % 4

    def rule(self, step: int) -> StepRule:
        return self.rules[self.rule_of_step[step]]


def default_substeps(market: Market, grid: TimeGrid) -> int:
    """Enough that no intensity reverts or diffuses far in one, in the longest step; see benchmarks/convergence.py."""
    pace = 0.0
    for credit in filter(None, (*market.clients, market.bank_default)):
        cir = credit.cir
        level = float(cir.moments(np.linspace(0, grid.horizon, grid.steps + 1))[0].mean())
        if cir.vol and level:
            pace = max(pace, 4 * cir.reversion, 12 * cir.vol**2 / level)
    return min(max(math.ceil(pace * grid.lengths.max() - 1e-9), 1), MAX_DEFAULT_SUBSTEPS)


def build_scheme(
    market: Market,
    grid: TimeGrid,
    *,
    substeps: int,
    stops: Mapping[int, Sequence[float]],
    tied: bool,
    integrals: bool = False,
) -> Scheme:
    """`stops` are years into a step. They come last in the factorisation, so they leave the dates' paths unchanged.

    If `tied`, the rates at a stop stray from their mean bridge by the step's residual, as a coupon's fixing does.
    """
    credits, pairs = market.credits, market.correlation.credit_on_z
    mix = sparse.csr_array((list(pairs.values()), tuple(zip(*pairs))), shape=(len(credits),) * 2)
    alike: dict[tuple[tuple[float, ...], object], list[int]] = {}
    knots = market.knots
    regimes = zip(np.searchsorted(knots, grid.times + SAME_TIME), np.searchsorted(knots, grid.times[1:] - SAME_TIME))
    for step, (length, vols) in enumerate(zip(grid.lengths.tolist(), regimes)):
        inside = {round(offset, 10) for offset in stops.get(step, ()) if offset < length}
        alike.setdefault(((round(length, 12), *sorted(inside)), vols), []).append(step)
    rules, rule_of_step, drift = [], np.zeros(grid.steps, np.int64), dict[int, Floats]()
    for number, ((offsets, _), steps) in enumerate(alike.items()):
        rules.append(_rule(Span(market, grid.times[steps[0]]), offsets, substeps, mix, tied, integrals))
        rule_of_step[steps] = number
        drift |= dict(zip(steps, np.hstack([drift_over(market, grid.times[steps], stop) for stop in offsets])))
    scheme = Scheme(
        grid=grid,
        substeps=substeps,
        rules=tuple(rules),
        rule_of_step=rule_of_step,
        gaussian_start=np.append(np.zeros(len(market.currencies)), np.log([c.spot for c in market.currencies])),
        drift=tuple(drift[step] for step in range(grid.steps)),
        integral_drift=np.transpose([_integral_drift(currency, grid) for currency in market.currencies]),
        credit_start=_UNSET,
        credit_mix=None if len(pairs) == len(credits) else sparse.csr_array(sparse.block_diag([mix] * substeps)),
        hazard_drift=_UNSET,
        intensity_shift=_UNSET,
    )
    return with_credits(scheme, credits)


def with_credits(scheme: Scheme, credits: Sequence[Credit]) -> Scheme:
    """With these intensities in place of its own, on the same normals."""
    times, substeps, rules = scheme.grid.times, scheme.substeps, []
    hazard_drift = np.diff([credit.shift_integral(times) for credit in credits]).T
    reversion, mean, vol = np.array([(c.cir.reversion, c.cir.mean, c.cir.vol) for c in credits]).T
    for number, rule in enumerate(scheme.rules):
        dt = rule.stops[0] / substeps
        decay, span = np.exp(-reversion * dt), dt * exprel(-reversion * dt)
        ends = span / (1 + decay)  # gives the integral its exact conditional mean; dt / 2 without reversion
        rules.append(replace(rule, credit_terms=np.stack([decay, mean * reversion * span, vol**2 * span, ends], 1)))
        hazard_drift[scheme.rule_of_step == number] += mean * (rule.stops[0] - 2 * substeps * ends)
    return replace(
        scheme,
        rules=tuple(rules),
        credit_start=np.array([credit.cir.initial for credit in credits]),
        hazard_drift=hazard_drift,
        intensity_shift=np.array([credit.shift(times) for credit in credits]).T,
    )


def _rule(
    step: Span, stops: tuple[float, ...], substeps: int, mix: sparse.csr_array, tied: bool, integrals: bool
) -> StepRule:
    market = step.market
    covariance, by_substep = step.moments(stops, substeps)
    on_z = sparse.csr_array(market.correlation.market_on_z)
    noise, on_residual = _on_normals(covariance, by_substep, on_z), None
    if tied and len(stops) > 1:
        noise, on_residual = map(sparse.csr_array, _tied(noise.toarray(), len(stops)))
    on_state = np.vstack([transition(market, stop) for stop in stops])

    count = len(market.currencies)
    discounted = np.eye(2 * count)
    discounted[count + 1 :, count] = 1.0  # a log FX rate plus the log discount factor
    at_end = discounted @ covariance[: 2 * count, : 2 * count] @ discounted.T
    bridge = _factor(at_end, at_end)
    with_credit = discounted @ by_substep[:, : 2 * count].sum(0) / math.sqrt(substeps) @ (mix @ on_z.T).T
    size = np.sqrt(np.diag(at_end))[:, None] + 1e-300
    credit_bridge = np.linalg.lstsq(bridge / size, with_credit / size, rcond=1e-6)[0].T
    return StepRule(
        stops,
        sparse.csr_array(sparse.hstack([noise, sparse.csr_array(on_state)])),
        _UNSET,
        sparse.csr_array(bridge),
        sparse.csr_array(credit_bridge * (np.abs(credit_bridge) > 1e-6)),
        on_residual,
        _integrals(step, stops[0], substeps, on_z, noise.shape[1]) if integrals else None,
    )


def _on_normals(covariance: Floats, by_substep: Floats, on_z: sparse.csr_array) -> sparse.csr_array:
    """[row, normal]: the intensities' normals first, then one for each row."""
    on_credit = sparse.hstack([sparse.csr_array(block) @ on_z for block in by_substep])
    own = _factor(covariance - (on_credit @ on_credit.T).toarray(), covariance)
    return sparse.csr_array(sparse.hstack([on_credit, sparse.csr_array(own)]))


def _integrals(step: Span, length: float, substeps: int, on_z: sparse.csr_array, normals: int) -> sparse.csr_array:
    """They come after the step's end in a factorisation of their own, and so change no other factor's path."""
    count = len(step.market.currencies)
    factor = _on_normals(*step.moments((length,), substeps, integrals=True), on_z)[2 * count :]
    shared = factor.shape[1] - count
    gaps = [sparse.csr_array((count, width)) for width in (normals - shared, count)]
    return sparse.csr_array(sparse.hstack([factor[:, :shared], gaps[0], factor[:, shared:], gaps[1]]))


def _integral_drift(currency: Currency, grid: TimeGrid) -> Floats:
    starts, ends = grid.times[:-1], grid.times[1:]
    on_end = currency.integral_bridge(starts, starts, ends, ends)[1]
    return currency.integral_mean(starts, ends) - on_end * currency.mean(ends, starts)


def _tied(noise: Floats, stops: int) -> tuple[Floats, Floats]:
    """The stops' loadings (on the normals, on the residual), once the residual takes the place of x's own deviation.

    Otherwise a coupon that is set just after a margin call would seem to have moved far from the called value.
    Each row keeps the part that its own end explains, or its move from the call to that end would grow.
    """
    by_stop, count = noise.reshape(stops, -1, noise.shape[1]), len(noise) // stops // 2
    on_residual, ends = np.zeros((stops, 2 * count, count)), by_stop[0]
    sizes = np.linalg.norm(ends, axis=1) + 1e-150
    for own, loading in zip(by_stop[1:], on_residual[1:]):
        deviation = own - ((own * ends).sum(1) / sizes**2)[:, None] * ends
        slopes = deviation @ np.linalg.pinv(deviation[:count], rcond=1e-7)
        own -= slopes @ deviation[:count]
        loading[:] = slopes * np.linalg.norm(deviation[:count], axis=1) / sizes[:count]
    return by_stop.reshape(noise.shape), on_residual.reshape(-1, count)


def _factor(covariance: Floats, whole: Floats) -> Floats:
    """The lower Cholesky factor, without entries that are only the rounding of the `whole` covariance."""
    covariance = covariance.copy()
    covariance[np.diag_indices(len(covariance))] *= np.diag(covariance) > 1e-11 * np.diag(whole)
    factor = semidefinite_cholesky(covariance)
    return factor * (np.abs(factor) >= 1e-9 * np.sqrt(np.diag(whole))[:, None])
