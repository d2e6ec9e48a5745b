"""Amounts netted by date and netting set. After this, nothing depends on the number of trades."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.model.growth import Growths
from hiersim_dist.model.market import SAME_TIME

_DENSE_BELOW = 1 << 16  # entries; on so few, SciPy takes longer to make a sparse slice than to multiply by it
Matrix: TypeAlias = sparse.csr_array | Floats


@dataclass(frozen=True)
class Ledger:
    """One channel's flows of one kind: a row for each distinct Growth, in order of payment."""

    fixing: Floats
    end: Floats
    payment: Floats
    amounts: sparse.csr_array  # [row, netting set]
    # Where these are left out, a coupon starts at its fixing, has the power 1 and is not converted.
    start: Floats | None = None
    power: Floats | None = None
    reset: Floats | None = None

    @classmethod
    def of(cls, flows: Growths, amounts: Floats, netting_set: Ints, sets: int) -> "Ledger":
        """From single flows."""
        distinct, row = _distinct(flows)
        entries = (amounts, (row.astype(np.int32), netting_set.astype(np.int32)))
        return cls.by_row(distinct, sparse.csr_array(entries, shape=(len(distinct.payment), sets)))

    @classmethod
    def by_row(cls, flows: Growths, amounts: sparse.csr_array) -> "Ledger":
        return cls(amounts=amounts, **vars(flows))

    @classmethod
    def merged(cls, pieces: Sequence["Ledger"], sets: int) -> "Ledger":
        if not pieces:
            return cls.by_row(Growths.known(np.zeros(0)), sparse.csr_array((0, sets)))
        distinct, row = _distinct(Growths.joined([piece.flows for piece in pieces]))
        shape = (len(distinct.payment), len(row))
        gather = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape=shape)
        return cls.by_row(distinct, gather @ sparse.vstack([p.amounts for p in pieces], format="csr")).without_zeros()

    @cached_property
    def flows(self) -> Growths:
        start, reset = (self.fixing if times is None else times for times in (self.start, self.reset))
        power = np.ones(len(start)) if self.power is None else self.power
        return Growths(self.fixing, self.end, self.payment, start, power, reset)

    @cached_property
    def is_prompt(self) -> Mask:
        """Whether, until its onset, a coupon is worth its notional at the onset. It then stands among the bonds."""
        flows = self.flows
        is_plain = (flows.power == 1) & (np.abs(flows.payment - flows.end) <= SAME_TIME)
        return is_plain & (flows.start <= flows.fixing + SAME_TIME) & (flows.start > SAME_TIME)

    @cached_property
    def matrix(self) -> Matrix:
        """The amounts, in the form that is faster at their size."""
        return self.amounts.toarray() if np.prod(self.amounts.shape) < _DENSE_BELOW else self.amounts

    def from_row(self, first: int) -> Matrix:
        """matrix[first:] without a pass over its entries."""
        matrix = self.matrix
        if isinstance(matrix, np.ndarray):
            return matrix[first:]
        low = matrix.indptr[first]
        parts = (matrix.data[low:], matrix.indices[low:], matrix.indptr[first:] - low)
        return sparse.csr_array(parts, shape=(matrix.shape[0] - first, matrix.shape[1]))

    def without_zeros(self, below: float = 0.0) -> "Ledger":
        amounts = self.amounts.copy()
        amounts.data[np.abs(amounts.data) <= below] = 0.0
        amounts.eliminate_zeros()
        used = np.flatnonzero(np.diff(amounts.indptr))
        return Ledger.by_row(self.flows.take(used), amounts[used])


def _ranks(values: np.ndarray) -> tuple[np.ndarray, Ints]:
    """np.unique with its inverse. Hashing first leaves little to sort."""
    encoded = pa.array(values).dictionary_encode()
    distinct, rank = np.unique(encoded.dictionary.to_numpy(), return_inverse=True)
    return distinct, rank[encoded.indices.to_numpy()]


def _distinct(flows: Growths) -> tuple[Growths, Ints]:
    """The distinct rows, ordered by their payment first, and each given row's index among them."""
    row, seen = _ranks(np.round(flows.payment, 10))[1], [flows.payment]
    for column in (flows.end, flows.fixing, flows.start, flows.reset, flows.power):
        if len(column) and not any(column is own or np.array_equal(column, own) for own in seen) and np.ptp(column):
            values, rank = _ranks(np.round(column, 10))
            row = _ranks(row * len(values) + rank)[1]
        seen.append(column)
    witness = np.zeros(row.max(initial=-1) + 1, np.int64)
    witness[row] = np.arange(len(row))
    return Growths(*(np.round(column[witness], 10) for column in vars(flows).values())), row
