"""A learner's relative L2 error from independent labels at the same states.

For two such labels a and b, (f - a)(f - b) has the squared error of f as its mean, and ab the squared
truth. Draws of one market path are dependent, so intervals are taken over market paths.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hiersim_dist.validation.samples import Samples

QUANTILES = {"q01": 0.01, "q025": 0.025, "q975": 0.975, "q99": 0.99}
_RESAMPLES, _BUCKETS = 1000, 5
Floats = NDArray[np.float64]


def _ratio(top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
    """The ratio of means along the last axis, and its standard error."""
    scale = np.maximum(np.abs(bottom.mean(-1)), 1e-300)
    ratio = top.mean(-1) / scale
    return ratio, (top - ratio[..., None] * bottom).std(-1, ddof=1) / np.sqrt(top.shape[-1]) / scale


def _intervals(top: Floats, bottom: Floats) -> tuple[Floats, Floats, Floats]:
    """Each row's ratio, and its 95% interval by the studentised bootstrap: squared errors are far from normal."""
    (ratio, stderr), count = _ratio(top, bottom), top.shape[1]
    below = above = np.full(len(top), 1.96)
    if count <= 8192:
        picks = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
        shares = np.array([np.bincount(row, minlength=count) for row in picks]).T / count
        unit = np.maximum(np.abs(bottom.mean(1, keepdims=True)), 1e-300)
        gap, size = np.where(stderr[:, None] > 0, [top - ratio[:, None] * bottom, bottom], 0.0) / unit
        gaps, sizes, squares, products, sizes_squared = np.stack([gap, size, gap**2, gap * size, size**2]) @ shares
        change = gaps / (sizes := np.maximum(np.abs(sizes), 1e-100))
        stderrs = np.sqrt(np.abs(squares - change * (2 * products - change * sizes_squared)) / (count - 1)) / sizes
        low, high = np.quantile(change / np.maximum(stderrs, 1e-3 * stderr[:, None] + 1e-300), [0.025, 0.975], axis=1)
        below, above = np.clip(high, 1.0, 10.0), np.clip(-low, 1.0, 10.0)
    return ratio, ratio - below * stderr, np.maximum(ratio, 0.0) + above * stderr


def _errors(squared: Floats, truth: Floats) -> dict[str, NDArray[Any]]:
    ratio, low, high = _intervals(squared, truth)
    resolved = (low > 0) | (high == 0)
    error, low, high = np.sqrt(np.maximum([np.where(resolved, ratio, high), low, high], 0.0))
    return {"error": error, "low": low, "high": high, "resolved": resolved}


def _root(square: float) -> float:
    return float(np.sqrt(max(square, 0.0)))


def estimate(samples: Samples) -> dict[str, Any]:
    """`error`, `low`, `high` and `resolved`. Where the interval reaches 0, `error` is the upper bound.

    `raw_error` and `pointwise_error` compare with the labels' mean, so they include its `noise`.
    """
    predicted, labels = samples.predicted.astype(float), samples.labels.astype(float)
    if not (np.isfinite(predicted).all() and np.isfinite(labels).all()):
        names = ("error", "low", "high", "resolved", "raw_error", "pointwise_error", "noise")
        return dict.fromkeys(names, np.nan) | {"resolved": True}
    mean, noise = labels.mean(0), labels.var(0, ddof=1) / len(labels)
    # Taking the noise out of a square is the same as averaging the product over all pairs of groups.
    squared, truth = ((predicted - mean) ** 2 - noise).mean(0), (mean**2 - noise).mean(0)
    if truth.mean() <= 0:  # no sign of a value: measure against whatever is not zero
        truth = (predicted**2 + mean**2).mean(0)
    size, nonzero = max(truth.mean(), 1e-300), mean != 0
    return {
        **{name: values.item() for name, values in _errors(squared[None], truth[None]).items()},
        "raw_error": _root(((predicted - mean) ** 2).mean() / size),
        "pointwise_error": _root(np.mean((predicted[nonzero] / mean[nonzero] - 1) ** 2)) if nonzero.any() else 0.0,
        "noise": _root(noise.mean() / size),
    }


def estimates_by_client(samples: Samples) -> dict[str, NDArray[Any]]:
    """The same four for each client, and its true value's root mean square as `size`."""
    assert samples.client_errors is not None and samples.client_squares is not None
    is_finite = np.isfinite((samples.client_errors + samples.client_squares).sum(1))
    squared, truth = np.where(is_finite[:, None], [samples.client_errors, samples.client_squares], 0.0)
    size = np.sqrt(np.maximum(truth.mean(1), 0.0))
    columns = _errors(squared, np.where(size[:, None] > 0, truth, np.abs(squared) + np.abs(truth))) | {"size": size}
    return {
        name: np.where(is_finite, values, True if name == "resolved" else np.nan) for name, values in columns.items()
    }


def distribution(values: NDArray[Any]) -> dict[str, Floats]:
    """The mean and the reported quantiles along the last axis."""
    quantiles = np.quantile(values, list(QUANTILES.values()), axis=-1).astype(float)
    return {"mean": values.mean(-1, dtype=float), **dict(zip(QUANTILES, quantiles))}


def exceedances(samples: Samples) -> list[dict[str, Any]]:
    """How often the learned quantile is exceeded: overall (bucket 0), then by fifth of its own size."""
    assert samples.quantile is not None and samples.exceeded is not None and samples.level is not None
    ranks = samples.quantile.ravel().argsort(kind="stable").argsort().reshape(samples.quantile.shape)
    fifth, rows = 1 + ranks * _BUCKETS // ranks.size, []
    for bucket in range(_BUCKETS + 1):
        inside = (fifth == bucket) | (bucket == 0)
        rate, stderr = map(float, _ratio((samples.exceeded * inside).sum(0, dtype=float), inside.sum(0, dtype=float)))
        interval = {"low": max(rate - 1.96 * stderr, 0.0), "high": rate + 1.96 * stderr}
        rows.append({"bucket": bucket, "rate": rate, **interval, "expected": 1 - samples.level})
    return rows
