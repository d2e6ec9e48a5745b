"""The derivatives of linear flows by curves and spots, as probes.

A move scales each netted flow by its value today. It also changes some trades' terms, such as a coupon on an index that
has a curve of its own. Only those trades are resolved again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.model.curves import Curve
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.ledger import Ledger
from hiersim_dist.pricing.linear import AVERAGING_POWER, LinearFlows
from hiersim_dist.pricing.netting import valuers_of
from hiersim_dist.products.book import Book
from hiersim_dist.products.terms import Payments, Terms
from hiersim_dist.sensitivity.moves import Move, moved_curves
from hiersim_dist.sensitivity.probes import Probes, Trades, split
from hiersim_dist.sensitivity.restating import checksums, scale_of


@dataclass(frozen=True)
class _Bent:
    """A curve whose every forward rate differs from another's."""

    curve: Curve
    by: float

    def log_discount(self, time: ArrayLike) -> Floats:
        return self.curve.log_discount(time) - self.by * np.asarray(time)

    def forward(self, time: ArrayLike) -> Floats:
        return self.curve.forward(time) + self.by


def reads_curves(book: Book, market: Market, *, include_due: bool) -> Mask:
    """[trade]: whether its terms depend on any curve or spot."""
    sizes = iter(1e-4 * np.sqrt(np.arange(2, 2 + 2 * len(market.currencies) + len(market.indices))))
    currencies = (
        replace(c, curve=_Bent(c.curve, next(sizes)), spot=c.spot * (1 + next(sizes))) for c in market.currencies
    )
    indices = (replace(own, curve=own.curve and _Bent(own.curve, next(sizes))) for own in market.indices)
    bent = replace(market, currencies=tuple(currencies), indices=tuple(indices))
    return np.not_equal(*(checksums(book.terms(own, include_due=include_due), len(book)) for own in (market, bent)))


@dataclass(frozen=True)
class CurveSlopes:
    """Of the plain netting sets."""

    book: Book
    market: Market
    include_due: bool
    trades: Trades
    flows: LinearFlows  # netted, with nothing in any other set
    is_read_again: Mask  # [trade]

    def __call__(self, moves: Sequence[Move[Market]]) -> list[Probes]:
        """With a probe for each move and set."""
        sets, flows = len(self.book.netting_sets), self.flows
        parent, target = np.tile(np.arange(sets), len(moves)), np.repeat([move.quote for move in moves], sets)
        changed = valuers_of(self._changed_terms(moves), self.market, len(parent))[0]
        assert isinstance(changed, LinearFlows)

        def slopes(ledgers: Sequence[Ledger], changes: Sequence[Ledger]) -> Iterator[Ledger]:
            more = {pair: own for pair, own in zip(changed.channels, changes) if len(own.payment)}
            for pair, ledger in zip(flows.channels, ledgers):
                scaled = self._scaled(ledger, pair, moves)
                yield Ledger.merged([scaled, more[pair]], len(parent)) if pair in more else scaled

        found = LinearFlows(
            (*slopes(flows.fixed, changed.fixed),), (*slopes(flows.floating, changed.floating),), flows.pairs
        )
        return list(split([found], parent, target, self.market, self.include_due))

    def _scaled(self, ledger: Ledger, pair: tuple[int, int], moves: Sequence[Move[Market]]) -> Ledger:
        flows, parts = ledger.flows, []
        is_averaged = np.abs(flows.power) == AVERAGING_POWER  # its forward is in its terms
        flows = replace(flows, power=np.where(is_averaged, 0.0, flows.power))
        for move in moves:
            slope = np.zeros(len(flows.payment))
            if moved_curves(move.points[0], self.market)[list(pair)].any():
                scales = np.array([scale_of(flows, *pair, moved=own, market=self.market) for own in move.points])
                slope = np.array(move.weights) @ (scales - scales[0])
            parts.append(sparse.diags_array(slope, format="csr") @ ledger.amounts)
        return Ledger.by_row(ledger.flows, sparse.hstack(parts, format="csr")).without_zeros()

    def _changed_terms(self, moves: Sequence[Move[Market]]) -> Iterator[tuple[Terms, Ints]]:
        for number, move in enumerate(moves):
            if not (chosen := self.is_read_again & self.trades.in_any(moved_curves(move.points[0], self.market))).any():
                continue
            book, probe = self.book.select(chosen), number * len(self.book.netting_sets) + self.book.netting_set[chosen]
            for at_points in zip(*(book.terms(own, include_due=self.include_due) for own in move.points), strict=True):
                if len(at_points[0].trade):  # a product that has bounds elsewhere gives empty caplets here
                    terms = _slope(at_points, move.weights)
                    yield terms, probe[terms.trade]


def _slope(points: Sequence[Terms], weights: Sequence[float]) -> Terms:
    first, names = points[0], ("amount",) if isinstance(points[0], Payments) else ("notional", "rest")
    found = {
        name: sum(weight * (getattr(own, name) - getattr(first, name)) for own, weight in zip(points[1:], weights[1:]))
        for name in names
    }
    return replace(first, **found).take(np.any(list(found.values()), axis=0))  # type: ignore[arg-type]
