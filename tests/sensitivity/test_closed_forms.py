"""Sensitivities against formulas, against ORE, and at the edges of what a quote may be."""

import csv

import numpy as np
import pytest
from scipy import integrate, stats

import hiersim_dist as hs
from tests.sensitivity.support import risk_of
from tests.support import DATA, HEADER, SMALL_MARKET, write_case

FORWARD = {
    "currencies.EUR.curve": 0.02,
    "currencies.USD.curve": 0.04,
    "currencies.USD.fx.spot": 0.9,
    "currencies.USD.fx.vol": 0.12,
    "currencies.EUR.rate.vol": 0.01,
    "currencies.EUR.rate.reversion": 0.1,
    "correlations.rate.EUR.fx.USD": 0.3,
    "clients.A.hazard": 0.03,
    "clients.A.recovery": 0.4,
}
FORWARD_MARKET = """\
reference_currency: EUR
currencies:
  EUR: {{curve: {0}, rate: {{vol: {4}, reversion: {5}}}}}
  USD: {{curve: {1}, rate: {{vol: 0, reversion: 0.1}}, fx: {{spot: {2}, vol: {3}}}}}
clients: {{A: {{hazard: {7}, recovery: {8}}}}}
correlations: [[rate.EUR, fx.USD, {6}]]
"""
FORWARD_BOOK = f"{HEADER},strike\nF,fx_forward,A,USD,1000000,buy,,3,,,0.86"


def forward_cva(home, foreign, spot, fx_vol, vol, reversion, correlation, hazard, recovery):
    """A default at t loses a call that expires then, on the forward for 3 years."""

    def variance_rate(time):
        bond = vol * -np.expm1(-reversion * (3 - time)) / reversion
        return fx_vol**2 + bond**2 + 2 * correlation * fx_vol * bond

    def loss(time):
        asset, cash = spot * np.exp(-3 * foreign), 0.86 * np.exp(-3 * home)
        deviation = np.sqrt(integrate.quad(variance_rate, 0, time)[0])
        d = np.log(asset / cash) / deviation + deviation / 2
        return (asset * stats.norm.cdf(d) - cash * stats.norm.cdf(d - deviation)) * hazard * np.exp(-hazard * time)

    return 1e6 * (1 - recovery) * integrate.quad(loss, 0, 3)[0]


def test_an_fx_forwards_are_its_formulas(tmp_path):
    levels = np.array(list(FORWARD.values()))
    found = risk_of(**write_case(tmp_path, FORWARD_MARKET.format(*levels), FORWARD_BOOK), steps=24, paths=32768)[0]
    for quote, step in zip(FORWARD, 1e-5 * np.eye(len(levels))):
        slope, (value, stderr) = (
            (forward_cva(*levels + step) - forward_cva(*levels - step)) / 2e-5,
            found["cva", "A", quote],
        )
        assert abs(value - slope) < max(3 * stderr, 1e-3 * abs(slope)), quote
        assert stderr < 0.03 * abs(slope) and found["cva", "", quote] == (value, stderr)


@pytest.mark.parametrize(("quote", "level", "side"), [(3, 0.0, 1), (6, 1.0, -1), (7, 0.0, 1), (8, 1.0, -1)])
def test_a_quote_at_its_bound_moves_one_way(tmp_path, quote, level, side):
    levels, name = np.array(list(FORWARD.values())), list(FORWARD)[quote]
    levels[quote], step = level, side * 1e-6 * np.eye(len(levels))[quote]
    files = write_case(tmp_path, FORWARD_MARKET.format(*levels), FORWARD_BOOK)
    value, stderr = risk_of(only=[name], **files, steps=12, paths=65536)[0]["cva", "", name]
    slope = (forward_cva(*levels + step) - forward_cva(*levels)) / (side * 1e-6)
    assert abs(value - slope) < max(3 * stderr, 0.01 * abs(slope)) and stderr < 0.1 * abs(slope)


