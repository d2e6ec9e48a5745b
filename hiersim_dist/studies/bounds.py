"""The paper's Theorems 1 and 2 and its Corollary 1, in logarithms. They assume iid draws.

Each bounds the probability that a `delta`-minimiser of the sample's loss is not an `epsilon`-minimiser of
the true one. b1 and l1 are the constants of X given Y, and b2 and l2 those of Y.
"""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from hiersim_dist.errors import InputError


def _gap(epsilon: float, delta: float, **positive: float) -> float:
    if not 0 < delta < epsilon:
        raise InputError(f"the bounds need 0 < delta < epsilon, not delta={delta:g} and epsilon={epsilon:g}")
    if wrong := [name for name, value in positive.items() if not value > 0]:
        raise InputError(f"the bounds need positive {' and '.join(wrong)}")
    return epsilon - delta


def _log_cover(lipschitz: float, diameter: float, gap: float, dimension: int) -> float:
    return float(np.logaddexp(dimension * math.log1p(8 * lipschitz * diameter / gap), 0.0))


def _probability(logarithm: float, log: bool) -> float:
    return logarithm if log else math.exp(min(logarithm, 0.0))


def finite_bound(
    *,
    paths: float,
    draws: float,
    candidates: int,
    epsilon: float,
    delta: float,
    b1: float,
    b2: float,
    log: bool = False,
) -> float:
    """Theorem 1, for so many `candidates` for the weights. Capped at 1; with `log`, its uncapped logarithm."""
    gap = _gap(epsilon, delta, paths=paths, draws=draws, candidates=candidates, b1=b1, b2=b2)
    return _probability(math.log(candidates) - paths * gap**2 / (2 * (b1**2 / draws + b2**2)), log)


def compact_bound(
    *,
    paths: float,
    draws: float,
    dimension: int,
    diameter: float,
    lipschitz: float,
    epsilon: float,
    delta: float,
    b1: float,
    b2: float,
    l1: float,
    l2: float,
    log: bool = False,
) -> float:
    """Theorem 2, for `dimension` weights in a convex set, at the best L'. `lipschitz` is the mean constant."""
    constants = {
        "dimension": dimension,
        "diameter": diameter,
        "lipschitz": lipschitz,
        "b1": b1,
        "b2": b2,
        "l1": l1,
        "l2": l2,
    }
    gap = _gap(epsilon, delta, paths=paths, draws=draws, **constants)

    def logarithm(log_excess: float) -> float:
        excess = math.exp(log_excess)
        covering = _log_cover(lipschitz + excess, diameter, gap, dimension) - paths * gap**2 / (
            8 * (b1**2 / draws + b2**2)
        )
        return float(np.logaddexp(covering, -paths * excess**2 / (2 * (l1**2 / draws + l2**2))))

    best = min(np.arange(-60.0, 60.0, 0.5), key=logarithm)
    return _probability(float(minimize_scalar(logarithm, bounds=(best - 0.5, best + 0.5)).fun), log)


def paths_for_confidence(
    *,
    confidence: float,
    draws: float,
    dimension: int,
    diameter: float,
    lipschitz: float,
    epsilon: float,
    delta: float,
    b1: float,
    b2: float,
    l1: float,
    l2: float,
    weight: float = 0.5,
    lipschitz_cap: float | None = None,
) -> int:
    """Corollary 1's M. `weight` is its u, and `lipschitz_cap` its L', by default twice the mean constant."""
    cap = 2 * lipschitz if lipschitz_cap is None else lipschitz_cap
    constants = {
        "dimension": dimension,
        "diameter": diameter,
        "lipschitz": lipschitz,
        "b1": b1,
        "b2": b2,
        "l1": l1,
        "l2": l2,
    }
    gap = _gap(epsilon, delta, draws=draws, **constants)
    if not (0 < confidence < 1 and 0 < weight < 1 and cap > lipschitz):
        raise InputError("confidence and weight must lie between 0 and 1, and lipschitz_cap above lipschitz")
    log_cover, risk = _log_cover(cap, diameter, gap, dimension), 1 - confidence
    covering = 8 * (b1**2 / draws + b2**2) / gap**2 * (log_cover - math.log(weight * risk))
    steepness = -8 * (l1**2 / draws + l2**2) / (cap - lipschitz) ** 2 * math.log((1 - weight) * risk)
    return math.ceil(max(covering, steepness))
