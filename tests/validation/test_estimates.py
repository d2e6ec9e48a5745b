"""The twin estimate on a toy whose truth is known."""

import numpy as np
import pytest

from hiersim_dist.validation.estimates import estimate
from hiersim_dist.validation.samples import Samples


def toy(generator, *, bias, noise, states=400):
    """The relative L2 error is exactly `bias`. A state's four draws share their noise, as a market path's do."""
    truth = generator.lognormal(0, 0.4, states) * (generator.random((4, states)) < 0.9)
    return Samples(truth * (1 + bias), truth * (1 + noise * generator.standard_normal((8, 1, states))))


def test_the_interval_covers_a_known_error_at_its_nominal_rate():
    generator = np.random.default_rng(0)
    results = [estimate(toy(generator, bias=0.05, noise=0.15)) for _ in range(400)]
    assert 0.92 <= np.mean([result["low"] <= 0.05 <= result["high"] for result in results]) <= 0.98
    assert np.median([result["error"] for result in results]) == pytest.approx(0.05, rel=0.03)


def test_an_error_lost_in_the_noise_is_reported_as_a_bound():
    generator = np.random.default_rng(1)
    results = [estimate(toy(generator, bias=0, noise=0.5)) for _ in range(40)]
    unresolved = [result for result in results if not result["resolved"]]
    assert len(unresolved) >= 36
    assert all(result["error"] == result["high"] > 0 == result["low"] for result in unresolved)


def test_raw_measures_include_the_noise_that_is_reported_beside_them():
    result = estimate(toy(np.random.default_rng(2), bias=0.03, noise=0.04 * np.sqrt(8), states=50_000))
    assert result["noise"] == pytest.approx(0.04, rel=0.02)
    assert (result["raw_error"], result["pointwise_error"]) == pytest.approx((0.05, 0.05), rel=0.04)


def test_a_prediction_where_the_truth_is_zero_is_wholly_wrong():
    assert estimate(Samples(np.ones((1, 20)), np.zeros((8, 1, 20))))["error"] == 1
