"""How a currency's forward FX rate and short rate move over some years, for approximating a value's variance."""

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.model.market import Market
from hiersim_dist.model.rates import decayed

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_ROUNDS = 8


def loadings(market: Market, now: float, spans: Floats) -> tuple[Floats, Floats, Floats]:
    """Quadrature over each span from now: the years left and the weights, each [span, node]; and [span, node,
    currency, 2, market factor], what a shock then adds to the log forward FX rate and to x at the span's end."""
    left, count, home = spans[:, None] * (_NODES + 1) / 2, len(market.currencies), market.currencies[0]
    found, times = np.zeros((*left.shape, count, 2, 2 * count - 1)), now + spans[:, None] - left
    found[..., 1:, 0, 0] = (home.vols.at(times) * decayed(home.reversion, left))[..., None]
    for e, currency in enumerate(market.currencies):
        found[..., e, 1, e] = currency.vols.at(times) * np.exp(-currency.reversion * left)
        if e:
            found[..., e, 0, e] = -currency.vols.at(times) * decayed(currency.reversion, left)
            found[..., e, 0, count + e - 1] = currency.fx_vols.at(times)
    return left, spans[:, None] * _WEIGHTS / 2, found


def factor_model(market: Market, now: float, spans: Floats, factors: int) -> tuple[Floats, Floats, float]:
    """The moves' covariance as each currency's own, plus so many factors that are common to all.

    Returns own[span, currency, 2, 2], common[span, factor, currency, 2], and the largest correlation that they miss.
    """
    (_, weights, found), count = loadings(market, now, spans), len(market.currencies)
    flat = found.reshape(*weights.shape, 2 * count, -1)
    covariance = (flat @ market.correlation.market @ flat.swapaxes(2, 3) * weights[..., None, None]).sum(1)
    size = np.sqrt(covariance.diagonal(axis1=1, axis2=2))[..., None] + 1e-30
    correlation, is_own = covariance / size / size.swapaxes(1, 2), np.kron(np.eye(count), np.ones((2, 2))) > 0
    common, explained = np.zeros((len(spans), 2 * count, 0)), 0.5 * correlation
    for _ in range(_ROUNDS if factors else 0):  # principal factors: each round guesses the common part of `own` anew
        values, vectors = np.linalg.eigh(np.where(is_own & (factors < 2 * count), explained, correlation))
        common = vectors[..., -factors:] * np.sqrt(values[:, None, -factors:].clip(0))
        explained = common @ common.swapaxes(1, 2)
    rest = correlation - common @ common.swapaxes(1, 2)
    own = np.einsum("keiej->keij", (rest * size * size.swapaxes(1, 2)).reshape(-1, count, 2, count, 2))
    return (
        own,
        (common * size).swapaxes(1, 2).reshape(len(spans), factors, count, 2),
        float(np.abs(rest * ~is_own).max()),
    )


def factors_needed(market: Market, spans: Floats, *, most: int) -> int:
    """An even number."""
    whole = 2 * len(market.currencies)
    tried = [count for count in (0, 2, 4, 8, 16) if count < whole]
    return min(next((count for count in tried if factor_model(market, 0.0, spans, count)[2] < 0.02), whole), most)
