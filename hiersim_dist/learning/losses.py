"""Losses, each with the best constant and the best last layer under it."""

from collections.abc import Iterable
from typing import Protocol

import torch
from torch import Tensor

from hiersim_dist.learning import collective
from hiersim_dist.learning.rows import Rows


class Loss(Protocol):
    level: float | None  # of the quantile that it elicits

    def __call__(self, predictions: Tensor, labels: Tensor) -> Tensor: ...

    def refit(self, pieces: Iterable[Rows], start: Tensor) -> Tensor:
        """The best coefficients on the pieces' features, the constant last, over all ranks."""


def least_squares(pieces: Iterable[Rows], start: Tensor) -> Tensor:
    """Weighted least squares over all ranks, by normal equations in float64."""
    gram = start.new_zeros(len(start) + 1, len(start) + 1, dtype=torch.float64)
    for rows in pieces:
        columns = (
            torch.cat([rows.features, torch.ones_like(rows.labels), rows.labels])
            .mul_(rows.weights.sqrt())
            .double()
        )
        gram.addmm_(columns, columns.T)
    (gram,) = collective.total(gram)
    normal, right = gram[:-1, :-1], gram[:-1, -1]
    # Hidden units are nearly collinear, or dead; the ridge keeps their coefficients usable in float32.
    ridge = torch.diag(1e-7 * (normal.diagonal() + normal[-1, -1]))
    return torch.linalg.solve_ex(normal + ridge, right).result.float()


class Squared:
    """Elicits the conditional mean. Only under this loss may draws be merged by their mean label."""

    level: float | None = None

    def __call__(self, predictions: Tensor, labels: Tensor) -> Tensor:
        return (predictions - labels).square()

    def refit(self, pieces: Iterable[Rows], start: Tensor) -> Tensor:
        return least_squares(pieces, start)
