"""Caps and swaptions today, against QuantLib's Hull-White engines and against their parities."""

import random

import numpy as np
import pytest
import QuantLib as ql

import hiersim_dist as hs
from tests.inputs.test_xml import DESK, TRADES, elements, floating, leg, portfolio, trade
from tests.pricing.test_pricing import TODAY, ql_curve
from tests.products.quantlib_market import NOW, BothMarkets, as_csv
from tests.support import HEADER, SMALL_MARKET, exposure_of, write_case

pytestmark = pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")
BASIS, NONE, U = ql.Actual365Fixed(), ql.NullCalendar(), ql.Unadjusted
MODELS = [(0.03, 0.01, 0.03), (0.2, 0.02, -0.005), (0.001, 0.007, 0.05)]  # reversion, vol, short rate
USUAL = {"client": "A", "currency": "EUR", "notional": 1, "direction": "buy"}


def both(model):
    reversion, vol, rate = model
    zeros = {1: rate, 5: rate + 0.002, 40: rate + 0.004}
    market = f"""{{valuation_date: {TODAY}, reference_currency: EUR, clients: {{A: {{hazard: 0.02, recovery: 0.4}}}},
    currencies: {{EUR: {{curve: {zeros}, rate: {{reversion: {reversion}, vol: {vol}}}}}}}}}"""
    curve = ql_curve(zeros)
    index = ql.IborIndex("plain", ql.Period(6, ql.Months), 0, ql.EURCurrency(), NONE, U, False, BASIS, curve)
    return market, curve, index, ql.HullWhite(curve, reversion, max(vol, 1e-9))


def values(folder, market, rows):
    book = as_csv([{"id": n} | USUAL | row for n, row in enumerate(rows)])
    return hs.price(**write_case(folder, market, book))["value"].to_numpy()


def random_terms(seed, rate, strikes=(-0.02, -0.005, 0, 0.003, 0.015)):
    """(a row, its strike, a schedule by its months)."""
    choice = random.Random(seed).choice
    start = NOW + ql.Period(choice([1, 7, 24, 60, 180]), ql.Months)
    end, strike = start + ql.Period(choice([1, 4, 10, 20]), ql.Years), rate + choice(strikes)

    def schedule(months):
        return ql.Schedule(start, end, ql.Period(months, ql.Months), NONE, U, U, ql.DateGeneration.Forward, False)

    return {"start": start.ISO(), "maturity": end.ISO(), "fixed_rate": strike}, strike, schedule


def swaption(seed, rate, index, is_bermudan, **options):
    (row, strike, schedule), pays = random_terms(seed, rate, **options), seed % 2
    kind, dates = ql.Swap.Payer if pays else ql.Swap.Receiver, list(schedule(12))[:-1]
    swap = ql.VanillaSwap(kind, 1, schedule(12), strike, BASIS, schedule(6), index, 0, BASIS)
    row |= {"type": "swaption", "frequency": "1Y", "float_frequency": "6M", "option": "payer" if pays else "receiver"}
    exercise = ql.BermudanExercise(dates) if is_bermudan else ql.EuropeanExercise(dates[0])
    return row | {"exercise": "bermudan" if is_bermudan else "european"}, ql.Swaption(swap, exercise)


