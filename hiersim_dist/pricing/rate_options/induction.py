"""Swaptions by backward induction: what each is worth at each of its exercise dates, and when it is exercised."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Columns, Floats, Ints, Mask
from hiersim_dist.model.growth import Growths
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.atoms import lagrange
from hiersim_dist.pricing.linear import LinearFlows
from hiersim_dist.pricing.rate_options.rollback import NODES, UNIT_NODES, Payoffs, better_of, rates_at

_SMOOTH = np.cos((np.arange(40) + 0.5) * np.pi / 40)  # a swap's value is interpolated from these rates
_STAGES_AT_ONCE = 2000


@dataclass(frozen=True)
class Stages(Columns):
    """The exercise dates of swaptions, each one's together and in order. A stage's own flows are those that it is the
    last to enter."""

    netting_set: Ints
    currency: Ints
    sign: Floats  # 1 if the bank holds the option
    is_physical: Mask
    time: Floats
    before: Ints  # how many stages of its option come before it,
    after: Ints  # and after
    last_payment: Floats  # of the swap
    state: Ints  # its option's row in a path's exercise times; -1 for a cash European, which needs none


def induce(market: Market, stages: Stages, swaps: LinearFlows) -> tuple[Payoffs, Floats]:
    """For the holder, at each stage: the option's value if it is still alive, and `better_of`'s rule."""
    payoffs, rules = Payoffs(stages.time, np.zeros((len(stages.time), NODES))), np.zeros((len(stages.time), 3))
    for e in np.unique(stages.currency).tolist():
        currency, own = market.currencies[e], stages.currency == e
        flows, amounts = _unset(swaps, e)
        values = flows.log_value(market, e, e)
        for after in range(stages.after[own].max() + 1):
            alike = np.flatnonzero(own & (stages.after == after))
            for rows in np.array_split(alike, 1 + len(alike) // _STAGES_AT_ONCE):
                time = stages.time[rows]
                entered = sum((amounts[rows + later] for later in range(1, after + 1)), amounts[rows]).tocoo()
                level, duration = flows.take(entered.col).unset(currency, values[entered.col], time[entered.row])
                prices = np.exp(level[:, None] - duration[:, None] * rates_at(currency, time, _SMOOTH)[entered.row])
                summed = sparse.csr_array(
                    (entered.data, (entered.row, np.arange(entered.nnz))), (len(rows), entered.nnz)
                )
                exercise, rates = summed @ prices @ lagrange(_SMOOTH, UNIT_NODES).T, rates_at(currency, time)
                waiting = payoffs.take(rows + 1).value(currency, time, rates) if after else 0 * exercise
                best, rules[rows] = better_of(exercise, waiting, rates)
                payoffs.spectrum[rows] = Payoffs.of(time, best).spectrum
    return payoffs, rules


def _unset(swaps: LinearFlows, currency: int) -> tuple[Growths, sparse.csr_array]:
    """The flows that make up the swaps before any is set, and their amounts [stage, flow]."""
    fixed, floating = swaps.fixed[currency], swaps.floating[currency]
    own = np.flatnonzero(~floating.is_prompt)
    amounts = sparse.vstack([fixed.amounts, floating.amounts[own]]).T.tocsr()
    return Growths.joined([fixed.flows, floating.flows.take(own)]), amounts
