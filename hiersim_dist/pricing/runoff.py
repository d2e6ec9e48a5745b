"""A small stand-in for a book's linear flows, from which a learner reads how each set's value will run off.

The flows of each interval of a time grid become six bonds. Prices from them are good to about a thousandth of the
flows, which serves a network's input but not the cube.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.grid import TimeGrid
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.pricing.atoms import lagrange
from hiersim_dist.pricing.ledger import Ledger
from hiersim_dist.pricing.linear import LinearFlows

_BEFORE = 0.75  # years before an interval over which its bonds also stand for its coupons' fixings
_LATE_INTERVALS = 24  # at most, beyond the horizon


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
        for (base, leg), fixed, floating in zip(flows.channels, flows.fixed, flows.floating):
            # A coupon is like a bond that matures at its start, or its reset, but counts until it is paid. A prompt one
            # is in `fixed` until its onset, and is taken out again.
            own, curve, paid = floating.flows, market.currencies[base].curve, floating.payment
            maturity = paid - own.power * (own.end - own.start) if base == leg else own.reset
            stands_in = -np.exp(curve.log_discount(own.onset)) * floating.is_prompt * (base == leg)
            parts = [
                (fixed, fixed.payment, fixed.payment, np.exp(curve.log_discount(fixed.payment))),
                (floating, own.onset, own.onset, stands_in),
                (floating, paid, maturity, np.exp(own.log_value(market, base, leg))),
            ]
            total = np.sum([found._spread(*part, include_due, share) for part in parts], axis=0)
            found.amounts[base] += np.reshape(total, found.amounts.shape[1:])
        return found

    def interval(self, times: Floats, include_due: bool) -> Ints:
        """Of each payment: the last edge at which it counts, or -1."""
        return np.searchsorted(self.edges, times + (SAME_TIME if include_due else -SAME_TIME)) - 1

    def _spread(
        self, ledger: Ledger, until: Floats, maturity: Floats, value: Floats, include_due: bool, share: float | None
    ) -> Floats:
        """[netting set, interval x 6]: the ledger's amounts, each unit worth `value`, as bonds that count `until`."""
        interval = self.interval(until, include_due)
        value = value * (interval >= 0)
        interval = interval.clip(0, len(self.maturities) - 1)
        counted = (until - self.edges[interval]) / np.diff(self.edges)[interval] if share is None else share
        weights = lagrange(self.maturities[interval], maturity) * value[:, None]
        weights = np.hstack([weights, weights * np.reshape(counted, (-1, 1))])
        columns, starts = 6 * interval[:, None] + np.arange(6), 6 * np.arange(len(interval) + 1)
        spread = sparse.csr_array(
            (weights.ravel(), columns.ravel(), starts), shape=(len(interval), 6 * len(self.maturities))
        )
        return np.asarray((spread.T.tocsr() @ ledger.amounts).toarray().T)
