"""FVA, EC and KVA against closed forms and brute force."""

import numpy as np
import pytest
import torch
from scipy import stats

from hiersim_dist.learning.losses import Pinball
from hiersim_dist.learning.rows import Rows
from hiersim_dist.simulation.streams import Purpose
from hiersim_dist.validation.estimates import estimate, exceedances
from hiersim_dist.validation.samples import Request
from tests.support import HEADER, SMALL_BOOK, SMALL_MARKET, learned, process_of, scene_at, shard_of, write_case

ALL = ["cva", "fva", "ec", "kva"]
FUNDED = """\
reference_currency: EUR
currencies:
  EUR: {curve: 0.02, rate: {reversion: 0.1, vol: 0}}
  USD: {curve: 0.03, rate: {reversion: 0.1, vol: 0}, fx: {spot: 1, vol: 0.2}}
bank: {spread: 0.05}
clients: {A: {hazard: 0.1, recovery: 0.4}}
"""


def values_at(process, models, step, paths=2000):
    scene = scene_at(process, paths, step, ahead=True)
    alive = torch.ones(process.engine.clients, 1, paths, dtype=torch.bool)
    return scene, {name: found[0].numpy() for name, found in process.values(models[step], scene, alive).items()}


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("dates", [np.arange(1, 9) / 2, [0.1, 0.2, 0.5, 1, 1.1, 2, 3.5, 4]], ids=["even", "uneven"])
def test_fva_matches_the_closed_form_where_funding_is_always_needed(tmp_path, dates):
    """A forward at a negligible strike is a positive martingale, so each metric is a number times its value."""
    files = write_case(tmp_path, FUNDED, f"{HEADER},strike\nF,fx_forward,A,USD,1e6,buy,,4,,,1e-9")
    process = process_of(**files, pricing_dates=dates, paths=8192, metrics=["fva"], default_time="next_date")
    models, lengths, cva, fva = learned(process), np.diff(dates, prepend=0), 0.0, 0.0
    for step in range(7, -1, -1):
        survival = np.exp(-0.1 * lengths[step])
        fva = survival * (fva + lengths[step] * 0.05 * (1 - cva - fva))
        cva = (1 - survival) * 0.6 + survival * cva
        scene, found = values_at(process, models, step)
        assert relative_error(found["fva"], fva * scene.mtm[0].numpy()) < 0.02


