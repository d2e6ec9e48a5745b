"""Validation samples of a mean, of its terms by client, and of a quantile and its expected shortfall."""

from dataclasses import replace

import torch
from torch import Tensor

from hiersim_dist.learning.losses import tail_excess
from hiersim_dist.validation.samples import Samples


def mean_samples(predicted: Tensor, labels: Tensor) -> Samples:
    """From predicted[draw, state] and labels[group, sample, draw, state]."""
    return Samples(predicted.cpu().numpy(), labels.mean(1).cpu().numpy())


def with_clients(samples: Samples, names: list[str], predicted: Tensor, labels: Tensor, alive: Tensor) -> Samples:
    """From predicted[client, state] and labels[client, state, group], which hold with the probability `alive`."""
    variance, mean = torch.var_mean(labels.double(), 2)
    noise = variance / labels.shape[2]
    errors, squares = (((value.square() - noise) * alive).cpu().numpy() for value in (predicted - mean, mean))
    return replace(samples, clients=tuple(names), client_errors=errors, client_squares=squares)


def tail_samples(quantile: Tensor, shortfall: Tensor, labels: Tensor, *, level: float, method: str) -> Samples:
    """Twins measure the shortfall beyond the learned quantile, which is off only to second order in that one's
    error. Nested Monte Carlo has enough labels to use their own quantile."""
    pooled = labels.flatten(0, 1)
    pivot = (
        quantile
        if method == "twin"
        else torch.kthvalue(pooled, min(int(level * len(pooled)) + 1, len(pooled)), 0).values
    )
    groups = (pivot + tail_excess(labels, pivot, level)).mean(1)
    arrays = (shortfall, groups, quantile, (pooled > quantile).float().mean(0))
    predicted, means, learned, exceeded = (array.cpu().numpy() for array in arrays)
    return Samples(predicted, means, learned, exceeded, level)
