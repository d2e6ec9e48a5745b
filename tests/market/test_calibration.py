"""Fitted markets reprice their quotes through `price` and on the paths."""

import numpy as np
import pyarrow.parquet as pq
import pytest
import QuantLib as ql

import hiersim_dist as hs
from hiersim_dist.commands.load import load_inputs
from hiersim_dist.settings import CASES, InputSettings
from tests.products.quantlib_market import NOW, as_csv
from tests.support import assert_mean, process_of, scenes, write_case

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
IN_YEARS = """\
reference_currency: EUR
currencies:
  EUR:
    swaps: {6M: -0.4%, 1Y: -0.3%, 18M: -0.1%, 5Y: 1.4%, 10Y: 2.7%, 30Y: 2.5%}
    rate: {reversion: 0.03, swaptions: [[5Y, 5Y, 74bp], [1Y, 9Y, 61bp], [2Y, 1Y, 78bp]]}
  USD:
    curve: {1Y: 3.6%, 10Y: 3.85%}
    rate: {reversion: 0, swaptions: [[1Y, 9Y, 92bp], [5Y, 20Y, 88bp]]}
    fx: {spot: 0.86, implied_vols: {1Y: 7.5%, 2Y: 7.7%, 5Y: 8.4%}}
indices:
  EUR-EURIBOR-6M: {swaps: {1Y: 0%, 5Y: 1.7%, 12Y: 2.9%}}
  USD-SOFR: {swaps: {2Y: 3.5%, 7Y: 3.7%}}
clients: {A: {hazard: 0.02, recovery: 0.4}}
correlations: [[rate.EUR, rate.USD, 0.6], [rate.USD, fx.USD, 0.4], [rate.EUR, fx.USD, -0.3]]
"""
DATED = (CASES / "quoted" / "market.yaml").read_text().replace("Elm Property", "A")
FIXINGS = "date,index,rate\n2026-12-18,EUR-EURIBOR-6M,2.2%\n2026-12-18,GBP-SONIA,3.9%\n"
OVERNIGHT = {
    "EUR": ("TARGET", "ACT/360", "ESTER"),
    "USD": ("SOFR", "ACT/360", "SOFR"),
    "GBP": ("UK", "ACT/365F", "SONIA"),
}


def fitted(folder, market):
    folder.mkdir(exist_ok=True)
    (folder / "market.yaml").write_text(market)
    (folder / "fixings.csv").write_text(FIXINGS)
    return hs.calibrate(market=folder / "market.yaml").to_pylist()


def trade_of(fit, is_dated):
    """As docs/calibration.md describes it."""
    section, owner, *_, term = fit["quote"].split(".")
    row = {"id": fit["quote"], "netting_set": fit["quote"], "client": "A", "currency": owner[:3], "notional": 1}
    if fit["kind"] == "fx_option":
        return row | {
            "type": "fx_option",
            "direction": "buy",
            "option": "call",
            "maturity": term,
            "strike": fit["strike"],
        }
    row |= {
        "type": "swap",
        "direction": "pay",
        "start": fit["start"],
        "maturity": term if is_dated else fit["maturity"],
    }
    row |= {"frequency": "1Y", "fixed_rate": fit["strike"], "index": owner * (section == "indices")}
    if is_dated:
        calendar, day_count, index = OVERNIGHT[owner[:3]]
        row |= {
            "calendar": calendar,
            "day_count": "30/360" if row["index"] else day_count,
            "index": row["index"] or index,
        }
    option = {
        "type": "swaption",
        "direction": "buy",
        "option": "payer",
        "settlement": "cash",
        "exercise_date": fit["expiry"],
    }
    return row | (option if fit["kind"] == "swaption" else {})


@pytest.mark.parametrize("market", [IN_YEARS, DATED], ids=["in years", "dated"])
def test_price_gives_every_quote_back(tmp_path, market):
    fits = fitted(tmp_path, market)
    rows = [trade_of(fit, market is DATED) for fit in fits]
    annuities = [
        row
        | {
            "id": n,
            "type": "swap",
            "direction": "receive",
            "option": "",
            "exercise_date": "",
            "settlement": "",
            "fixed_rate": row["fixed_rate"] + 0.1,
        }
        if "fixed_rate" in row
        else row | {"id": n}
        for n, row in enumerate(rows)
    ]
    files = write_case(tmp_path, market, as_csv(rows + annuities))
    found, model = hs.price(**files)["value"].to_numpy().reshape(2, -1), load_inputs(InputSettings(**files)).market
    for fit, value, annuity in zip(fits, found[0], 10 * found[1]):
        assert fit["model"] == pytest.approx(fit["market"], abs=1e-9)
        if fit["kind"] == "swap":
            assert abs(value) < 1e-10, fit
        elif fit["kind"] == "swaption":
            time = fit["expiry"] if market is IN_YEARS else (fit["expiry"] - model.valuation_date).days / 365
            assert value == pytest.approx(annuity * fit["market"] * np.sqrt(time / 2 / np.pi), rel=1e-5), fit
        else:
            time = {"M": 1 / 12, "Y": 1}[fit["quote"][-1]] * int(fit["quote"].split(".")[-1][:-1])
            discount = float(np.exp(model.currencies[0].curve.log_discount(time)))
            black = ql.blackFormula(ql.Option.Call, fit["strike"], fit["strike"], fit["market"] * time**0.5, discount)
            assert value == pytest.approx(black, rel=1e-7), fit