def test_fva_matches_a_nested_tree_where_the_need_changes_sign(tmp_path):
    """Three dates: every branch of a Gauss-Hermite tree, with no regression."""
    files = write_case(
        tmp_path, FUNDED.replace("0.05}", "0.2}"), f"{HEADER},strike\nF,fx_forward,A,USD,1e6,buy,,3,,,0.97"
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    weights, survival, discount = weights / weights.sum(), np.exp(-0.1), np.exp(-0.02)

    def tree(step, fx):
        if step == 3:
            return 0 * fx, 0 * fx
        after = fx[..., None] * np.exp(-0.01 - 0.02 + 0.2 * nodes)
        mtm = 1e6 * (after * np.exp(-0.03 * (2 - step)) - 0.97 * np.exp(-0.02 * (2 - step)))
        cva, fva = tree(step + 1, after)
        losses = (1 - survival) * 0.6 * np.maximum(mtm, 0) + survival * cva
        return discount * losses @ weights, discount * survival * (fva + 0.2 * np.maximum(mtm - cva - fva, 0)) @ weights

    # Sobol points would leave today's standard error below the later dates' regression error, which it omits.
    process = process_of(
        **files, steps=3, paths=65536, draws=64, metrics=["fva"], default_time="next_date", sequence="random"
    )
    models = learned(process)
    scene, found = values_at(process, models, 1, paths=300)
    assert (scene.mtm < 0).float().mean() > 0.3
    assert relative_error(found["fva"], tree(1, scene.state.gaussian[3].exp().double().numpy())[1]) < 0.03
    today = models[0]["fva"].tensors
    assert abs(today["offset"].item() - tree(0, np.ones(1))[1][0]) < 3.5 * today["stderr"].item()


def test_no_spread_and_no_hurdle_cost_nothing(tmp_path):
    market = SMALL_MARKET.replace("{initial: 0.01, reversion: 0.5, mean: 0.02, vol: 0.05}", "0")
    process = process_of(
        **write_case(tmp_path, market, SMALL_BOOK), steps=4, paths=256, draws=16, metrics=ALL, hurdle=0
    )
    models = learned(process)
    for step in range(4):
        found = values_at(process, models, step)[1]
        assert not found["fva"].any() and not found["kva"].any() and found["ec"].any()


def test_asking_for_more_metrics_leaves_the_cva_unchanged(small):
    alone, together = (learned(process_of(**small, steps=4, paths=300, metrics=m)) for m in (["cva"], ALL))
    for step in range(5):
        torch.testing.assert_close(alone[step]["cva"].tensors, together[step]["cva"].tensors, rtol=0, atol=0)


def test_the_quantiles_rows_are_each_draws_own_loss(small):
    """The next year's loss, a draw at a time, against the rows that merge only equal losses."""
    process = process_of(**small, steps=8, paths=40, draws=30, metrics=["ec"], default_time="next_date")
    models, sample = learned(process), process.simulate(shard_of(process))
    (block,) = sample._blocks
    dates = block.default_dates(draws=30, stratified=True).flatten(0, 1).T
    walk, path = (
        list(process.engine.walk(process.engine.source(block.shard.paths, Purpose.TRAINING, 0), ahead=True)),
        torch.arange(40).repeat_interleave(30),
    )
    book = {i: process.book(models[i], walk[i], path, dates > i) for i in (3, 4, 5)}
    loss = -book[3]["reserves"]
    for i in (4, 5):
        defaults = ((dates[:2] == i) * (walk[i].mtm.clamp_min(0) * torch.tensor([[0.6], [0.75]]))[:, path]).sum(0)
        discount = (walk[i].state.log_discount - walk[3].state.log_discount).exp()[path]
        loss = loss + discount * (defaults + book[i]["fva.cost"] + book[i]["reserves"] * (i == 5))
    for step in range(8, 2, -1):
        rows = {t: sample.rows(t, step, now=models[step], later=models.get(step + 1, {})) for t in process.job.targets}[
            "var"
        ]
    assert rows.weights.shape[1] < 600
    merged = rows.labels[0].repeat_interleave(rows.weights[0].long())
    torch.testing.assert_close(merged.sort().values, loss.sort().values, rtol=1e-4, atol=0.05)


@pytest.mark.parametrize("dates", [np.arange(1, 9) / 2, [0.1, 0.7, 1.5, 1.7, 2, 2.4, 3.5, 4]], ids=["even", "uneven"])
def test_capital_is_validated_on_fresh_paths(small, dates):
    process = process_of(**small, pricing_dates=dates, paths=8192, draws=64, metrics=ALL)
    samples = process.validate(learned(process, down_to=3).get, Request("nested", 3, range(256), 1024, 0))
    overall, *fifths = exceedances(samples["ec"])
    assert 0.02 < overall["rate"] < 0.03 and len(fifths) == 5
    assert (samples["ec"].predicted >= samples["ec"].quantile).all()
    errors = {metric: estimate(found)["error"] for metric, found in samples.items()}
    assert errors["ec"] < 0.1 and errors["fva"] < 0.05 and errors["kva"] < 0.05


def test_the_tail_learner_does_not_learn_the_noise_that_dates_share():
    """One informative feature among 48, and the same rare, large labels at 30 dates."""
    generator = torch.Generator().manual_seed(0)
    x, fresh = torch.randn(2, 48, 40_000, generator=generator)
    labels = (4 + x[:1]) * (torch.rand(1, 40_000, generator=generator) < 0.25) / 0.25
    rows = Rows(x, labels, torch.ones_like(labels), torch.arange(40_000) * 32 // 40_000)
    learners, errors = process_of(steps=2, metrics=ALL).learners(), {}
    for target in ("ec", "fva"):
        model = [learners[target].fit(rows, batches=32) for _ in range(30)][-1]
        errors[target] = relative_error(model(fresh)[0], 4 + fresh[0])
    assert errors["ec"] < errors["fva"] / 2


@pytest.mark.slow
def test_the_papers_ec_at_five_years_is_within_a_tenth_of_nested():
    process = process_of(metrics=["ec"])
    samples = process.validate(learned(process, down_to=50).get, Request("nested", 50, range(256), 1024, 0))["ec"]
    assert estimate(samples)["error"] < 0.1 and 0.02 < exceedances(samples)[0]["rate"] < 0.03


def test_the_pinball_refit_finds_a_linear_quantile():
    generator = torch.Generator().manual_seed(0)
    x = torch.rand(1, 200_000, generator=generator)
    labels = (1 + 2 * x) * torch.randn(1, 200_000, generator=generator)
    rows, z = Rows(x, labels, torch.ones_like(x), x[0]), stats.norm.ppf(0.975)
    assert Pinball(0.975).refit([rows], torch.tensor([3.0, 2.5])).tolist() == pytest.approx([2 * z, z], rel=0.03)
    assert Pinball(0.975).constant([rows], None).item() == pytest.approx(np.quantile(labels, 0.975), rel=1e-3)