@pytest.mark.parametrize("model", [*MODELS, (0.05, 0, 0.02)])
def test_caps_and_europeans_match_quantlibs_closed_forms(tmp_path, model):
    (market, curve, index, hull_white), rows, expected = both(model), [], []
    for seed in range(30):
        row, strike, schedule = random_terms(seed, model[2], (-0.2, -0.02, 0, 0.003, 0.015, 0.3))
        option = (ql.Cap if seed % 2 else ql.Floor)(ql.IborLeg([1], schedule(6), index, BASIS, U), [strike])
        option.setPricingEngine(ql.AnalyticCapFloorEngine(hull_white, curve))
        european = swaption(seed, model[2] + 0.025 * (model[2] < 0.021), index, False)
        european[1].setPricingEngine(ql.JamshidianSwaptionEngine(hull_white, curve))
        rows += [row | {"type": "cap" if seed % 2 else "floor", "frequency": "6M"}, european[0]]
        expected += [option.NPV(), european[1].NPV()]
    found = values(tmp_path, market, rows)
    print(f"largest gap {np.abs(found - expected).max():.1e}")
    np.testing.assert_allclose(found, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("model", MODELS[:2])
def test_bermudans_match_quantlibs_finite_differences(tmp_path, model):
    market, _, index, hull_white = both(model)
    rows, options = zip(*(swaption(seed, model[2], index, True, strikes=(-0.003, 0.002, 0.007)) for seed in range(6)))
    for option in options:
        option.setPricingEngine(ql.FdHullWhiteSwaptionEngine(hull_white, 1500, 601, 0, 1e-6))
    found, expected = values(tmp_path, market, rows), np.array([option.NPV() for option in options])
    print(f"largest gap {np.abs(found / expected - 1).max():.1e}")
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize(
    "rate",
    [
        {"index": "EUR-EURIBOR-6M", "spread": 0.002, "gearing": 1.5},
        {"index": "EUR-EURIBOR-3M", "in_arrears": "yes", "gearing": -1, "spread": 0.05},
        {"index": "EUR-ESTER", "lookback": 2, "lockout": 2, "payment_lag": 2},
        {"index": "EUR-ESTER", "averaged": "yes"},
    ],
)
@pytest.mark.parametrize("strike", [-0.3, 0.026, 0.4])
def test_parities_hold_on_every_kind_of_rate(tmp_path, rate, strike):
    dates = {"start": "2026-08-12", "maturity": "2033-08-12", "calendar": "TARGET", "day_count": "ACT/360"}
    dates |= {"frequency": "3M" if "3M" in rate["index"] else "6M"}
    swap, later = dates | rate | {"type": "swap", "direction": "pay", "fixed_rate": strike}, {"start": "2028-08-14"}
    option = swap | later | {"type": "swaption", "direction": "buy", "option": "payer", "notice_days": 5}
    rows = {kind: dates | rate | {"type": kind, "strike": strike} for kind in ("cap", "floor")}
    rows |= {
        "swap": swap,
        "capped": swap | {"cap": strike},
        "floored": swap | {"floor": strike},
        "forward": swap | later,
    }
    rows |= {"collar": dates | rate | {"type": "collar", "cap": strike, "floor": strike, "direction": "sell"}}
    rows |= {"payer": option, "receiver": option | {"option": "receiver"}, "sold": option | {"direction": "sell"}}
    rows |= {"cash": option | {"settlement": "cash"}, "bermudan": option | {"exercise": "bermudan"}}
    last = option | {"start": "2033-05-12"}
    rows |= {"last": last, "only": last | {"exercise": "bermudan"}}
    files = BothMarkets().write(tmp_path, [{"id": name} | USUAL | row for name, row in rows.items()], vols=(0.01, 0, 0))
    v = dict(zip(rows, hs.price(**files)["value"].to_pylist()))
    found = [v["cap"] - v["floor"], v["capped"], v["floored"], v["collar"], v["payer"] - v["receiver"], v["sold"]]
    expected = [v["swap"], -v["floor"], v["cap"], -v["swap"], v["forward"], -v["payer"]]
    np.testing.assert_allclose(found, expected, atol=1e-6 if "averaged" in rate else 1e-9)
    assert [v["only"], v["cash"]] == pytest.approx([v["last"], v["payer"]], abs=1e-14)
    assert v["payer"] <= v["bermudan"] + 1e-12 and min(v["cap"], v["floor"]) >= 0


def test_options_are_worth_the_same_in_a_table_and_in_xml(tmp_path):
    premium = elements(Premiums=elements(Premium=elements(Amount=9000, Currency="USD", PayDate="2027-01-05")))
    limits = elements(Caps=elements(Cap=0.03) + '<Cap startDate="2029-03-10">0.04</Cap>', Floors=elements(Floor=0.02))
    plain, bounded = (leg("EUR", "false", "6M", "A360", floating("EUR-EURIBOR-6M", more)) for more in ("", limits))
    trades = [
        trade("collar", "CapFloor", elements(LongShort="Short") + plain + limits + premium),
        trade("naked", "Swap", bounded.replace("<Caps>", "<NakedOption>true</NakedOption><Caps>")),
        trade("bounded", "Swap", bounded),
        TRADES["BERMUDAN"],
        TRADES["SWAPTION_CASH"]
        .replace("2029-11-13", "2029-11-15")
        .replace("<Style>", elements(NoticePeriod="2D") + "<Style>"),
    ]
    usual = {"client": "CP_CSA", "notional": 1e6, "calendar": "TARGET", "index": "EUR-EURIBOR-6M"}
    collar = {"type": "collar", "direction": "sell", "start": "2026-03-10", "maturity": "2031-03-10", "cap": 0.03}
    collar |= {"floor": 0.02, "cap_steps": "2029-03-10: 4%"}
    option = {"type": "swaption", "notional": 1e7, "frequency": "1Y", "day_count": "30/360"}
    rows = [
        collar | {"premium": 9000, "premium_currency": "USD", "premium_date": "2027-01-05"},
        collar,
        collar | {"type": "leg", "direction": "receive"},
        option
        | {"start": "2028-02-10", "maturity": "2033-02-10", "fixed_rate": 0.0275, "option": "payer"}
        | {"exercise": "bermudan", "notice_days": 2},
        option
        | {"start": "2029-11-15", "maturity": "2034-11-15", "fixed_rate": 0.028, "option": "receiver"}
        | {"exercise_date": "2029-11-13", "settlement": "cash"},
    ]
    (tmp_path / "book.xml").write_text(portfolio(*trades))
    (tmp_path / "book.csv").write_text(as_csv([{"id": n} | USUAL | usual | row for n, row in enumerate(rows)]))
    xml, table = (
        hs.price(market=DESK / "market.yaml", book=tmp_path / n)["value"].to_numpy() for n in ("book.xml", "book.csv")
    )
    np.testing.assert_allclose(xml, table, rtol=1e-9)
    assert xml[0] - xml[1] == pytest.approx(9000 * 0.86, rel=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": -1}, "exercise_date: has passed; book the swap"),
        ({"exercise": "american"}, "'american' is not one of european, bermudan"),
        ({"exercise": "european", "exercise_date": "1;2"}, "a European has one date"),
        ({"exercise_date": "2;1"}, "'1' is not after the date before it"),
        ({"exercise_date": 7}, "'7' is not before the maturity"),
        ({"option": "call"}, "'call' is not one of payer, receiver"),
        ({"cap": 0.05}, "not supported in a swaption's swap"),
        ({"type": "cap", "fixed_rate": "", "option": ""}, "cap: is empty"),
        ({"type": "cap", "strike": 0.04, "option": ""}, "differs from the trade's other strike"),
        ({"type": "swap", "direction": "pay", "cap": 0.01, "floor": 0.02}, "is below the floor"),
        ({"type": "swap", "direction": "pay", "exercise": "bermudan"}, "is not a term of the type swap"),
    ],
)
def test_what_is_refused(tmp_path, change, message):
    row = {"type": "swaption", "start": 1, "maturity": 5, "frequency": 1, "fixed_rate": 0.03, "option": "payer"}
    with pytest.raises(hs.InputError, match=f"line 2 .*{message}"):
        values(tmp_path, both(MODELS[0])[0], [row | change])