def test_the_standard_errors_are_the_scatter_over_seeds(tmp_path):
    files, names = write_case(tmp_path, FORWARD_MARKET.format(*FORWARD.values()), FORWARD_BOOK), list(FORWARD)[2:4]
    runs = [risk_of(only=names, **files, steps=2, paths=2048, rerun_paths=500, seed=seed)[0] for seed in range(24)]
    levels = np.array(list(FORWARD.values()))
    for name in [*names, "clients.A.hazard"]:
        values, errors = np.array([run["cva", "", name] for run in runs]).T
        step = 1e-5 * (np.array(list(FORWARD)) == name)
        assert 0.6 < values.std(ddof=1) / errors.mean() < 1.5
        assert abs(values.mean() - (forward_cva(*levels + step) - forward_cva(*levels - step)) / 2e-5) < errors.mean()


def test_a_par_rate_stays_as_it_was_struck(tmp_path):
    market = FORWARD_MARKET.format(*FORWARD.values())
    found = []
    for rate in ("par", np.expm1(0.02)):
        book = f"{HEADER},option\nS,swap,A,EUR,1e6,pay,0,3,1,{rate},\nO,swaption,A,EUR,1e6,buy,1,3,1,{rate},payer"
        found.append(risk_of(**write_case(tmp_path, market, book), steps=3, paths=512, risks="curve")[0])
    assert found[0]["cva", "", "currencies.EUR.curve"] == pytest.approx(
        found[1]["cva", "", "currencies.EUR.curve"], rel=1e-3
    )


def test_names_are_as_typed_and_a_tables_cells_as_if_inline(tmp_path):
    market = (
        FORWARD_MARKET.format("eur.csv", *list(FORWARD.values())[1:])
        .replace("spot", "Spot")
        .replace("clients", "Clients")
    )
    files = write_case(tmp_path, market.replace("0.3]]", "0.3], [FX.usd, rate.EUR, 0.3]]"), FORWARD_BOOK)
    (tmp_path / "eur.csv").write_text("term,rate\n18M,2%\n5Y,2.1%\n10Y,2.2%\n")
    names = {key[2] for key in risk_of(**files, steps=2, paths=64)[0]}
    assert {"currencies.EUR.curve.5Y", "currencies.USD.fx.Spot", "Clients.A.hazard"} < names
    assert "currencies.EUR.curve.10Y" not in names
    assert [name for name in names if name.startswith("corr")] == ["correlations.rate.EUR.fx.USD"]


def test_a_quote_that_cannot_move_is_named(tmp_path):
    tied = "  - [rate.EUR, rate.USD, 1]\n  - [rate.EUR, fx.USD, -0.4]\n"
    market = SMALL_MARKET.replace("  - [rate.EUR, intensity.A, 0.3]\n", tied)
    with pytest.warns(hs.HiersimWarning, match="correlations.rate.*fx.USD has no sensitivity"):
        found = risk_of(**write_case(tmp_path, market, FORWARD_BOOK), steps=2, paths=64, risks="correlation")[0]
    assert {key[2] for key in found} == {"correlations.rate.EUR.rate.USD"}


def test_curve_and_credit_risk_are_ores():
    folder = DATA / "ore-swaps"
    files = {"market": folder / "market.yaml", "book": folder / "book.csv", "risks": ["curve", "credit"]}
    found = risk_of(**files, steps=50, paths=32768, due_flows="exclude", default_time="next_date")[0]
    with open(folder / "expected_risk.csv") as file:
        theirs = {(row["client"], row["quote"]): float(row["value"]) for row in csv.DictReader(file)}
    for client in "AB":
        curves = [key for key in theirs if key[0] == client and "curve" in key[1]]
        for keys in (curves, [(client, f"clients.{client}.hazard")]):
            gaps = [found.get(("cva", *key), [0.0])[0] - theirs[key] for key in keys]
            assert np.abs(gaps).max() < 0.02 * max(abs(theirs[key]) for key in keys)
