"""Amounts netted by date and netting set. After this, nothing depends on the number of trades."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pyarrow as pa
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints

_DENSE_BELOW = 1 << 16  # entries; on so few, SciPy takes longer to make a sparse slice than to multiply by it
Matrix: TypeAlias = sparse.csr_array | Floats


@dataclass(frozen=True)
class Ledger:
    """One currency's flows of one kind: a row for each distinct set of times, in order of payment.

    For known amounts the three times are the same.
    """

    fixing: Floats
    end: Floats
    payment: Floats
    amounts: sparse.csr_array  # [row, netting set]

    @classmethod
    def of(cls, times: Sequence[Floats], amounts: Floats, netting_set: Ints, sets: int) -> "Ledger":
        """From single flows, with `times` as (fixing, end, payment)."""
        distinct, row = _distinct(times)
        entries = (amounts, (row.astype(np.int32), netting_set.astype(np.int32)))
        return cls(distinct[0], distinct[1], distinct[2], sparse.csr_array(entries, shape=(len(distinct[0]), sets)))

    @classmethod
    def merged(cls, pieces: Sequence["Ledger"], sets: int) -> "Ledger":
        if not pieces:
            return cls(np.zeros(0), np.zeros(0), np.zeros(0), sparse.csr_array((0, sets)))
        distinct, row = _distinct([np.concatenate(column) for column in zip(*(piece.times for piece in pieces))])
        gather = sparse.csr_array((np.ones(len(row)), (row, np.arange(len(row)))), shape=(len(distinct[0]), len(row)))
        amounts = gather @ sparse.vstack([piece.amounts for piece in pieces], format="csr")
        return cls(distinct[0], distinct[1], distinct[2], amounts).without_zeros()

    @property
    def times(self) -> tuple[Floats, Floats, Floats]:
        return self.fixing, self.end, self.payment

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
        return Ledger(self.fixing[used], self.end[used], self.payment[used], amounts[used])

    def subset(self, sets: Ints) -> "Ledger":
        return Ledger(*self.times, self.amounts[:, sets]).without_zeros()


def _ranks(values: np.ndarray) -> tuple[np.ndarray, Ints]:
    """np.unique with its inverse. Hashing first leaves little to sort."""
    encoded = pa.array(values).dictionary_encode()
    distinct, rank = np.unique(encoded.dictionary.to_numpy(), return_inverse=True)
    return distinct, rank[encoded.indices.to_numpy()]


def _distinct(times: Sequence[Floats]) -> tuple[list[Floats], Ints]:
    """The distinct rows of these columns, ordered by the last column first, and each given row's index among them."""
    row = _ranks(np.round(times[-1], 10))[1]
    for column, later in zip(times[-2::-1], times[::-1]):
        if not np.array_equal(column, later):
            values, rank = _ranks(np.round(column, 10))
            row = _ranks(row * len(values) + rank)[1]
    witness = np.zeros(row.max(initial=-1) + 1, np.int64)
    witness[row] = np.arange(len(row))
    return [np.round(column[witness], 10) for column in times], row
