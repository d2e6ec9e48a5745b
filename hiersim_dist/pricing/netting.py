"""A book's terms, netted by netting set."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from hiersim_dist.arrays import Ints
from hiersim_dist.model.market import SAME_TIME, Market, NettingSet
from hiersim_dist.pricing.ledger import Ledger
from hiersim_dist.pricing.options import Options
from hiersim_dist.products.book import Book
from hiersim_dist.products.terms import Coupons, FxOptions, Payments


@dataclass(frozen=True)
class NettedBook:
    netting_sets: tuple[NettingSet, ...]
    include_due: bool
    last_maturity: float
    fixed: tuple[Ledger, ...]  # by currency: known amounts, and the notionals that stand for unset coupons
    floating: tuple[Ledger, ...]  # by currency: the coupons' notionals
    options: Options

    def subset(self, sets: Ints) -> "NettedBook":
        """Only these netting sets, given in ascending order."""
        options = self.options.take(np.isin(self.options.netting_set, sets))
        return replace(
            self,
            netting_sets=tuple(self.netting_sets[s] for s in sets),
            fixed=tuple(ledger.subset(sets) for ledger in self.fixed),
            floating=tuple(ledger.subset(sets) for ledger in self.floating),
            options=replace(options, netting_set=np.searchsorted(sets, options.netting_set)),
        )


def net(book: Book, market: Market, *, include_due: bool) -> NettedBook:
    known, coupons, options = defaultdict(list), defaultdict(list), []
    sets, currencies = len(book.netting_sets), range(len(market.currencies))
    for terms in book.terms(market, include_due=include_due):
        owner = book.netting_set[terms.trade]
        if isinstance(terms, Payments):
            known[terms.currency].append(Ledger.of([terms.payment] * 3, terms.amount, owner, sets))
        elif isinstance(terms, Coupons):
            coupons[terms.currency].append(
                Ledger.of([terms.fixing, terms.end, terms.payment], terms.notional, owner, sets)
            )
        elif isinstance(terms, FxOptions):
            options.append(terms)
    floating = tuple(Ledger.merged(coupons.pop(e, []), sets) for e in currencies)
    fixed = tuple(Ledger.merged([*known.pop(e, []), _notionals(floating[e], sets)], sets) for e in currencies)
    return NettedBook(
        book.netting_sets,
        include_due,
        book.last_payment(market),
        fixed,
        floating,
        Options.of(options, book.netting_set),
    )


def _notionals(coupons: Ledger, sets: int) -> Ledger:
    """Interest is the notional grown at the coupon's rate, less the notional itself.

    Until it is set, a grown notional that is paid at its period's end is worth the notional at the fixing. So along
    a leg these amounts cancel, and leave one at each end.
    """
    prompt = np.flatnonzero(coupons.payment < coupons.end + SAME_TIME)
    sides = [(coupons.fixing[prompt], coupons.amounts[prompt]), (coupons.payment, -coupons.amounts)]
    netted = Ledger.merged([Ledger(time, time, time, amounts) for time, amounts in sides], sets)
    return netted.without_zeros(below=1e-14 * np.abs(coupons.amounts.data).max(initial=0.0))
