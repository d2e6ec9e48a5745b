"""Each netting set's future default loss if its value were normal: what the default learner starts from.

The time that is left is cut into a few windows, short near now. In each, take the flows that still count. Their value
now is the mean m of their discounted value then. Their derivatives by each FX rate and short rate, with the model's
covariance of those, give its deviation s. The window then loses

    severity x the chance of a default in it x (m N(m / s) + s n(m / s))

Any other valuer adds its values and its FX deltas. An option's rate delta counts only in a set that has linear flows:
alone, a bought option is never worth less than nothing, and m is its exposure. The result's rows are

    the loss, by window
    its part s n(m / s), which is how it moves with s; under collateral, the margin period's part
    two terms for the value's skew and tails
    how it moves with what the coupons already set add to the value now
    its change from the intensity's correlation with the market
    with a margin period, what it leaves uncovered after each flow
    with a minimum transfer, the two terms of stuck_balance.py
    severity x the chance of a default
"""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.kernels import launch
from hiersim_dist.model import moves
from hiersim_dist.model.credit import riccati
from hiersim_dist.pricing.atoms import lagrange
from hiersim_dist.pricing.cube import CubeSlice
from hiersim_dist.simulation.simulator import as_float32
from hiersim_dist.simulation.state import Factors, State
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.planner import MANY_SETS
from hiersim_dist.xva.scene import Scene
from hiersim_dist.xva.stuck_balance import StuckBalance

_BONDS = 4  # of each currency, which interpolate all others
_NO_LIMIT = 1e18
_UNCALLED = 0.3
_SOMETHING = 1e-12  # the kernel takes a window with no flows for the end of them


def _duration(reversion: Floats, term: Floats) -> Floats:
    """Of a bond. A fixing in the past is rolled forward to now, and has a negative one."""
    pace = np.maximum(np.abs(reversion), 1e-12)
    return np.where(term > 0, -np.expm1(-pace * np.maximum(term, 0)) / pace, term)


