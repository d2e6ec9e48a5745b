"""Flows netted by (netting set, currency, date). After this, nothing depends on the number of trades."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from scipy import sparse

from hiersim_dist.inputs.book import Book, Ints
from hiersim_dist.model.curves import Floats
from hiersim_dist.model.market import Market, NettingSet
from hiersim_dist.pricing.flows import Payments, linear_flows
from hiersim_dist.pricing.options import Options
from hiersim_dist.pricing.schedules import maturities

_DENSE_BELOW = 1 << 16  # entries; on so few, SciPy takes longer to make a sparse slice than to multiply by it
Matrix: TypeAlias = sparse.csr_array | Floats


@dataclass(frozen=True)
class Ledger:
    """One currency's flows of one kind: a row for each distinct (fixing, payment), by payment time."""

    fixing: Floats
    payment: Floats
    amounts: sparse.csr_array  # [row, netting set]

    @cached_property
    def matrix(self) -> Matrix:
        """The amounts, in the form that is faster at their size."""
        return self.amounts.toarray() if np.prod(self.amounts.shape) < _DENSE_BELOW else self.amounts

    def rows(self, first: int, last: int) -> Matrix:
        """matrix[first:last] without a pass over its entries."""
        matrix = self.matrix
        if isinstance(matrix, np.ndarray):
            return matrix[first:last]
        low, high = matrix.indptr[first], matrix.indptr[last]
        parts = (matrix.data[low:high], matrix.indices[low:high], matrix.indptr[first : last + 1] - low)
        return sparse.csr_array(parts, shape=(last - first, matrix.shape[1]))

    def subset(self, sets: Ints) -> "Ledger":
        amounts = self.amounts[:, sets]
        used = np.flatnonzero(np.diff(amounts.indptr))
        return Ledger(self.fixing[used], self.payment[used], amounts[used])


@dataclass(frozen=True)
class NettedBook:
    netting_sets: tuple[NettingSet, ...]
    include_due: bool
    last_maturity: float
    fixed: tuple[Ledger, ...]  # by currency; known amounts, for which fixing = payment
    floating: tuple[Ledger, ...]  # by currency; notionals
    options: Options

    def subset(self, sets: Ints) -> "NettedBook":
        """Only these netting sets, given in ascending order."""
        options = self.options.select(np.isin(self.options.netting_set, sets))
        return replace(
            self,
            netting_sets=tuple(self.netting_sets[s] for s in sets),
            fixed=tuple(ledger.subset(sets) for ledger in self.fixed),
            floating=tuple(ledger.subset(sets) for ledger in self.floating),
            options=replace(options, netting_set=np.searchsorted(sets, options.netting_set)),
        )


def net(book: Book, market: Market, *, include_due: bool) -> NettedBook:
    pieces: dict[tuple[int, bool], list[Ledger]] = {}
    sets = len(book.netting_sets)
    for flows in linear_flows(book, market, include_due=include_due):
        pieces.setdefault((flows.currency, flows.fixing is None), []).append(_ledger(flows, book, sets))
    currencies, ends = range(len(market.currencies)), maturities(book, market)
    return NettedBook(
        netting_sets=book.netting_sets,
        include_due=include_due,
        last_maturity=float(ends.max()),
        fixed=tuple(_merged(pieces.pop((e, True), []), sets) for e in currencies),
        floating=tuple(_merged(pieces.pop((e, False), []), sets) for e in currencies),
        options=Options.of(book, ends),
    )


def _distinct(fixing: Floats, payment: Floats) -> tuple[Floats, Floats, Ints]:
    """The distinct pairs by payment time, and each given pair's index among them."""
    encoded = pa.array(np.round(np.concatenate([fixing, payment]), 10)).dictionary_encode()
    times, index = np.unique(encoded.dictionary.to_numpy(), return_inverse=True)  # hashing leaves little to sort
    index, size = index[encoded.indices.to_numpy()], max(len(times), 1)
    encoded = pa.array(index[len(fixing) :] * size + index[: len(fixing)]).dictionary_encode()
    pairs, row = np.unique(encoded.dictionary.to_numpy(), return_inverse=True)
    return times[pairs % size], times[pairs // size], row[encoded.indices.to_numpy()]


def _ledger(flows: Payments, book: Book, sets: int) -> Ledger:
    fixing, payment, row = _distinct(flows.time if flows.fixing is None else flows.fixing, flows.time)
    entries = (flows.amount, (row.astype(np.int32), book.netting_set[flows.trade].astype(np.int32)))
    return Ledger(fixing, payment, sparse.csr_array(entries, shape=(len(payment), sets)))


def _merged(pieces: list[Ledger], sets: int) -> Ledger:
    if not pieces:
        return Ledger(np.zeros(0), np.zeros(0), sparse.csr_array((0, sets)))
    fixing, payment, row = _distinct(
        np.concatenate([piece.fixing for piece in pieces]),
        np.concatenate([piece.payment for piece in pieces]),
    )
    gather = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape=(len(payment), len(row)))
    return Ledger(fixing, payment, gather @ sparse.vstack([piece.amounts for piece in pieces], format="csr"))
