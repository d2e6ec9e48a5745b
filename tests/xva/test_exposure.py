"""Exposure and today's CVA against outside values, and at the model's limits."""

import csv
import random

import numpy as np
import pytest
import torch
import yaml

import hiersim_dist as hs
from hiersim_dist.commands.load import load_inputs
from hiersim_dist.settings import InputSettings
from tests.support import (
    DATA,
    HEADER,
    SMALL_BOOK,
    SMALL_MARKET,
    assert_mean,
    exposure_of,
    process_of,
    scenes,
    write_case,
)

ORE = {"market": DATA / "ore-swaps/market.yaml", "book": DATA / "ore-swaps/book.csv", "due_flows": "exclude"}
AS_ORE = {**ORE, "default_time": "next_date"}


def test_the_papers_case_matches_an_independent_simulation():
    """float64 Monte Carlo on 262,144 paths: 1558 +- 1, and by client to three digits."""
    summary, profile = exposure_of(paths=32768, default_time="next_date")
    assert abs(summary["cva"]["value"] - 1558) < 3 * np.hypot(summary["cva"]["stderr"], 1)
    for found, expected in zip(summary["cva_by_client"].values(), [15.3, 177, 265, 103, 139, 431, 321, 107]):
        rounding = 0.05 if expected < 100 else 0.5
        assert abs(found["value"] - expected) < 3 * found["stderr"] * np.sqrt(1 + 1 / 8) + rounding
    np.testing.assert_allclose(profile["mean_mtm"][[0, 5], 20], [-3650, 8900], rtol=0.015)


def ore_profile(client, name):
    with open(DATA / "ore-swaps/expected_exposure.csv") as file:
        return np.array([float(row[name]) for row in csv.DictReader(file) if row["client"] == client])


def test_two_swaps_match_ore_on_uneven_dates():
    dates = [0, 1, 2, 3, 5, 8, 13, 14, 21, 30, 34, 43, 49]  # among ORE's, which are 0.2 years apart
    _, profile = exposure_of(**ORE, pricing_dates=[date / 5 for date in dates[1:]], paths=400_000)
    for c, client in enumerate("AB"):
        for name in ("epe", "ene"):
            expected = np.append(ore_profile(client, name), np.zeros(50))
            assert np.abs(profile[name][c] - expected[dates]).max() < 0.01 * expected.max()


def test_two_swaps_match_ore():
    np.testing.assert_allclose(hs.price(**ORE)["value"], [-31671.92, 49322.63], atol=1e-6 * 1e7)
    summary, profile = exposure_of(**AS_ORE, steps=50, horizon=10, paths=400_000)
    np.testing.assert_allclose([c["value"] for c in summary["cva_by_client"].values()], [30202, 32924], rtol=0.01)
    for c, client in enumerate("AB"):
        for name in ("epe", "ene"):
            expected = ore_profile(client, name)
            assert np.abs(profile[name][c, : len(expected)] - expected).max() < 0.01 * expected.max()


def test_merged_histograms_give_the_quantile_of_all_the_paths(small):
    process = process_of(**small, steps=6, paths=9000)
    merged = process.exposure(range(2000)) + process.exposure(range(2000, 9000))
    pfe = merged.table(["A", "B", "Idle"], process.job.times)["pfe"].to_numpy().reshape(3, -1)
    exact = np.array([np.quantile(scene.mtm.clamp_min(0), 0.95, axis=1) for scene in scenes(process, 9000)]).T
    np.testing.assert_allclose(pfe[:2], exact, rtol=3e-3, atol=1e-2)
    assert not pfe[2].any()
    whole = process.exposure(range(9000))
    np.testing.assert_allclose(merged.losses, whole.losses, rtol=1e-6)


FLAT = """\
reference_currency: EUR
currencies:
  EUR: {rate: {initial: -0.01, reversion: 0, mean: 0.05, vol: 0}}
clients:
  A: {intensity: {initial: 0.04, reversion: 0, mean: 0.3, vol: 0}, recovery: 0.25}
"""


@pytest.mark.parametrize("labels", ["defaults", "intensity"])
def test_with_no_volatility_the_cva_is_a_sum_by_hand(tmp_path, labels):
    files = write_case(tmp_path, FLAT, f"{HEADER}\nT,swap,A,EUR,1000,receive,0,2,1,0.02")
    summary, _ = exposure_of(**files, steps=2, paths=5, labels=labels, default_time="next_date")
    net = 1000 * (0.02 - np.expm1(-0.01))  # received on each date
    remaining = net * np.array([np.exp(0.01) + np.exp(0.02)] * 2 + [np.exp(0.02)])  # discounted to today
    alive = np.exp(-0.04 * np.arange(3))
    expected = remaining[1:] @ -np.diff(alive) if labels == "defaults" else remaining[:2] @ alive[:2] * 0.04
    assert summary["cva"]["value"] == pytest.approx(0.75 * expected, rel=1e-6)