class GaussianLoss:
    def __init__(self, case: Case, device: torch.device) -> None:
        assert case.ahead is not None
        self._case, self._ahead, self._device, market = case, case.ahead, device, case.market
        self._amounts = launch.table(case.ahead.runoff.amounts, np.float32, device).flatten(2)
        self._others = {date: CubeSlice(plans, device) for date, plans in case.ahead.plans.items() if plans}
        sizes = np.abs(case.ahead.runoff.amounts[:, case.ahead.other_sets]).sum((0, 3, 4))
        self._hedged = as_float32(sizes[:, ::-1].cumsum(1)[:, ::-1] > 0, device)  # [set, interval]
        self._cir_terms = np.array([[c.cir.reversion, c.cir.mean, c.cir.vol] for c in market.credits]).T
        self._shifts = np.array([credit.shift_integral(case.ahead.grid.times) for credit in market.credits])
        self._correlation = np.zeros((len(market.credits), 2 * len(market.currencies) - 1))
        for (credit, z), loading in market.correlation.credit_on_z.items():
            self._correlation[credit] += loading * market.correlation.market_on_z[:, z]
        self._terms = {side: as_float32(self._side_terms(side), device) for side in case.sides}
        most = 2 * len(market.currencies) if len(case.netting_sets) <= MANY_SETS else 2
        self._factors = moves.factors_needed(market, case.grid.horizon * np.array([0.01, 0.2]), most=most)
        self._stuck = StuckBalance(case, device) if any(group.minimum is not None for group in case.margins) else None
        self.collateral_priors = [1.0] * case.ahead.has_spikes + [1.0, -1.0] * bool(self._stuck)
        self._paid = lru_cache(2)(lambda date: self._on_bonds(date, paid=True)[1])
        self._flows, self._credits = lru_cache(2)(self._flow_tables), lru_cache(4)(self._credit_tables)
        self._spikes = lru_cache(4)(self._spike_tables)

    def _side_terms(self, name: str) -> Floats:
        """[set, 6]: the sign, the severity, the uncovered range's top and bottom, the independent amount, and the root
        of the margin period, or -1 with no collateral."""
        side = self._case.sides[name]
        terms = np.zeros((len(side.credit), 6))
        terms[:, 0], terms[:, 1], terms[:, 5] = side.sign, side.severity, -1.0
        for group in self._case.margins:
            theirs, ours, independent = np.minimum(group.terms, _NO_LIMIT)
            if group.minimum is not None:  # on average, a part of the minimum transfer is left uncalled
                theirs, ours = [theirs, ours] + _UNCALLED * np.minimum(group.minimum, _NO_LIMIT)
            high, low = (theirs, -ours) if side.sign > 0 else (ours, -theirs)
            terms[group.sets, 2:] = np.stack(
                [high, low, side.sign * independent, np.full_like(high, group.period**0.5)], 1
            )
        return terms

    def _windows(self, date: int) -> tuple[Ints, Floats, Floats, Floats]:
        """Their edges in the finer grid; and in years from now, their starts, their ends, and where the deviation
        is at its mean."""
        grid, date = self._ahead.grid, date * self._ahead.parts
        edges = grid.windows(date, self._ahead.views)
        starts, ends = grid.times[edges[:-1]] - grid.times[date], grid.times[edges[1:]] - grid.times[date]
        return edges, starts, ends, (2 / 3 * (ends**1.5 - starts**1.5) / (ends - starts)) ** 2

    def _on_bonds(self, date: int, *, paid: bool = False) -> tuple[Floats, Tensor]:
        """The durations [currency, bond] of a few bonds, and the weights on them that give each view's value and its
        derivative by the rate: [set, view, currency, 2, bond]. View 0 is the value now, and the others the windows'.

        With `paid`, a window has the flows that are paid in it."""
        market, runoff, now = self._case.market, self._ahead.runoff, self._case.grid.times[date]
        (first, *_), starts, ends, _ = self._windows(date)
        edges, terms = runoff.edges[first:] - now, runoff.maturities[first:] - now
        # [view, interval, 2]: the share of the window in which each of an interval's two kinds of amount counts.
        passed = ((edges - starts[:, None]) / (ends - starts)[:, None]).clip(0, 1)
        in_full = np.broadcast_to([1.0, 0.0], (1, len(terms), 2))
        counts = [np.diff(passed) > 1e-9, 0 * passed[:, 1:]] if paid else [passed[:, :-1], np.diff(passed)]
        shares = np.concatenate([in_full, np.stack(counts, 2)])
        # [view, interval]: halfway through the time in which it counts, when its rate risk is taken.
        halfway = (starts[:, None] + np.minimum(ends[:, None], (edges[:-1] + edges[1:]) / 2)) / 2
        halfway = np.vstack([np.zeros(len(terms)), halfway])

        reversion = np.array([currency.reversion for currency in market.currencies])[:, None, None]
        duration = _duration(reversion, terms)  # [currency, interval, 3]
        low, high = duration.min((1, 2))[:, None], duration.max((1, 2))[:, None]
        bonds = (high + low) / 2 + (high - low) / 2 * np.cos((np.arange(_BONDS) + 0.5) * np.pi / _BONDS)
        levels = [c.convexity(now, own) - c.curve.log_discount(now) for c, own in zip(market.currencies, duration)]
        on_bonds = as_float32(lagrange(bonds[:, None, None], duration) * np.exp(levels)[..., None], self._device)
        slopes = as_float32(-_duration(reversion[..., None], terms[..., None] - halfway.T[:, None]), self._device)
        # [currency, interval, 2, 3, view, bond], as a Runoff's amounts are laid out.
        value = as_float32(shares.transpose(1, 2, 0), self._device)[:, :, None, :, None] * on_bonds[:, :, None, :, None]
        table = torch.stack([value, value * slopes[:, :, None, :, :, None]], -2)
        weights = self._amounts[..., 6 * first :] @ table.flatten(4).flatten(1, 3)
        return bonds, weights.unflatten(2, (len(shares), 2, _BONDS)).permute(1, 2, 0, 3, 4).contiguous()

    def _flow_tables(self, date: int) -> dict[str, Tensor]:
        market, now, middle = self._case.market, self._case.grid.times[date], self._windows(date)[3]
        (bonds, weights), (own, common, _) = (
            self._on_bonds(date),
            moves.factor_model(market, now, middle, self._factors),
        )
        floats = {
            "own": np.stack([own[..., 0, 0], 2 * own[..., 0, 1], own[..., 1, 1]], 2),
            "common": common,
            "roots": middle**0.5,
            "exponents": -bonds.reshape(-1, 1),
            "constant": np.ones(bonds.size),
            "discount": np.array(market.currencies[0].bond(now, now + middle))[..., None],
        }
        return {name: as_float32(values, self._device) for name, values in floats.items()} | {
            "weights": weights,
            "currency": torch.arange(len(bonds), device=self._device).repeat_interleave(_BONDS),
        }

    def _credit_tables(self, date: int, side: str) -> tuple[Tensor, Tensor, Tensor]:
        """By set: its rows in (the intensities, the third table, the other valuers' values, the sets with a minimum
        transfer), or -1; the log survival to each window's end, as a level and a slope in the CIR part; and how the
        loss moves with the correlations."""
        case, (edges, starts, ends, middle) = self._case, self._windows(date)
        credit, (reversion, mean, vol) = case.sides[side].credit, self._cir_terms[:, case.sides[side].credit, None]
        slope, integral = riccati(reversion, vol, ends)
        level = self._shifts[credit, edges[0], None] - self._shifts[credit][:, edges[1:]] - reversion * mean * integral
        tied = np.flatnonzero(self._correlation[credit].any(1) & (vol[:, 0] > 0))
        left, weights, loadings = moves.loadings(case.market, case.grid.times[date], middle)
        fading = np.exp(-reversion[tied, :, None] * left) * weights * (ends - starts)[:, None] ** 0.5
        scale = vol[tied, 0] * case.sides[side].sign * case.sides[side].severity[tied] ** 0.5
        on_factors = self._correlation[credit[tied]] * scale[:, None]
        wrong_way = np.einsum("skn,kneis->skei", fading, loadings @ on_factors.T)
        rows = np.column_stack([credit, np.full((len(credit), 3), -1)])
        rows[tied, 1] = np.arange(len(tied))
        if date in self._others:
            rows[self._ahead.other_sets, 2] = np.arange(len(self._ahead.other_sets))
        if self._stuck:
            rows[self._stuck.sets, 3] = np.arange(len(self._stuck.sets))
        survival = as_float32(np.stack([level, slope], 2), self._device)
        return torch.tensor(rows, device=self._device), survival, as_float32(wrong_way, self._device)

    def __call__(self, scene: Scene, side: str) -> Tensor:
        """[2 x views + 5 and any rows for collateral, netting set, path]."""
        step = scene.state.step
        if step == self._case.grid.steps:
            return scene.mtm.new_zeros(2 * self._ahead.views + 5 + len(self.collateral_priors), *scene.mtm.shape)
        factors, flows = Factors.at(scene.state), self._flows(step)
        sets, survival, wrong_way = self._credits(step, side)
        basis, windows = self._basis(factors), len(flows["roots"])
        bonds = self._bonds(scene.state) if self._case.margins else basis[0, :0]
        others = basis[None, :, :0]
        if step in self._others:  # now, and each window's mean of its two ends
            others = self._others[step].with_deltas(factors, windows + 1, self._hedged[:, step * self._ahead.parts])
            others[1:] = (others[1:] + others[:-1]) / 2

        def rows_of(sets: Tensor, terms: Tensor, weights: Tensor, moments: Tensor | None = None) -> Tensor:
            return launch.gaussian_terms(
                (sets, terms, survival, weights, flows["own"], flows["common"], wrong_way, flows["roots"]),
                rows=2 * self._ahead.views + 5,
                basis=basis,
                discount=bonds,
                levels=scene.state.credit,
                others=others,
                mtm=scene.mtm,
                moments=moments,
            )

        moments = basis.new_empty(2, len(self._stuck.sets) if self._stuck else 0, windows, basis.shape[2])
        rows, more = rows_of(sets, self._terms[side], flows["weights"], moments), []
        if self._ahead.has_spikes:
            *tables, shares = self._spikes(step, side)
            more.append(rows_of(*tables)[:windows].mul_(shares).sum(0, keepdim=True))
        if self._stuck:
            stuck_tables = sets, self._terms[side], survival
            more.append(self._stuck.terms(scene, stuck_tables, bonds=bonds, moments=moments, usual=rows))
        return torch.cat([rows[:-1], *more, rows[-1:]]) if more else rows

    def _spike_tables(self, date: int, side: str) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """For a margin period after a flow, the collateral still stands as if it were to come.

        So each window's flows are an open exposure to the other side, for that share of the window.
        Returns the kernel's rows, terms and weights for those flows, and the shares [window, netting set, 1].
        """
        sets = self._credits(date, side)[0].clone()
        sets[:, 2:] = -1
        terms, (_, starts, ends, _) = self._terms[side].clone(), self._windows(date)
        period = terms[:, 5].clamp_min(0).square()
        terms[:, 0], terms[:, 5] = -terms[:, 0], -1.0
        weights = (self._paid(date) + _SOMETHING) * (period > 0)[:, None, None, None, None]
        return sets, terms, weights, (period / as_float32(ends - starts, self._device)[:, None])[..., None]

    def _basis(self, factors: Factors) -> Tensor:
        """[currency, bond, path]."""
        tables = {name: self._flows(factors.history.step)[name] for name in ("currency", "constant", "exponents")}
        return launch.atoms(**tables, rates=factors.rate[None], fx=factors.fx).unflatten(0, (-1, _BONDS))

    def _bonds(self, state: State) -> Tensor:
        """[window, path], of the reference currency."""
        level, duration = self._flows(state.step)["discount"]
        return (level - duration * state.rates[0]).exp_()
