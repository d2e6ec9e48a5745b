"""Automatic relevance determination: the inverse length-scales of an anisotropic Gaussian process."""

import warnings

import numpy as np
from numpy.typing import NDArray


def inverse_length_scales(
    inputs: NDArray[np.float64], output: NDArray[np.float64], *, seed: int
) -> NDArray[np.float64]:
    """[input], from a random two thirds of inputs[sample, input], standardised. A constant input gets 0."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

    chosen = np.random.default_rng(seed).permutation(len(output))[: 2 * len(output) // 3]
    x = inputs[chosen]
    varies = x.std(0) > 1e-9 * np.abs(x.mean(0))
    x = (x[:, varies] - x[:, varies].mean(0)) / x[:, varies].std(0)
    kernel = ConstantKernel() * RBF(np.full(x.shape[1], np.sqrt(x.shape[1])), (0.1, 1e3)) + WhiteKernel(0.1, (1e-6, 2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # an irrelevant input's scale ends at its bound
        fitted = GaussianProcessRegressor(kernel, normalize_y=True).fit(x, output[chosen])
    result = np.zeros(inputs.shape[1])
    result[varies] = 1 / fitted.kernel_.k1.k2.length_scale
    return result
