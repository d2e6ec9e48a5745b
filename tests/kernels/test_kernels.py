import numba
import numpy as np
import pytest
import torch
from scipy import special, stats

from hiersim_dist.kernels import arithmetic, launch
from tests.support import assert_mean


def compiled(function):
    return numba.njit(lambda *arguments: function(*arguments))


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # the known-answer vectors of Random123 for philox4x32-10
        ((0, 0, 0, 0), 0, (0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8)),
        ((2**32 - 1,) * 4, 2**64 - 1, (0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD)),
        (
            (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
            0x299F31D0A4093822,
            (0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1),
        ),
    ],
)
def test_philox_gives_the_published_answers(counter, key, expected):
    assert compiled(arithmetic.philox)(*counter, np.uint64(key)) == expected


@pytest.mark.parametrize(
    ("function", "truth", "points", "tolerance"),
    [
        (arithmetic.log, np.log, np.geomspace(1e-30, 1e30, 999), 3e-7),
        (arithmetic.exp, np.exp, np.linspace(-70, 70, 999), 3e-7),
        (
            arithmetic.expm1,
            np.expm1,
            np.append(np.geomspace(1e-12, 9, 500), -np.geomspace(1e-12, 9, 500)),
            4e-7,
        ),
        (arithmetic.normal_tail, lambda z: special.ndtr(-z), np.linspace(-7, 7, 999), 5e-6),
    ],
)
def test_elementary_functions_match_scipy(function, truth, points, tolerance):
    points, function = points.astype(np.float32), compiled(function)
    np.testing.assert_allclose([function(x) for x in points], truth(points.astype(float)), rtol=tolerance)


def test_normals_are_independent_standard_normals():
    z = torch.cat([launch.normals(torch.arange(400_000), count=6, step=s, stream=0, seed=1) for s in (0, 1)]).numpy()
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    assert_mean(np.abs(z.ravel()) > 3.5, 2 * special.ndtr(-3.5))
    for values in (z, z**2):
        assert np.abs(np.corrcoef(values) - np.eye(12)).max() < 4 / np.sqrt(400_000)


def test_a_normal_depends_on_its_path_index_alone():
    key = {"count": 7, "step": 3, "stream": 1, "seed": 9}
    some = torch.tensor([700, 3, 1500])
    assert torch.equal(launch.normals(some, **key), launch.normals(torch.arange(2000), **key)[:, some])
    for change in ({"step": 4}, {"stream": 2}, {"seed": 9 + 2**32}):
        assert not (launch.normals(some, **key) == launch.normals(some, **key | change)).any()


@pytest.mark.parametrize("draws", [1, 4, 37])
@pytest.mark.parametrize("stratified", [False, True])
def test_default_draws_have_the_right_joint_law(draws, stratified):
    chances = np.array([[0.0, 0.0], [0.13, 0.4], [0.3, 1.0]], np.float32)
    probability = torch.tensor(chances)[..., None].repeat(1, 1, 40_000)
    dates = launch.default_dates(
        torch.arange(40_000), probability, draws=draws, stratified=stratified, stream=0, seed=0
    )
    for date in range(3):
        defaulted = (dates <= date).numpy()
        assert_mean(defaulted.mean(1).T, chances[date])
        assert_mean(defaulted[:, 0].T, chances[date])
        assert_mean(defaulted.all(2).mean(1), chances[date].prod())


def test_stratified_counts_are_those_of_the_draws_themselves():
    paths, probability = (
        torch.arange(3000),
        torch.rand(1, 5, 3000, generator=torch.Generator().manual_seed(0)),
    )
    probability[0, :2, :10] = torch.tensor([[0.0], [1.0]])
    key = {"draws": 50, "stream": 7, "seed": 1}
    counts = launch.default_counts(paths, probability[0], **key)
    assert torch.equal(counts, (launch.default_dates(paths, probability, stratified=True, **key) == 0).sum(1).T.float())
    assert (counts - 50 * probability[0]).abs().max() <= 1