def test_a_notice_enters_no_floating_period_before_its_fixed_one(tmp_path):
    """With no vol, this holder waits out the dear first year, and then has the swap that starts after it."""
    swap = {"start": "2029-03-15", "maturity": "2033-03-15", "frequency": "1Y", "float_frequency": "1M"}
    swap |= {"calendar": "TARGET", "fixed_rate": 0.01}
    option = swap | {"type": "swaption", "option": "payer", "exercise": "bermudan", "notice_days": 30}
    option |= {"start": "2028-03-15", "fixed_rate": 0.06, "rate_steps": "1%"}
    found = values(tmp_path, both((0.03, 0, 0.03))[0], [option, swap | {"type": "swap", "direction": "pay"}])
    assert found[0] == pytest.approx(found[1], rel=1e-6)


def test_ores_notice_may_not_reach_back_over_a_periods_start(tmp_path):
    """ORE pays a part of such a coupon."""
    early = TRADES["BERMUDAN"].replace("<Style>", elements(NoticePeriod="2W") + "<Style>")
    (tmp_path / "book.xml").write_text(portfolio(early.replace("2029-02-08", "2029-02-22")))
    with pytest.raises(hs.InputError, match=r"BERMUDAN.*period from 2029-02-12, between the notice and the exercise"):
        hs.price(market=DESK / "market.yaml", book=tmp_path / "book.xml")


@pytest.mark.parametrize("more", ["NakedOption", "IsAveraged"])
def test_ores_options_on_an_inverse_rate_are_refused(tmp_path, more):
    terms = elements(Gearings=elements(Gearing=-1), Floors=elements(Floor=-0.02), **{more: "true"})
    inverse = trade("inverse", "Swap", leg("EUR", "false", "6M", "A360", floating("EUR-ESTER", terms)))
    (tmp_path / "book.xml").write_text(portfolio(inverse))
    with pytest.raises(hs.InputError, match=r"inverse.*negative <Gearing>"):
        hs.price(market=DESK / "market.yaml", book=tmp_path / "book.xml")


def test_caplets_on_the_same_dates_are_valued_as_each_is_alone(tmp_path):
    rows = [
        f"{kind}{strike},{kind},{client},EUR,1e6,buy,{start},3,0.5,,{strike}"
        for kind, client, start, strike in [
            ("cap", "A", 0.5, 0.02),
            ("floor", "B", 0.5, 0.035),
            ("cap", "B", 0.6, 0.03),
        ]
    ]

    def profile(rows):
        files = write_case(tmp_path, SMALL_MARKET, "\n".join([f"{HEADER},strike", *rows]))
        summary, columns = exposure_of(**files, steps=7, horizon=3, paths=512)
        return np.append(columns["epe"].sum(0), summary["cva"]["value"])

    assert profile(rows) == pytest.approx(sum(profile([row]) for row in rows), rel=1e-4)