def test_the_curve_is_quantlibs_bootstrap(tmp_path):
    fits = [fit for fit in fitted(tmp_path, DATED) if fit["quote"].startswith("currencies.EUR.swaps")]
    ql.Settings.instance().evaluationDate = NOW
    helpers = [ql.OISRateHelper(2, ql.Period(fit["quote"].split(".")[-1]), fit["market"], ql.Estr()) for fit in fits]
    theirs, times = ql.PiecewiseLogLinearDiscount(NOW, helpers, ql.Actual365Fixed()), np.linspace(0, 15, 31)
    files = write_case(tmp_path, DATED, as_csv([trade_of(fits[0], True)]))
    ours = load_inputs(InputSettings(**files)).market.currencies[0].curve.log_discount(times)
    np.testing.assert_allclose(np.exp(ours), list(map(theirs.discount, times)), atol=1e-9)


def test_the_simulations_discounted_payoffs_are_those_prices(tmp_path):
    """Its steps straddle the vols' changes."""
    fits = sorted((fit for fit in fitted(tmp_path, IN_YEARS) if fit["kind"] != "swap"), key=lambda fit: fit["quote"])
    files = write_case(tmp_path, IN_YEARS, as_csv([trade_of(fit, False) for fit in fits]))
    prices = hs.price(**files)["value"].to_numpy()
    for dates in ([1, 2, 5], [0.7, 5]):
        for scene, date in zip(
            list(scenes(process_of(**files, pricing_dates=dates, sequence="random"), 100_000))[1:], dates
        ):
            is_due = np.array([fit["expiry"] == date for fit in fits])
            assert_mean((scene.mtm * scene.state.log_discount.exp())[is_due], prices[is_due], errors=3)


@pytest.mark.parametrize("market", [IN_YEARS, DATED], ids=["in years", "dated"])
def test_the_fitted_file_stands_alone_and_prices_alike(tmp_path, market):
    rows = [trade_of(fit, market is DATED) for fit in fitted(tmp_path, market)]
    files = write_case(tmp_path, market, as_csv(rows))
    expected, fits = hs.price(**files)["value"], hs.calibrate(market=files["market"], out=tmp_path / "fitted")
    (tmp_path / "fixings.csv").unlink()
    text, page = ((tmp_path / "fitted" / name).read_text() for name in ("market.yaml", "report.html"))
    assert not any(word in text for word in ("swaps", "swaptions", "implied_vols"))
    assert pq.read_table(tmp_path / "fitted" / "fit.parquet")["quote"] == fits["quote"] and page.count("<img") == 2
    np.testing.assert_allclose(
        hs.price(market=tmp_path / "fitted" / "market.yaml", book=files["book"])["value"], expected, atol=1e-12
    )
    with pytest.raises(hs.InputError, match="is not empty"):
        hs.calibrate(market=files["market"], out=tmp_path / "fitted")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "[5Y, 5Y, 74bp]",
            "[5Y, 5Y, 30bp]",
            "line 5: .*5Y into 5Y swaption cannot be fitted after the 2Y into 1Y swaption: .*negative",
        ),
        ("[2Y, 1Y, 78bp]", "[1Y, 1Y, 78bp]", "1Y into 1Y swaption .* after the 1Y into 9Y .*same expiry"),
        (
            "2Y: 7.7%",
            "2Y: 4%",
            "line 9: .*implied_vols.2Y: the 2Y option cannot be fitted after the 1Y option: .*negative",
        ),
        ("30Y: 2.5%", "30Y: 40%", "line 4: .*the 30Y swap cannot be fitted after the 10Y swap"),
        ("92bp", "92", "line 8: .*write 92bp"),
        ("reversion: 0,", "reversion: 0, vol: 0.01,", "give vol or swaptions, not both"),
    ],
)
def test_a_quote_that_cannot_be_fitted_is_named_with_its_neighbour(tmp_path, old, new, message):
    with pytest.raises(hs.InputError, match=message):
        fitted(tmp_path, IN_YEARS.replace(old, new))


def test_the_fit_is_a_smooth_function_of_the_quotes(tmp_path):
    def slope(bump):
        found = []
        for quote in (0.014 + bump, 0.014 - bump):
            row = {
                "id": 1,
                "type": "payment",
                "client": "A",
                "currency": "EUR",
                "notional": 1,
                "direction": "pay",
                "maturity": 1,
            }
            files = write_case(tmp_path, IN_YEARS.replace("1.4%", f"{quote:.12f}"), as_csv([row]))
            euro, dollar = load_inputs(InputSettings(**files)).market.currencies
            found.append([*euro.vols.levels, *dollar.fx_vols.levels])
        return np.subtract(*found) / bump

    assert np.abs(slope(1e-4)).max() > 1e-3
    np.testing.assert_allclose(slope(1e-7), slope(1e-4), rtol=1e-3, atol=1e-7)
