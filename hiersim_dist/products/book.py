"""The book: which trade belongs to whom, and each product's trades."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.errors import SHOWN_PROBLEMS, problem_list
from hiersim_dist.model.market import Market, NettingSet
from hiersim_dist.products.base import Product
from hiersim_dist.products.terms import Terms, Unfixed, UnfixedError


@dataclass(frozen=True)
class Book:
    """Every array has one entry a trade, in the file's order."""

    file: str
    unit: str  # "line" or "row"
    lines: Ints
    ids: pa.Array
    netting_sets: tuple[NettingSet, ...]  # those that have trades
    netting_set: Ints
    products: tuple[Product, ...]  # the live trades; one that is cancelled is in none

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, trade: int) -> str:
        return f"{self.file}, {self.unit} {self.lines[trade]} (trade {self.ids[int(trade)].as_py()})"

    def last_payment(self, market: Market) -> Floats:
        """[trade], and -1 for one that is over."""
        last = np.full(len(self), -1.0)
        for own in self.products:
            np.maximum.at(last, own.trade, own.last_payment(market))
        return last

    def terms(self, market: Market, *, include_due: bool, described: bool = False) -> Iterator[Terms]:
        """Of every product. At its end it raises for any missing fixings."""
        unfixed: Unfixed = []
        yield from self.terms_noting(unfixed, market, include_due=include_due, described=described)
        self.check_fixings(unfixed)

    def terms_noting(
        self, unfixed: Unfixed, market: Market, *, include_due: bool, described: bool = False
    ) -> Iterator[Terms]:
        """Yields the same, but adds any missing fixings to `unfixed`."""
        for product in self.products:
            try:
                yield from (product.flows if described else product.terms)(market, include_due=include_due)
            except UnfixedError as error:
                unfixed += error.trades

    def check_fixings(self, unfixed: Unfixed) -> None:
        if unfixed := sorted(set(unfixed)):
            problems = [f"{self.place(trade)}: {cause}" for trade, cause in unfixed[:SHOWN_PROBLEMS]]
            raise problem_list(problems, len(unfixed))

    def struck(self, market: Market, *, include_due: bool) -> "Book":
        """With its par rates fixed at this market's."""
        return replace(self, products=tuple(own.struck(market, include_due=include_due) for own in self.products))

    def select(self, trades: Mask) -> "Book":
        """These trades alone, numbered afresh."""
        used, netting_set = np.unique(self.netting_set[trades], return_inverse=True)
        kept, number = [own.take(trades[own.trade]) for own in self.products], np.cumsum(trades) - 1
        return replace(
            self,
            lines=self.lines[trades],
            ids=self.ids.filter(trades),
            netting_sets=tuple(self.netting_sets[s] for s in used),
            netting_set=netting_set,
            products=tuple(replace(own, trade=number[own.trade]) for own in kept if len(own.trade)),
        )
