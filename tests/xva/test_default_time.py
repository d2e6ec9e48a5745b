"""A default is valued when it happens, whatever the dates; and the dates themselves."""

import warnings

import numpy as np
import pytest
from scipy import integrate

import hiersim_dist as hs
from hiersim_dist.validation.estimates import estimate
from hiersim_dist.validation.samples import Request
from tests.support import DATA, HEADER, SMALL_BOOK, SMALL_MARKET, exposure_of, hiersim, learned, process_of, write_case


def fault(name):
    return {"market": DATA / "faults" / name / "market.yaml", "book": DATA / "faults" / name / "book.csv"}


def by_client(summary):
    return {name: entry["value"] for name, entry in summary["cva_by_client"].items()}


@pytest.mark.parametrize("size", [{}, {"paths": 2048, "steps": 20}], ids=["default", "quick"])
def test_short_trades_beside_a_long_one_keep_their_cva(size):
    summary, _ = exposure_of(**fault("grid-misses-short-trades"), **size)
    assert abs(summary["cva"]["value"] - 274_400) < 3 * summary["cva"]["stderr"]
    for name, expected in {} if size else {"Fwd3M": 42_477, "Fwd6M": 80_996, "Fwd1Y": 150_047}.items():
        assert by_client(summary)[name] == pytest.approx(expected, rel=0.03)


def test_a_margin_spike_counts_wherever_it_falls_and_a_coupon_keeps_its_variance():
    summary, profile = exposure_of(**fault("margin-spike-aliasing"), paths=65536)
    found = by_client(summary)
    assert [found["Early"], found["Late"]] == pytest.approx([11_800] * 2, rel=0.05)
    assert profile["epe"][list(found).index("FixNear"), 1] == pytest.approx(66_230, rel=0.02)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("grid-misses-short-trades", "miss 100% of the life of Fwd3M"), ("margin-spike-aliasing", "misweigh")],
)
def test_next_date_warns_of_what_its_dates_miss(name, cause):
    with pytest.warns(hs.HiersimWarning) as shown:
        _, profile = exposure_of(**fault(name), default_time="next_date", paths=64)
    assert any(cause in str(warning.message) for warning in shown)
    np.testing.assert_allclose(profile["epe"], exposure_of(**fault(name), paths=64)[1]["epe"], rtol=1e-5)
    with warnings.catch_warnings(action="error", category=hs.HiersimWarning):
        process_of(default_time="next_date", steps=50)


@pytest.mark.parametrize("dates", [[3], [0.4, 0.45, 2.2, 3]])
def test_with_no_volatility_the_cva_is_an_integral(tmp_path, dates):
    """Coupons are paid inside the steps, and the hazard rate jumps inside one."""
    market = """\
reference_currency: EUR
currencies: {EUR: {curve: 0.03, rate: {reversion: 0.1, vol: 0}}}
clients: {A: {hazard: {1.5: 0.1, 5: 0.3}, recovery: 0.25}}
"""
    files = write_case(tmp_path, market, f"{HEADER}\nT,swap,A,EUR,1000,receive,0,3,1,0.08")
    client = process_of(**files).job.case.market.clients[0]
    years = np.arange(1.0, 4)
    flows = 1000 * (0.08 - np.expm1(0.03)) * np.exp(-0.03 * years)  # each is lost by a default before it is paid
    expected = 0.75 * flows @ -np.expm1(client.survival.log_discount(years))
    assert exposure_of(**files, pricing_dates=dates)[0]["cva"]["value"] == pytest.approx(expected, rel=0.003)


def test_an_option_loses_its_value_today_until_it_expires(tmp_path):
    """Its discounted value is a martingale, so the CVA is that value times the chance of a default by then."""
    book = f"{HEADER},strike,option\nO,fx_option,Idle,USD,1e6,buy,,1.3,,,0.9,call\nT,swap,A,EUR,1,pay,0,4,1,par,,"
    files = write_case(tmp_path, SMALL_MARKET, book)
    chance = integrate.quad(lambda t: 0.02 * np.exp(-0.02 * t), 0, 1.3)[0]
    found = exposure_of(**files, steps=2, paths=200_000)[0]["cva_by_client"]["Idle"]
    assert abs(found["value"] - 0.6 * chance * hs.price(**files)["value"][0].as_py()) < 3.5 * found["stderr"]


@pytest.mark.parametrize(
    "terms",
    [
        None,
        "threshold: 3000, margin_period: 20D",
        pytest.param("threshold: 8000, margin_period: 0", marks=pytest.mark.slow),
    ],
)
def test_few_dates_agree_with_next_date_on_many(tmp_path, terms):
    sets = f"netting_sets:\n  A: {{client: A, {terms}}}\n  B: {{client: B, {terms}}}\n" if terms else ""
    files = write_case(tmp_path, SMALL_MARKET + sets, SMALL_BOOK)
    fine = exposure_of(**files, steps=730, default_time="next_date", paths=8192, seed=1)[0]["cva"]
    for steps in (3, 25):
        own = exposure_of(**files, steps=steps, paths=32768)[0]["cva"]
        assert abs(own["value"] - fine["value"]) < 0.01 * fine["value"] + 3 * np.hypot(own["stderr"], fine["stderr"])


def test_the_learned_cva_is_as_accurate_on_uneven_dates(small):
    errors = []
    for dates in (np.arange(1, 41) / 10, np.tile([0.02, 0.05, 0.23, 0.1], 10).cumsum()):
        process = process_of(**small, pricing_dates=dates, paths=8192)
        samples = process.validate(learned(process, down_to=20).get, Request("nested", 20, range(512), 512, 0))
        errors.append(estimate(samples["cva"])["error"])
    assert max(errors) < 0.03 and errors[1] < 2 * errors[0]


def test_dates_are_years_tenors_or_days(tmp_path):
    files = write_case(tmp_path, "valuation_date: 2026-12-18\n" + SMALL_MARKET, SMALL_BOOK)
    times = process_of(**files, pricing_dates=["73D", "6M", 1, "2028-12-17", "2.5"]).job.times
    np.testing.assert_allclose(times, [0, 0.2, 0.5, 1, 2, 2.5])
    auto = process_of(**files, pricing_dates="auto").job.times
    assert auto[1] == 7 / 365 and auto[-1] == 4 and np.diff(auto).max() < 0.32


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"pricing_dates": [1, "6M"]}, "6M is 0.5 years from today"),
        ({"pricing_dates": [0, 1]}, "after today"),
        ({"pricing_dates": []}, "between 1 and"),
        ({"pricing_dates": ["soon"]}, "pricing_dates: soon"),
        ({"pricing_dates": ["2030-01-01"]}, "needs valuation_date"),
        ({"pricing_dates": "auto", "steps": 100}, "leave out steps"),
        ({"pricing_dates": [1, 2], "horizon": 2}, "leave out steps"),
    ],
)
def test_bad_dates_are_refused(small, tmp_path, settings, cause):
    with pytest.raises(hs.InputError, match=cause):
        hs.exposure(**small, **settings, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_dates_override_a_presets_steps_but_not_typed_ones():
    assert "steps: 20" not in hiersim("run", "preset=quick", "pricing_dates=[1M,2]", "-c", "job").stdout
    typed = hiersim("run", "steps=100", "pricing_dates=auto")
    assert typed.returncode == 2 and "leave out steps" in typed.stderr
