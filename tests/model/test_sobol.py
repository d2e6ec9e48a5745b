"""Sobol paths: the points, the normals made from them, and the standard errors."""

import numpy as np
import pytest
import torch
from scipy import special, stats

from hiersim_dist.kernels import launch
from hiersim_dist.simulation import sobol
from hiersim_dist.simulation.streams import Purpose
from tests.support import BANK_MARKET, SMALL_BOOK, assert_mean, process_of, write_case


def uniforms(dimensions, points, scramble=0):
    points = torch.as_tensor(points)
    z = launch.sobol(
        sobol._directions(), torch.tensor(dimensions), scramble=scramble + 0 * points, point=points, stream=1, seed=9
    )
    return special.ndtr(z.double().numpy())


def test_the_directions_are_scipys():
    """A saved run's paths depend on them."""
    points = stats.qmc.Sobol(1024, scramble=False, bits=30).random(256)[2 ** np.arange(1, 9) - 1]  # in Gray's order
    digits = (sobol._directions()[:, :8, None].numpy() >> np.arange(30)) & 1
    assert np.array_equal(digits @ 0.5 ** np.arange(1, 31), points.T)


def test_the_points_of_a_scramble_are_a_net():
    u = uniforms([0, 1, 7, 500, 1024, 3000], np.arange(256))
    for row in u:  # up to the quantile's rounding
        assert np.abs(np.sort(row) * 256 - np.arange(256) - 0.5).max() < 0.502
    assert (np.histogram2d(u[0], u[1], 16, [(0, 1)] * 2)[0] == 1).all()
    assert abs(np.corrcoef(u[0], u[4])[0, 1]) < 0.5  # the same directions, in another order


def test_one_point_is_uniform_and_independent_over_scrambles():
    u = uniforms([0, 1, 1025], np.full(50_000, 5), torch.arange(50_000))
    assert min(stats.kstest(row, "uniform").pvalue for row in u) > 1e-3
    assert_mean([(u[0] - 0.5) * (u[1] - 0.5), (u[1] - 0.5) * (u[2] - 0.5), special.ndtri(u[0]) ** 4 - 3], 0)


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    files = write_case(tmp_path_factory.mktemp("case"), BANK_MARKET, SMALL_BOOK)
    return process_of(**files, pricing_dates=[0.1, 0.2, 1, 1.3, 2, 3.5, 4], substeps=2).engine


def normals(engine, paths):
    """[step, normal, path]."""
    source = engine.source(paths, Purpose.TRAINING, 3)
    return torch.stack([engine.simulator.shocks(source, step).normals for step in range(engine.steps)])


def test_the_normals_are_standard_on_uneven_dates_and_their_sums_are_stratified(engine):
    z = normals(engine, torch.arange(1 << 15))
    random = z.flatten(0, 1)[z.flatten(0, 1).std(1) > 0]
    assert len(random) > 80 and (random.cov() - torch.eye(len(random))).abs().max() < 0.03
    leading = torch.tensor(sobol.brownian_components(engine.case.grid.times)).float().T
    rate, credit = leading @ z[:, 10], leading[:2] @ (z[:, 0] + z[:, 5]) / 2**0.5
    assert torch.cat([rate, credit]).mean(1).abs().max() < 0.05 / z.shape[2] ** 0.5


def test_a_path_is_a_function_of_its_index(engine):
    chosen = torch.tensor([700, 3, 2**31 + 5])
    together = normals(engine, torch.cat([torch.arange(800), chosen[2:]]))[..., [700, 3, 800]]
    assert torch.equal(normals(engine, chosen), together)


def test_the_cva_scatters_less_has_no_bias_and_its_standard_error_is_right(small):
    """On a number of paths that fills no scramble to a power of 2."""

    def over_seeds(sequence):
        process, found = process_of(**small, steps=12, sequence=sequence), []
        for seed in range(200):
            process.settings = process.settings.model_copy(update={"seed": seed})
            found.append(list(process.exposure(range(4000)).summary([])["cva"].values()))
        return np.transpose(found)

    (values, stderr), (plain, _) = over_seeds("sobol"), over_seeds("random")
    assert plain.std() > 2.5 * values.std()
    assert_mean(plain, values.mean())
    assert 0.89 < np.mean(np.abs(values - values.mean()) < 1.96 * stderr) < 0.985
