import json
import math

import numpy as np
import pyarrow.parquet as pq
import pytest
import torch

import hiersim_dist as hs
from hiersim_dist.commands import pilot
from hiersim_dist.learning.allocation import split_variance
from hiersim_dist.studies.gaussian_process import inverse_length_scales
from tests.support import SMALL_BOOK, SMALL_MARKET, write_case


def toy_losses(generator, *shape):
    """[..., path, draw], with R = 1 from the path and Q = 64 from the draw."""
    return generator.standard_normal((*shape[:-1], 1)) + 8 * generator.standard_normal(shape)


@pytest.mark.parametrize(("paths", "draws"), [(4_000_000, 2), (200_000, 16)])
def test_q_and_r_match_a_toy(paths, draws):
    q, r = split_variance(torch.tensor(toy_losses(np.random.default_rng(0), paths, draws)))
    assert q == pytest.approx(64, rel=0.01) and r == pytest.approx(1, rel=0.1)


def test_the_loss_varies_least_near_the_recommended_draws():
    generator, ratio, budget = np.random.default_rng(1), 25, 6500
    q, r = split_variance(torch.tensor(toy_losses(generator, 100_000, 16)))
    best = pilot.best_draws(pilot.root_ratio([{"q": q, "r": r}]), ratio)
    assert abs(best - 40) <= 2
    variances = {
        n: toy_losses(generator, 1500, budget // (n + ratio), n).mean((1, 2)).var() for n in (2, 8, best, 200, 800)
    }
    assert min(variances, key=variances.get) == best


def test_the_cost_ratio_comes_from_two_timings():
    assert pilot.cost_ratio([{"draws": n, "total": 0.5 * (497 + n)} for n in (16, 512)], "total") == pytest.approx(
        (497, 0.5)
    )
    with pytest.raises(pilot.NotEstimable, match="raise paths"):
        pilot.cost_ratio([{"draws": 16, "total": 2.0}, {"draws": 512, "total": 1.9}], "total")
    with pytest.raises(pilot.NotEstimable, match="R is not above zero"):
        pilot.root_ratio([{"q": 1.0, "r": -0.1}])


CONSTANTS = {"draws": 4, "epsilon": 0.5, "delta": 0.1, "b1": 2, "b2": 1}
COMPACT = CONSTANTS | {"diameter": 1, "lipschitz": 1, "l1": 2, "l2": 1}


def test_the_bounds_match_their_formulas_and_do_not_overflow():
    assert hs.finite_bound(paths=200, candidates=10, **CONSTANTS) == pytest.approx(10 * math.exp(-8))
    assert hs.paths_for_confidence(confidence=0.9, dimension=2, **COMPACT) == math.ceil(
        100 * math.log((41**2 + 1) / 0.05)
    )
    caps = np.linspace(1.001, 3, 20_000)
    direct = ((20 * caps + 1) ** 2 + 1) * math.exp(-15) + np.exp(-1500 * (caps - 1) ** 2 / 4)
    assert hs.compact_bound(paths=1500, dimension=2, **COMPACT) == pytest.approx(direct.min(), rel=1e-4)
    paths = hs.paths_for_confidence(confidence=0.99, dimension=50_000, **COMPACT)
    assert hs.compact_bound(paths=paths, dimension=50_000, **COMPACT) <= 0.01
    assert hs.compact_bound(paths=10, dimension=50_000, **COMPACT) == 1
    assert 1e5 < hs.compact_bound(paths=10, dimension=50_000, log=True, **COMPACT) < 2e5
    with pytest.raises(hs.InputError, match="delta < epsilon"):
        hs.finite_bound(paths=1, candidates=1, **CONSTANTS | {"delta": 1})


def test_relevance_finds_a_planted_factor():
    generator = np.random.default_rng(0)
    inputs = generator.lognormal(0, 0.3, (90, 6)) * [1, 1e-6, 1e3, 1, 1, 0]
    scales = inverse_length_scales(inputs, (1e6 * inputs[:, 1]) ** 2 + 0.05 * generator.standard_normal(90), seed=0)
    assert scales[1] > 5 * np.delete(scales, 1).max() and scales[5] == 0


@pytest.mark.usefixtures("ray_running")
class TestCommands:
    def test_allocation(self, small, tmp_path):
        settings = {"paths": 4096, "steps": 6, "dates": 2, "budget": 1e6, "bound": {"confidence": 0.9}}
        hs.study(name="allocation", **small, **settings, out=tmp_path / "out")
        found = json.loads((tmp_path / "out/allocation.json").read_text())
        assert found["draws"] == max(1, round(found["root_q_over_r"] * math.sqrt(found["cost_ratio"])))
        assert found["paths"] == int(1e6 / (found["draws"] + found["cost_ratio"])) and found["paths_for_confidence"] > 0
        table = pq.read_table(tmp_path / "out/allocation.parquet")
        assert len(table["step"].unique()) == 2 and len(table["iteration"].unique()) == 16
        assert "iid draws" in (tmp_path / "out/report.html").read_text()

    @pytest.mark.parametrize("name", ["allocation", pytest.param("call", marks=pytest.mark.slow)])
    def test_a_study_with_no_loss_says_what_to_raise(self, tmp_path, name):
        market = SMALL_MARKET.replace("recovery: 0.4", "recovery: 1").replace("recovery: 0.25", "recovery: 1")
        with pytest.raises(hs.HiersimError, match="no default with a loss.*raise paths"):
            hs.study(
                name=name,
                **write_case(tmp_path, market, SMALL_BOOK),
                paths=64,
                steps=2,
                twin={"states": 16},
                out=tmp_path / "out",
            )

    @pytest.mark.slow
    def test_relevance(self, small, tmp_path):
        hs.study(name="relevance", **small, paths=256, steps=4, samples=24, fits=2, out=tmp_path / "out")
        table = pq.read_table(tmp_path / "out/relevance.parquet")
        assert table["factor"].unique().to_pylist() == ["defaulted.A", "rate.EUR", "rate.USD", "fx.USD", "intensity.A"]
        variances = pq.read_table(tmp_path / "out/variances.parquet")
        chance = 1 - np.exp(-0.055 * np.arange(5))
        assert np.mean(variances["defaulted.A"]) == pytest.approx(np.mean(chance * (1 - chance)), rel=0.2)

    def test_call(self, tmp_path):
        hs.study(name="call", paths=8192, steps=4, twin={"states": 256}, out=tmp_path / "out")
        values = {
            name: np.array(column) for name, column in pq.read_table(tmp_path / "out/call.parquet").to_pydict().items()
        }
        network, linear = (np.linalg.norm(values[name] - values["nested"]) for name in ("network", "linear"))
        assert network < linear / 2
        assert pq.read_table(tmp_path / "out/epochs.parquet")["step"].to_pylist() == [1, 2, 3]

    @pytest.mark.slow
    def test_grid(self, small, tmp_path):
        hs.study(name="grid", **small, steps=2, grid_paths=[512], grid_draws=[1, 64], out=tmp_path / "out")
        rows = pq.read_table(tmp_path / "out/sweep.parquet").to_pylist()
        assert [(row["draws"], row["labels"]) for row in rows] == [(1, "defaults"), (64, "defaults"), (1, "intensity")]
        assert rows[0]["error"] > rows[1]["error"] > 0 and rows[0]["peak_memory"] > 1e8

    def test_draws_auto_records_why(self, small, tmp_path):
        choice = hs.run(**small, paths=512, steps=8, draws="auto", out=tmp_path / "out").summary["draws_choice"]
        shares = choice["added_variance"]
        assert shares[str(choice["draws"])] <= 0.1 < shares[str(choice["draws"] // 4)]
