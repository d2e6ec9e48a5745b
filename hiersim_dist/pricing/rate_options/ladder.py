"""A currency's options that no path has yet set or exercised, netted into one function of x for each netting set.

On each rung of a ladder of times stands the value then of all that are still open. A value at any time is that of the
next rung, plus the few options that close before it. So planning, too, hardly grows with the options.
"""

import math

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.pricing.rate_options.caplets import CapletBook
from hiersim_dist.pricing.rate_options.induction import Stages
from hiersim_dist.pricing.rate_options.rollback import Payoffs, rates_at

_SPACING = 0.25  # years
_AT_ONCE = 4000


def share_left(stages: Stages, now: float, view: float) -> Floats:
    """Roughly, of a live swaption's value, the part that is still to be paid at a later time."""
    first, last = np.maximum(stages.time, now), stages.last_payment
    paid_off = ((view - first) / np.maximum(last - first, SAME_TIME)).clip(0, 1)
    return np.where(stages.is_physical | (stages.after > 0), 1 - paid_off, view < first + SAME_TIME)


class Ladder:
    def __init__(self, market: Market, currency: int, caplets: CapletBook, firsts: Stages, payoffs: Payoffs) -> None:
        """`firsts` are the swaptions' first stages, with their `payoffs`."""
        self._market, self._currency = market, market.currencies[currency]
        self._caplets, self._firsts, self._payoffs = caplets, firsts, payoffs
        self._closes = np.append(caplets.growth.onset, firsts.time) - SAME_TIME
        sets, row = np.unique(np.append(caplets.netting_set, firsts.netting_set), return_inverse=True)
        np.maximum.at(last := np.zeros(len(sets)), row, self._closes)
        order = np.argsort(-last, kind="stable")  # so that those which are open at any time come first
        self._sets, self._last, self._row = sets[order], last[order], np.argsort(order)[row]
        self._rungs: dict[int, Payoffs] = {}
        for rung in range(math.floor(last.max() / _SPACING), 0, -1):
            times = np.full(len(self.open_sets(rung * _SPACING)), rung * _SPACING)
            if len(times):
                rates = rates_at(self._currency, times[:1])[0]
                self._rungs[rung] = Payoffs.of(times, self.values(times[0], rates, after=times[0], views=[times[0]])[0])

    def open_sets(self, after: float) -> Ints:
        return self._sets[self._last > after]

    def values(self, now: float, rates: Floats, *, after: float, views: list[float]) -> Floats:
        """[view, open set, rate], of the options that are open until `after` a time, which is not before now."""
        found, rungs = np.zeros((len(views), len(self.open_sets(after)), len(rates))), []
        for values, view in zip(found, views):
            rungs.append(math.floor(max(view, after) / _SPACING) + 1)
            if rung := self._rungs.get(rungs[-1]):
                values[: len(rung.time)] = rung.value(self._currency, now, rates[None])
        near = np.flatnonzero((self._closes > after) & (self._closes <= max(rungs) * _SPACING))
        count = len(self._caplets.amount)
        for rows in (near[first : first + _AT_ONCE] for first in range(0, len(near), _AT_ONCE)):
            caplets, swaptions = self._caplets.take(rows[rows < count]), rows[rows >= count] - count
            firsts, each = self._firsts.take(swaptions), [caplets.value(self._market, now, rates)]
            if len(swaptions):
                each.append(
                    self._payoffs.take(swaptions).value(self._currency, now, rates[None]) * firsts.sign[:, None]
                )
            prices = np.vstack(each)
            for values, view, number in zip(found, views, rungs):
                share = np.append(caplets.growth.payment > view - SAME_TIME, share_left(firsts, now, view))
                share = share * (self._closes[rows] <= number * _SPACING)
                values += (
                    sparse.csr_array((share, (self._row[rows], np.arange(len(rows)))), (len(values), len(rows)))
                    @ prices
                )
        return found
