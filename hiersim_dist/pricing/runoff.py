"""A small stand-in for a book's linear flows, from which a learner reads how each set's value will run off.

The flows of each interval of a time grid become six bonds. Prices from them are good to about a thousandth of the
flows, which serves a network's input but not the cube.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.grid import TimeGrid
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.model.rates import Currency
from hiersim_dist.pricing.ledger import Ledger
from hiersim_dist.pricing.linear import LinearFlows

_BEFORE = 0.75  # years before an interval over which its bonds also stand for its coupons' fixings
_LATE_INTERVALS = 24  # at most, beyond the horizon


def lagrange(nodes: Floats, points: Floats) -> Floats:
    """[..., node]: the weights that interpolate at points[...] from nodes[..., node]."""
    gaps, count = points[..., None] - nodes, nodes.shape[-1]
    weights = np.ones(gaps.shape)
    for j in range(count):
        for other in set(range(count)) - {j}:
            weights[..., j] *= gaps[..., other] / (nodes[..., j] - nodes[..., other])
    return weights


@dataclass(frozen=True)
class Runoff:
    edges: Floats  # [interval + 1]: the times of its grid, and more up to the last payment
    maturities: Floats  # [interval, 3]
    # Float32 [currency, netting set, interval, 2, 3], discounted to today in each currency. The first three bonds stand
    # for the interval's flows, and the others for those flows times the share of the interval in which each counts.
    amounts: np.ndarray

    @classmethod
    def of(
        cls, flows: LinearFlows, market: Market, grid: TimeGrid, *, include_due: bool, share: float | None
    ) -> "Runoff":
        """A flow counts for this `share` of the step in which it is paid, or else until it is paid."""
        last = max((ledger.payment.max(initial=0.0) for ledger in (*flows.fixed, *flows.floating)), default=0.0)
        beyond = max(last - grid.horizon, 0.0) + 0.01
        edges = np.append(grid.times, grid.horizon + np.linspace(0, beyond, min(int(beyond), _LATE_INTERVALS) + 2)[1:])
        maturities = edges[1:, None] - (np.diff(edges)[:, None] + _BEFORE) * [1.0, 0.5, 0.0]
        sets = flows.fixed[0].amounts.shape[1]
        found = cls(edges, maturities, np.zeros((len(market.currencies), sets, len(maturities), 2, 3), np.float32))
        for amounts, currency, fixed, floating in zip(found.amounts, market.currencies, flows.fixed, flows.floating):
            # `fixed` holds each coupon's notional at its fixing, and less that at its payment. Both are moved to the
            # payment, where they nearly cancel.
            fixing, paid = floating.fixing, floating.payment
            grown = np.exp(currency.curve.log_discount(paid) - currency.curve.log_discount(floating.end))
            parts: list[tuple[Ledger, Floats, Floats, Any]] = [
                (fixed, fixed.payment, fixed.payment, 1.0),
                (floating, fixing, fixing, -1.0 * (paid <= floating.end + SAME_TIME)),
                (floating, paid, fixing, grown),
            ]
            total = np.sum([found._spread(currency, *part, include_due, share) for part in parts], axis=0)
            amounts[:] = np.reshape(total, amounts.shape)
        return found

    def interval(self, times: Floats, include_due: bool) -> Ints:
        """Of each payment: the last edge at which it counts, or -1."""
        return np.searchsorted(self.edges, times + (SAME_TIME if include_due else -SAME_TIME)) - 1

    def _spread(
        self,
        currency: Currency,
        ledger: Ledger,
        until: Floats,
        maturity: Floats,
        factor: Floats | float,
        include_due: bool,
        share: float | None,
    ) -> Floats:
        """[netting set, interval x 6]: `factor` times the ledger's amounts, as bonds that count `until` these times."""
        interval = self.interval(until, include_due)
        value = factor * np.exp(currency.curve.log_discount(maturity)) * (interval >= 0)
        interval = interval.clip(0, len(self.maturities) - 1)
        counted = (until - self.edges[interval]) / np.diff(self.edges)[interval] if share is None else share
        weights = lagrange(self.maturities[interval], maturity) * value[:, None]
        weights = np.hstack([weights, weights * np.reshape(counted, (-1, 1))])
        columns, starts = 6 * interval[:, None] + np.arange(6), 6 * np.arange(len(interval) + 1)
        spread = sparse.csr_array(
            (weights.ravel(), columns.ravel(), starts), shape=(len(interval), 6 * len(self.maturities))
        )
        return np.asarray((spread.T.tocsr() @ ledger.amounts).toarray().T)
