"""The valuer of known payments and floating coupons. No path loops over them: they are netted into a few atoms."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.growth import Growths
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.pricing.channel_flows import ChannelFlows
from hiersim_dist.pricing.ledger import Ledger
from hiersim_dist.pricing.linear_plan import LinearPlan
from hiersim_dist.pricing.plan_rows import joined, with_flows
from hiersim_dist.pricing.valuer import Outlook, Valuer
from hiersim_dist.pricing.variables import Channel
from hiersim_dist.products.terms import Coupons, Payments

# An averaged rate is linear in the log growth g, and stands as (exp(p g) - exp(-p g)) / 2p. That is off by p^2 g^3 / 6,
# where g is only the random part: 1e-6 of the notional if a year's average is 5 points from its forward.
AVERAGING_POWER = 0.25
_KNOTS, _FEW_KNOTS, _MANY_RESETS = 8, 3, 2000  # so many in a step average out the error of a few knots
Piece = tuple[tuple[int, int], Ledger | None, Ledger | None]  # (base, leg), known amounts, coupons


@dataclass(frozen=True)
class LinearFlows(Valuer):
    """Its channels are the currencies, and then the `pairs`.

    A currency's row of `floating` is only a coupon's grown notional; the rest of the coupon is in `fixed`.
    """

    takes = (Payments, Coupons)

    fixed: tuple[Ledger, ...]  # by channel: known amounts, and the notionals that stand for unset coupons
    floating: tuple[Ledger, ...]
    pairs: tuple[tuple[int, int], ...] = ()  # (base, leg) of resetting notionals

    @staticmethod
    def today(terms: Payments | Coupons, market: Market, include_due: bool) -> Floats:
        return terms.value(market, include_due)

    @staticmethod
    def piece(terms: Payments | Coupons, market: Market, netting_set: Ints, sets: int) -> Piece:
        if isinstance(terms, Payments):
            return (terms.currency,) * 2, Ledger.of(Growths.known(terms.payment), terms.amount, netting_set, sets), None
        flows, notional, owners = terms.growth, terms.notional, netting_set
        rest, is_pair = terms.rest, terms.base != terms.currency
        if terms.is_averaged:
            powers = np.repeat([AVERAGING_POWER, -AVERAGING_POWER], len(notional))
            flows, owners = replace(Growths.joined([flows, flows]), power=powers), np.tile(owners, 2)
            forward = powers * flows.log_forward(market.currencies[terms.currency])
            notional = np.tile(notional, 2) / (2 * powers) * np.exp(-forward)
            rest = rest + notional.reshape(2, -1).sum(0)
        if is_pair:
            flows = Growths.joined([flows, Growths.known(terms.growth.payment, terms.growth.reset)])
            less = notional.reshape(1 + terms.is_averaged, -1).sum(0)
            ledger = Ledger.of(flows, np.append(notional, rest - less), np.append(owners, netting_set), sets)
            return (terms.base, terms.currency), None, ledger
        some = np.flatnonzero(rest)
        known = Ledger.of(Growths.known(terms.growth.payment[some]), rest[some], netting_set[some], sets)
        return (terms.currency,) * 2, known, Ledger.of(flows, notional, owners, sets)

    @classmethod
    def of(cls, pieces: Sequence[Piece], market: Market, sets: int) -> Self:
        pairs = sorted({(base, leg) for (base, leg), *_ in pieces if base != leg})
        fixed, floating = [], []
        for channel in [*((e, e) for e in range(len(market.currencies))), *pairs]:
            known, coupons = ([p[part] for p in pieces if p[0] == channel and p[part]] for part in (1, 2))
            floating.append(Ledger.merged(coupons, sets))  # type: ignore[arg-type]
            more = [] if channel in pairs else [_notionals(floating[-1], sets)]
            fixed.append(Ledger.merged([*known, *more], sets))  # type: ignore[list-item]
        return cls(tuple(fixed), tuple(floating), tuple(pairs))

    @classmethod
    def of_currencies(cls, parts: Sequence[Self]) -> Self:
        """Joins the flows of each currency of the market, where `parts[e]` has all that are paid in currency e."""
        pairs = sorted(pair for part in parts for pair in part.pairs)
        fixed, floating = [], []
        for base, leg in [*((e, e) for e in range(len(parts))), *pairs]:
            channel = parts[leg].channels.index((base, leg))
            fixed.append(parts[leg].fixed[channel])
            floating.append(parts[leg].floating[channel])
        return cls(tuple(fixed), tuple(floating), tuple(pairs))

    @property
    def channels(self) -> list[tuple[int, int]]:
        """(base, leg)."""
        return [*((e, e) for e in range(len(self.fixed) - len(self.pairs))), *self.pairs]

    @cached_property
    def _by_channel(self) -> list[ChannelFlows]:
        return [ChannelFlows(c, *ledgers) for c, ledgers in enumerate(zip(self.fixed, self.floating))]

    @property
    def entries(self) -> int:
        """A coupon counts in the step in which it is set, and in that in which it is paid."""
        return sum(fixed.amounts.nnz + 2 * floating.amounts.nnz for fixed, floating in zip(self.fixed, self.floating))

    @property
    def path_dependent_sets(self) -> Ints:
        resetting = self.floating[len(self.floating) - len(self.pairs) :]
        return np.unique(np.concatenate([np.zeros(0, np.int64), *(ledger.amounts.indices for ledger in resetting)]))

    def subset(self, sets: Ints) -> Self:
        kept, shape = np.flatnonzero(sets >= 0), (self.fixed[0].amounts.shape[1], len(sets))
        return self.regrouped(sparse.csr_array((np.ones(len(kept)), (sets[kept], kept)), shape))

    def regrouped(self, shares: sparse.csr_array) -> Self:
        """In other netting sets, from shares[old set, new set]."""
        fixed, floating = (
            tuple(Ledger.by_row(each.flows, each.amounts @ shares).without_zeros() for each in own)
            for own in (self.fixed, self.floating)
        )
        return replace(self, fixed=fixed, floating=floating)

    def only(self, channels: Container[int]) -> Self:
        """With nothing in its other channels."""
        empty = Ledger.merged([], self.fixed[0].amounts.shape[1])
        fixed, floating = (
            tuple(each if c in channels else empty for c, each in enumerate(own)) for own in (self.fixed, self.floating)
        )
        return replace(self, fixed=fixed, floating=floating)

    @property
    def used_sets(self) -> Ints:
        is_used = np.zeros(self.fixed[0].amounts.shape[1], bool)
        for ledger in (*self.fixed, *self.floating):
            is_used[ledger.amounts.indices] = True
        return np.flatnonzero(is_used)

    def payments(self, market: Market) -> tuple[Floats, Ints, Floats]:
        times, sets, sizes = [], [], []
        for (base, _), fixed, floating in zip(self.channels, self.fixed, self.floating):
            interest = 0.03 * np.abs(floating.flows.power) * (floating.end - floating.flows.start)
            for ledger, share in [(fixed, np.ones(len(fixed.payment))), (floating, interest)]:
                entries = ledger.amounts.tocoo()
                times.append(ledger.payment[entries.row])
                sets.append(entries.col)
                sizes.append(np.abs(entries.data) * share[entries.row] * market.currencies[base].spot)
        return np.concatenate(times), np.concatenate(sets), np.concatenate(sizes)

    def plan(self, market: Market, outlook: Outlook, views: list[float]) -> LinearPlan:
        channels = [Channel(market, *pair, outlook) for pair in self.channels]
        return joined([own.at_date(channel, views) for own, channel in zip(self._by_channel, channels)], channels)

    def plan_step(self, market: Market, outlook: Outlook, *, start: float, since: float) -> LinearPlan:
        """What stays the same from `since` to the step's end is in atoms. Each other flow has a window."""
        make = partial(self._plan_step, market, outlook, start, since)
        if any(len(ledger.payment) for ledger in self.floating[len(market.currencies) :]):
            return make()
        return outlook.kept(
            range(len(market.currencies)), lambda: tuple(c.content for c in self._by_channel), [since], make
        )

    def _plan_step(self, market: Market, outlook: Outlook, start: float, since: float) -> LinearPlan:
        channels = [Channel(market, *pair, outlook, self._knots(start, outlook.now)) for pair in self.channels]
        atoms, flows = zip(*(own.in_step(channel, since) for own, channel in zip(self._by_channel, channels)))
        return with_flows(list(atoms), list(flows), channels)

    def _knots(self, start: float, end: float) -> tuple[float, ...]:
        """The resets within a step, or if they are many, a few times between which they are interpolated."""
        resets = [ledger.flows.reset for ledger in self.floating[len(self.floating) - len(self.pairs) :]]
        times = np.concatenate([np.zeros(0), *resets])
        times = times[(times > start + SAME_TIME) & (times < end)]
        most, times = _KNOTS if len(times) < _MANY_RESETS else _FEW_KNOTS, np.unique(times)
        return tuple((times if len(times) <= most else np.linspace(times[0], times[-1], most)).tolist())


def _notionals(coupons: Ledger, sets: int) -> Ledger:
    """Interest is the notional grown at the coupon's rate, less the notional itself.

    Until it is set, a prompt coupon's grown notional is worth the notional at its onset. So along a leg these amounts
    cancel, and leave one at each end.
    """
    prompt = np.flatnonzero(coupons.is_prompt)
    sides = [(coupons.flows.onset[prompt], coupons.amounts[prompt]), (coupons.payment, -coupons.amounts)]
    netted = Ledger.merged([Ledger.by_row(Growths.known(time), amounts) for time, amounts in sides], sets)
    return netted.without_zeros(below=1e-14 * np.abs(coupons.amounts.data).max(initial=0.0))
