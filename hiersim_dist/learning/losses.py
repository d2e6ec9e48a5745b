"""Losses, each with the best constant and the best last layer under it."""

from collections.abc import Iterable
from typing import Protocol

import torch
from torch import Tensor

from hiersim_dist.learning import collective
from hiersim_dist.learning.rows import Rows

_BINS, _NEWTON_STEPS = 4096, 3


class Loss(Protocol):
    level: float | None  # of the quantile that it elicits

    def __call__(self, predictions: Tensor, labels: Tensor) -> Tensor: ...

    def refit(self, pieces: Iterable[Rows], start: Tensor) -> Tensor:
        """The best coefficients on the pieces' features, the constant last, over all ranks."""

    def constant(self, batches: list[Rows], mean: Tensor) -> Tensor:
        """[output, 1]: the best constant, given the labels' mean."""


def least_squares(pieces: Iterable[Rows], start: Tensor) -> Tensor:
    """Weighted least squares over all ranks, by normal equations in float64."""
    gram = start.new_zeros(len(start) + 1, len(start) + 1, dtype=torch.float64)
    for rows in pieces:
        columns = (
            torch.cat([rows.features, torch.ones_like(rows.labels), rows.labels]).mul_(rows.weights.sqrt()).double()
        )
        gram.addmm_(columns, columns.T)
    (gram,) = collective.total(gram)
    return _solve(gram[:-1, :-1], gram[:-1, -1], ridge=1e-7)


def _solve(normal: Tensor, right: Tensor, *, ridge: float) -> Tensor:
    """Hidden units are nearly collinear, or dead; the ridge keeps their coefficients usable in float32."""
    damping = torch.diag(ridge * (normal.diagonal() + normal[-1, -1]) + 1e-30)
    return torch.linalg.solve_ex(normal + damping, right).result.float()


class Squared:
    """Elicits the conditional mean. Only under this loss may draws be merged by their mean label."""

    level: float | None = None

    def __call__(self, predictions: Tensor, labels: Tensor) -> Tensor:
        return (predictions - labels).square()

    def refit(self, pieces: Iterable[Rows], start: Tensor) -> Tensor:
        return least_squares(pieces, start)

    def constant(self, batches: list[Rows], mean: Tensor) -> Tensor:
        return mean.float()


class Pinball:
    """Elicits the conditional quantile. Rows may be merged only if their labels are equal too."""

    def __init__(self, level: float) -> None:
        self.level: float | None = level
        self._level = level

    def __call__(self, predictions: Tensor, labels: Tensor) -> Tensor:
        gap = labels - predictions
        return torch.maximum(self._level * gap, (self._level - 1) * gap)

    def constant(self, batches: list[Rows], mean: Tensor) -> Tensor:
        labels, weights = (torch.cat([getattr(b, name)[0] for b in batches]) for name in ("labels", "weights"))
        return self._quantile(labels, weights).view(1, 1)

    def _quantile(self, values: Tensor, weights: Tensor) -> Tensor:
        """Over all ranks, by narrowing a histogram down to float32's precision."""
        values, weights = values.double(), weights.double()
        mass, square = collective.total(weights.sum(), weights @ values.square())
        width = (square / mass / min(self._level, 1 - self._level)).sqrt() * 2.02 + 1e-30  # Chebyshev's bound
        low = -width / 2
        for _ in range(3):
            width = width / _BINS
            bins = ((values - low) / width).ceil_().clamp_(0, _BINS + 1).long()
            (counts,) = collective.total(weights.new_zeros(_BINS + 2).index_add_(0, bins, weights))
            low = low + width * ((counts.cumsum(0) < self._level * mass).sum() - 1)
        return (low + width).float()

    def refit(self, pieces: Iterable[Rows], start: Tensor) -> Tensor:
        """The problem is convex: damped Newton steps with a smoothed curvature, then the exact best constant."""
        rows = Rows.join(list(pieces))
        basis, labels, weights = rows.features, rows.labels[0], rows.weights[0]

        def residuals(coefficients: Tensor) -> Tensor:
            return labels - coefficients[:-1] @ basis - coefficients[-1]

        gap, coefficients = residuals(start), start
        spread, mass = collective.total(weights @ gap.abs(), weights.sum())
        band = (0.1 * spread / mass).float() + 1e-12
        steps = start.new_tensor([0.0, 0.1, 0.3, 1.0])
        for _ in range(_NEWTON_STEPS):
            above = torch.sigmoid(gap / band)
            slope, curvature = weights * (self._level - (gap <= 0).float()), weights * above * (1 - above) / band
            columns = torch.cat([basis, torch.ones_like(rows.labels)]).mul_(curvature.sqrt())
            hessian, gradient = collective.total(columns @ columns.T, torch.cat([basis @ slope, slope.sum()[None]]))
            direction = _solve(hessian, gradient, ridge=1e-5)
            change = direction[:-1] @ basis + direction[-1]
            (losses,) = collective.total(torch.stack([weights @ self(step * change, gap) for step in steps]))
            step = steps[losses.nan_to_num(torch.inf).argmin()]
            coefficients, gap = coefficients + step * direction, gap - step * change
        return torch.cat([coefficients[:-1], coefficients[-1:] + self._quantile(gap, weights)])


def tail_excess(labels: Tensor, quantile: Tensor, level: float) -> Tensor:
    """Its conditional mean is the expected shortfall less the quantile (Rockafellar and Uryasev)."""
    return (labels - quantile).clamp_min(0) / (1 - level)
