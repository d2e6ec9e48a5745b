"""The correlation matrix as a sparse factor.

Credit factors are eliminated first, one connected group at a time. A client that is correlated
only with the market then adds one column, so nothing is ever dense over thousands of clients.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from hiersim_dist.arrays import Floats, Mask

Pairs = dict[tuple[int, int], float]
_ZERO_PIVOT = 1e-11


class NotPositiveError(ValueError):
    def __init__(self, factors: list[int]) -> None:
        self.factors = factors


@dataclass(frozen=True)
class Correlation:
    """Factors are numbered market first, then credit. Credits are driven by independent normals z."""

    market: Floats  # [market factor, market factor]
    market_on_z: Floats  # [market factor, credit]
    credit_on_z: Pairs  # (credit, credit) -> loading

    @property
    def is_linked(self) -> Mask:
        """[credit]: whether it is correlated with anything."""
        found = np.asarray(self.market_on_z.any(0))
        found[[row for pair in self.credit_on_z if pair[0] != pair[1] for row in pair]] = True
        return found


def semidefinite_cholesky(matrix: Floats, columns: int | None = None) -> Floats:
    """The first columns of the lower factor; a row that earlier ones determine adds a zero column."""
    factor = np.zeros((len(matrix), len(matrix) if columns is None else columns))
    for j in range(factor.shape[1]):
        rest = matrix[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > _ZERO_PIVOT * matrix[j, j] > 0:
            factor[j:, j] = rest / np.sqrt(rest[0])
    return factor


def factorise(pairs: Pairs, *, markets: int, credits: int) -> Correlation:
    """Raises NotPositiveError with a small set of factors that contradict each other."""
    links: dict[int, dict[int, float]] = defaultdict(dict)
    for (i, j), value in pairs.items():
        if value:
            links[i][j] = links[j][i] = value
    market = _block(links, list(range(markets)))
    market_on_z = np.zeros((markets, credits))
    credit_on_z = {(c, c): 1.0 for c in range(credits)}
    left = {factor for factor in links if factor >= markets}
    while left:
        group = _connected(links, left.pop(), lowest=markets)
        left -= set(group)
        block = _block(links, group + list(range(markets)))
        factor = semidefinite_cholesky(block, len(group))
        if np.abs(factor @ factor[: len(group)].T - block[:, : len(group)]).max() > 1e-7:
            raise NotPositiveError(_culprits(links, group + list(range(markets))))
        names = [member - markets for member in group]
        market_on_z[:, names] = factor[len(group) :]
        for i, row in enumerate(names):
            credit_on_z |= {(row, names[j]): factor[i, j] for j in range(i + 1) if factor[i, j] or i == j}
    values, vectors = np.linalg.eigh(market - market_on_z @ market_on_z.T)
    if values[0] < -1e-9:
        involved = np.flatnonzero(np.abs(vectors[:, 0]) > 1e-9)
        suspects = {factor for start in involved for factor in _connected(links, int(start), lowest=0)}
        raise NotPositiveError(_culprits(links, sorted(suspects)))
    return Correlation(market, market_on_z, credit_on_z)


def _block(links: dict[int, dict[int, float]], factors: list[int]) -> Floats:
    position = {factor: i for i, factor in enumerate(factors)}
    block = np.eye(len(factors))
    for i, factor in enumerate(factors):
        near = links[factor]
        for other in near if len(near) < len(factors) else factors:
            if other in position and other in near:
                block[i, position[other]] = near[other]
    return block


def _connected(links: dict[int, dict[int, float]], start: int, *, lowest: int) -> list[int]:
    found, frontier = {start}, [start]
    while frontier:
        fresh = {other for other in links[frontier.pop()] if other >= lowest} - found
        found |= fresh
        frontier += fresh
    return sorted(found)


def _culprits(links: dict[int, dict[int, float]], factors: list[int]) -> list[int]:
    block = _block(links, factors)
    order = np.argsort(-np.abs(np.linalg.eigh(block)[1][:, 0]))
    size = 3
    while size < len(order) and np.linalg.eigvalsh(block[np.ix_(order[:size], order[:size])])[0] > -1e-9:
        size += 1 + size // 10
    return sorted(factors[i] for i in order[:size])