def test_a_correlation_of_one_makes_two_factors_the_same(tmp_path):
    market = SMALL_MARKET.replace("0.1, mean: 0.03, vol: 0.015", "0.2, mean: 0.03, vol: 0.01").partition(
        "correlations"
    )[0]
    process = process_of(
        **write_case(tmp_path, market + "correlations: [[rate.EUR, rate.USD, 1]]", SMALL_BOOK), steps=4
    )
    rates = list(scenes(process, 1000))[-1].state.rates
    assert rates.std() > 0.01
    torch.testing.assert_close(rates[0], rates[1], atol=1e-7, rtol=0)


def collateralised(folder, terms, book=SMALL_BOOK, **settings):
    market = SMALL_MARKET + f"netting_sets:\n  A: {{client: A, {terms}}}\n  B: {{client: B, {terms}}}\n"
    return exposure_of(**write_case(folder, market, book), **{"steps": 8, "paths": 4000} | settings)


def test_full_collateral_at_once_leaves_no_cva(tmp_path):
    summary, profile = collateralised(tmp_path, "threshold: 0, margin_period: 0")
    assert summary["cva"]["value"] == 0
    assert not profile["epe"].any() and profile["mean_mtm"].any()


def test_an_infinite_threshold_is_no_collateral(tmp_path, small):
    plain = exposure_of(**small, steps=8, paths=4000)[0]["cva"]["value"]
    assert collateralised(tmp_path, "threshold: .inf, margin_period: 10D")[0]["cva"]["value"] == pytest.approx(
        plain, 1e-6
    )


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    daily = process_of(**write_case(tmp_path_factory.mktemp("daily"), SMALL_MARKET, SMALL_BOOK), steps=365, horizon=1)
    return [(scene.mtm.numpy(), scene.state.log_discount.exp().numpy()) for scene in scenes(daily, 20_000)]


@pytest.mark.parametrize(("days", "steps"), [(10, 5), (100, 5), (73, 5), pytest.param(10, 365, marks=pytest.mark.slow)])
def test_a_margin_period_matches_a_daily_simulation(tmp_path, walk, days, steps):
    """Shorter than a step, longer, and whole steps. The daily run has no collateral: the test applies the terms."""
    terms = f"threshold: 2000, own_threshold: 5000, independent_amount: 300, margin_period: {days}D"
    paths = 200_000 if steps == 5 else 20_000
    _, profile = collateralised(tmp_path, terms, steps=steps, horizon=1, paths=paths)
    for day in range(0, 366, 73):
        (mtm, discount), called = walk[day], walk[max(day - days, 0)][0]
        held = np.maximum(called - 2000, 0) - np.maximum(-called - 5000, 0) + 300
        exposure = np.maximum(mtm - held, 0) * discount
        tolerance = 3.5 * exposure.std(1) * np.sqrt(1 / 20_000 + 1 / paths) + 0.1
        assert (np.abs(profile["epe"][:2, day * steps // 365] - exposure.mean(1)) < tolerance).all()


def test_a_margin_period_on_uneven_dates_matches_the_daily_simulation(tmp_path, walk):
    """Some steps hold no call, and one holds three."""
    days = [0, 10, 25, 150, 160, 175, 200, 365]
    dates = [f"{day}D" for day in days[1:]]
    _, profile = collateralised(
        tmp_path, "threshold: 0, margin_period: 40D", steps=100, pricing_dates=dates, paths=100_000
    )
    for date, day in enumerate(days):
        exposure = np.maximum(walk[day][0] - walk[max(day - 40, 0)][0], 0) * walk[day][1]
        assert_mean(exposure, profile["epe"][:2, date], errors=4, slack=0.1)


def test_a_clients_netting_sets_do_not_offset(tmp_path):
    def cva(*rows):
        return exposure_of(
            **write_case(tmp_path, SMALL_MARKET, "\n".join([f"{HEADER},netting_set", *rows])),
            steps=4,
            paths=500,
        )[0]["cva"]["value"]

    pay, receive = "1,swap,A,EUR,1e6,pay,0,4,1,par,X", "2,swap,A,EUR,1e6,receive,0,4,1,par,"
    assert cva(pay, receive + "X") == 0
    assert cva(pay, receive + "Y") == pytest.approx(cva(pay) + cva(receive), 1e-6)


def test_the_order_of_the_files_changes_nothing(tmp_path):
    inputs = load_inputs(InputSettings(case="hard"))
    market, (header, *rows) = (
        yaml.safe_load(inputs.sources["market"].content),
        inputs.sources["book"].text().splitlines(),
    )
    generator = random.Random(0)
    for section in ("currencies", "clients"):
        market[section] = dict(generator.sample(list(market[section].items()), len(market[section])))
    market["correlations"] = [[b, a, value] for a, b, value in reversed(market["correlations"])]
    files = write_case(
        tmp_path,
        yaml.safe_dump(market, sort_keys=False),
        "\n".join([header, *generator.sample(rows, len(rows))]),
    )
    first, second = (exposure_of(**given, steps=10, paths=300)[1] for given in ({"case": "hard"}, files))
    for name in ("mean_mtm", "epe"):
        np.testing.assert_allclose(first[name], second[name], rtol=1e-5, atol=0.1)
