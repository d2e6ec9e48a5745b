"""Files as desks export them. The right values are from QuantLib's schedules and curves, or from closed forms."""

import shutil

import pytest

import hiersim_dist as hs
from tests.support import DATA, exposure_of


def files(name):
    return {"market": DATA / "faults" / name / "market.yaml", "book": DATA / "faults" / name / "book.csv"}


def edited(name, folder, role, *changes):
    shutil.copytree(DATA / "faults" / name, folder / name)
    given = {key: folder / name / path.name for key, path in files(name).items()}
    for old, new in changes:
        assert old in given[role].read_text()
        given[role].write_text(given[role].read_text().replace(old, new))
    return given


def assert_values(given, expected, **settings):
    """The expected values are rounded to a euro, which is far within 1e-6 of any notional."""
    table = hs.price(**given, **settings)
    found = dict(zip(table["id"].to_pylist(), table["value"].to_pylist()))
    assert {trade: found[trade] for trade in expected} == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("near-miss-headers", {}, {"spread": 16_160_163, "day-count": 2_623_090}),
        ("percent-in-header", {}, {"jpy": 5_743_146, "spread": 5_143_914}),
        ("curve-table-percent", {}, {"f": -17_373}),
        ("curve-table-percent", {"rate_unit": "percent"}, {"f": -17_373}),
        (
            "ignored-columns",
            {},
            {"cancelled": 0, "current-notional": 1_178_166, "short-final": -7_920_199, "long-first": -7_441_463}
            | {"unadjusted": 543_789, "index": 919_433},
        ),
        (
            "roll-day-from-maturity",
            {},
            {"adjusted-near-roll": 1_273_219, "adjusted-mid-period": 544_236, "end-of-month": -219_169}
            | {"31st-plus-tenor": -350_073, "imm": -13_740},
        ),
        ("fixing-today-dropped", {"due_flows": "exclude"}, {"starts-today": 298_071, "resets-today": 88_137}),
        ("calendars", {}, {"nok": -466_219, "dkk": -466_219}),
        ("frequency-per-year", {"frequency_unit": "per_year"}, {"two": 104_441, "four": 59_170, "twelve": 29_105}),
        ("fx-spot-lag", {}, {"spot-deal": -1_884, "one-year": -69_797}),
        ("end-and-expiry-columns", {}, {"swap": -4_301_600, "option": 196_796}),
        ("single-payment-refused", {}, dict.fromkeys(["once", "term", "1T"], -382_277)),
        ("overnight-pillar-refused", {}, {"s": -1_802_661}),
    ],
)
def test_values(name, settings, expected):
    assert_values(files(name), expected, **settings)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("fx-strike-inverted", r"(?s)line 2.*1.18 is far.*0.8446\d+ EUR per USD.*1.18399 USD per EUR.*line 3.*176"),
        ("option-barrier-ignored", "line 2: the column 'Barrier'"),
        ("free-text-schedules", "(?s)line 2: the column 'Amortisation'.*line 3: the column 'Rate Step'"),
        ("seasoned-ois", "line 2.*overnight coupon .* needs its daily fixings"),
        ("frequency-per-year", "(?s)line 3.*'4' could be years or payments a year.*line 4.*'12'"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(hs.InputError, match=message):
        hs.price(**files(name))


def test_a_pair_settles_the_quote(tmp_path):
    given = edited("fx-strike-inverted", tmp_path, "book", ("1.18,", "1.18,EURUSD"), ("176,", "176,eur/jpy"))
    assert_values(given, {"EURUSD": -27_955, "EURJPY": -8_126, "USDJPY": -7_354})


@pytest.mark.parametrize("change", [("149,USD/JPY", "149,"), ("1.18,", "0.845,EURUSD")])
def test_a_strike_that_fits_another_quote_than_its_own_is_refused(tmp_path, change):
    given = edited("fx-strike-inverted", tmp_path, "book", change)
    with pytest.raises(hs.InputError, match=f"strike: {change[1].partition(',')[0]} is far from the forward"):
        hs.price(**given)


def test_a_payment_lag_at_zero_vol(tmp_path):
    assert_values(edited("ignored-columns", tmp_path, "market", ("vol: 0.009", "vol: 0")), {"pay-lag": 7_251_043})


def test_a_spot_that_settles_in_two_days(tmp_path):
    given = edited("fx-spot-lag", tmp_path, "market", ("spot: 0.86", "spot: 0.86, spot_days: 2"))
    assert_values(given, {"spot-deal": 0, "one-year": -67_987})


def test_a_bare_two_in_a_dated_book_is_years_with_a_warning(tmp_path):
    given = edited("frequency-per-year", tmp_path, "book", (",4,4,", ",3M,3M,"), (",12,12,", ",1M,1M,"))
    with pytest.warns(hs.HiersimWarning, match="'2' is read as years"):
        assert_values(given, {"two": 374_776, "four": 59_170})


def test_thresholds_and_agreements_under_a_desks_headers():
    given = files("csa-table-ignored-columns")
    # The expected values are simulated too, less precisely than Sobol points would.
    settings = {"steps": 12, "paths": 200_000, "default_time": "next_date", "sequence": "random"}
    clients = exposure_of(**given, ignore_columns=["MTA"], **settings)[0]["cva_by_client"]
    for name, expected in [("A", 418_915), ("B", 207_416)]:
        assert abs(clients[name]["value"] - expected) < 3.5 * clients[name]["stderr"]


def test_collateral_follows_a_set_whose_fixed_legs_cancel(tmp_path):
    nudged = edited("cancelling-fixed-legs", tmp_path, "book", ("receive,0,10,1,0.03", "receive,0,10,1,0.030000001"))
    exact, near = (
        exposure_of(**given, steps=37, default_time="next_date")[0]["cva"]["value"]
        for given in (files("cancelling-fixed-legs"), nudged)
    )
    assert exact == pytest.approx(near, rel=1e-3) and exact == pytest.approx(720, rel=0.05)
