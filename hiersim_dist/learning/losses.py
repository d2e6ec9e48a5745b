"""Losses, each with the best constant and the best last layer under it."""

from typing import Protocol

import torch
import torch.nn.functional as F
from torch import Tensor

from hiersim_dist.learning import collective


class Loss(Protocol):
    def __call__(self, predictions: Tensor, labels: Tensor) -> Tensor: ...

    def refit(self, basis: list[Tensor], labels: list[Tensor], weights: list[Tensor]) -> Tensor:
        """Coefficients [basis + 1], the constant last, from pieces basis[basis, row] and [1, row]."""


def least_squares(basis: list[Tensor], labels: list[Tensor], weights: list[Tensor]) -> Tensor:
    """Weighted least squares over all ranks, by normal equations in float64."""
    size = len(basis[0]) + 2
    gram = basis[0].new_zeros(size, size, dtype=torch.float64)
    for features, label, weight in zip(basis, labels, weights):
        columns = torch.cat([features, torch.ones_like(label), label]).mul_(weight.sqrt()).double()
        gram.addmm_(columns, columns.T)
    (gram,) = collective.total(gram)
    normal, right = gram[:-1, :-1], gram[:-1, -1]
    # Hidden units are nearly collinear; the ridge keeps their coefficients usable in float32.
    ridge = torch.diag(1e-7 * normal.diagonal() + 1e-30)
    return torch.linalg.solve_ex(normal + ridge, right).result.float()


class Squared:
    """Elicits the conditional mean. Only under this loss may draws be merged by their mean label."""

    def __call__(self, predictions: Tensor, labels: Tensor) -> Tensor:
        return F.mse_loss(predictions, labels, reduction="none")

    def refit(self, basis: list[Tensor], labels: list[Tensor], weights: list[Tensor]) -> Tensor:
        return least_squares(basis, labels, weights)
