"""Values today against QuantLib, and the cube against the trade-by-trade pricer."""

import datetime

import numpy as np
import pytest
import QuantLib as ql
import torch

import hiersim_dist as hs
from hiersim_dist.commands.load import load_inputs
from hiersim_dist.products.terms import is_outstanding
from hiersim_dist.settings import InputSettings
from tests.oracle import cube_error
from tests.support import (
    HEADER,
    SMALL_BOOK,
    SMALL_MARKET,
    assert_mean,
    process_of,
    scene_at,
    scenes,
    write_case,
)

TODAY = datetime.date(2026, 12, 18)
ZEROS = {1: 0.02, 2: 0.023, 5: 0.029, 10: 0.033, 40: 0.03}
CALENDARS = {
    "TARGET": ql.TARGET(),
    "": ql.NullCalendar(),
    "weekends": ql.WeekendsOnly(),
    "UK": ql.UnitedKingdom(),
}
BASES = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
}


def as_ql(day):
    return ql.Date(day.day, day.month, day.year)


def ql_curve(zeros):
    ql.Settings.instance().evaluationDate = as_ql(TODAY)
    dates = [as_ql(TODAY) + 365 * year for year in [0, *zeros]]
    factors = [1, *(np.exp(-year * rate) for year, rate in zeros.items())]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates, factors, ql.Actual365Fixed()))


def market_text(clients=("A",), vol=0.01, usd_vol=0.0, correlations="[]"):
    names = "".join(f"\n  {name}: {{hazard: 0.02, recovery: 0.4}}" for name in clients)
    return f"""\
valuation_date: {TODAY}
reference_currency: EUR
currencies:
  EUR: {{curve: {ZEROS}, rate: {{reversion: 0.03, vol: {vol}}}}}
  USD: {{curve: {{1: 0.045, 40: 0.04}}, rate: {{reversion: 0.1, vol: {usd_vol}}}, fx: {{spot: 0.9, vol: 0.12}}}}
correlations: {correlations}
clients:{names}
"""


def random_swaps():
    generator, day = np.random.default_rng(1), datetime.date
    edges = [
        (day(2024, 2, 29), day(2032, 2, 29)),  # leap days
        (day(2026, 1, 31), day(2031, 8, 31)),  # month ends
        (day(2025, 5, 30), day(2030, 11, 30)),
        (day(2027, 3, 15), day(2030, 3, 16)),  # a stub of one day
        (day(2027, 1, 16), day(2030, 1, 17)),  # a stub that the calendar closes
        (day(2024, 12, 18), day(2029, 12, 18)),  # a payment on the valuation date
        (day(2021, 12, 18), TODAY),  # the last one
        (TODAY, day(2036, 12, 18)),
        (day(2015, 1, 5), day(2020, 1, 5)),  # matured
    ]
    for number in range(200):
        start = TODAY + datetime.timedelta(int(generator.integers(-2000, 700)))
        dates = start, start + datetime.timedelta(int(generator.integers(40, 9000)))
        start, end = edges[number % len(edges)] if number < 72 else dates
        yield {
            "id": f"T{number}",
            "client": f"K{number}",
            "direction": generator.choice(["pay", "receive"]),
            "start": start,
            "maturity": end,
            "frequency": generator.choice(["3M", "6M", "1Y"]),
            "float_frequency": generator.choice(["1M", "3M", "6M"]),
            "day_count": generator.choice(list(BASES)),
            "float_day_count": generator.choice(["ACT/360", "ACT/365F"]),
            "calendar": generator.choice(list(CALENDARS)),
            "fixed_rate": round(generator.uniform(-0.005, 0.05), 6),
            "spread": generator.choice([0, 0.0025]),
            "stub": "short_initial",
            "last_fixing": round(generator.uniform(0, 0.04), 6),
        }


@pytest.fixture
def dated(tmp_path):
    swaps = list(random_swaps())
    rows = [",".join([*swaps[0], "type,currency,notional"])] + [
        ",".join([*map(str, s.values()), "swap,EUR,1"]) for s in swaps
    ]
    return swaps, write_case(tmp_path, market_text([swap["client"] for swap in swaps]), "\n".join(rows))


def ql_schedule(swap, frequency):
    rule = (ql.ModifiedFollowing, ql.ModifiedFollowing, ql.DateGeneration.Backward, False)
    return ql.Schedule(
        as_ql(swap["start"]),
        as_ql(swap["maturity"]),
        ql.Period(str(swap[frequency])),
        CALENDARS[swap["calendar"]],
        *rule,
    )


def ql_value(swap, curve, include_due):
    ql.IborCoupon.createAtParCoupons()
    ql.IndexManager.instance().clearHistories()
    basis, floating = BASES[swap["float_day_count"]], ql_schedule(swap, "float_frequency")
    index = ql.IborIndex(
        "X",
        ql.Period(str(swap["float_frequency"])),
        0,
        ql.EURCurrency(),
        ql.NullCalendar(),
        ql.Unadjusted,
        False,
        basis,
        curve,
    )
    for day in floating:
        is_paying_today = include_due and as_ql(TODAY) in list(floating)[1:]  # last_fixing is then that coupon's
        if day < as_ql(TODAY) + int(not is_paying_today):
            index.addFixing(day, swap["last_fixing"])
    side = ql.Swap.Payer if swap["direction"] == "pay" else ql.Swap.Receiver
    fixed = (ql_schedule(swap, "frequency"), swap["fixed_rate"], BASES[swap["day_count"]])
    trade = ql.VanillaSwap(side, 1.0, *fixed, floating, index, float(swap["spread"]), basis)
    return sum(
        sign * side * flow.amount() * curve.discount(flow.date())
        for sign, leg in [(-1, trade.fixedLeg()), (1, trade.floatingLeg())]
        for flow in leg
        if flow.date() >= as_ql(TODAY) + int(not include_due)
    )


@pytest.mark.parametrize("due_flows", ["include", "exclude"])
def test_dated_values_match_quantlib(dated, due_flows):
    swaps, files = dated
    curve = ql_curve(ZEROS)
    expected = [ql_value(swap, curve, due_flows == "include") for swap in swaps]
    np.testing.assert_allclose(hs.price(**files, due_flows=due_flows)["value"], expected, atol=1e-8, rtol=0)


def test_each_swaps_discounted_mean_is_its_forward_value(dated):
    """The value today of the flows still to come."""
    swaps, files = dated
    process, inputs = process_of(**files, steps=7, horizon=9), load_inputs(InputSettings(**files))
    flows = list(inputs.book.terms(inputs.market, include_due=True))
    for scene in scenes(process, 40_000):
        time, forward = process.job.times[scene.state.step], np.zeros(200)
        for f in flows:
            values = f.value(inputs.market, True)
            forward += np.bincount(f.trade, is_outstanding(f.payment, time, True) * values, 200)
        assert_mean(scene.mtm * scene.state.log_discount.exp(), forward, errors=4, slack=1e-6)


@pytest.mark.parametrize("due_flows", ["include", "exclude"])
def test_the_cube_matches_the_trade_by_trade_pricer(small, dated, tmp_path, due_flows):
    for files, steps, sets in [
        (write_case(tmp_path / "small", SMALL_MARKET, SMALL_BOOK), 20, None),
        (dated[1], 9, range(0, 200, 5)),
    ]:
        process = process_of(**files, steps=steps, due_flows=due_flows)
        book = load_inputs(InputSettings(**files)).book
        assert (
            cube_error(process, book, paths=200, steps=range(steps + 1) if sets is None else (0, 1, 4), sets=sets)
            < 2e-6
        )


def test_the_view_ahead_is_the_expected_next_value(small):
    process = process_of(**small, steps=16)
    before = scene_at(process, 100_000, 4, ahead=True)
    after = scene_at(process, 100_000, 5)
    surprise = after.mtm * (after.state.log_discount - before.state.log_discount).exp() - before.ahead
    assert_mean(surprise, 0)
    assert_mean(surprise * before.ahead.sign(), 0)


def test_par_swaps_are_worth_nothing():
    assert np.abs(hs.price()["value"].to_numpy()).max() < 1e-9


FX_BOOK = f"""{HEADER},strike,option
C,fx_option,C,USD,1,buy,,2029-12-17,,,0.85,call
P,fx_option,P,USD,1,sell,,2029-12-17,,,0.85,put
F,fx_forward,F,USD,1,buy,,2029-12-17,,,0.85,
"""


def test_fx_options_match_quantlib_under_deterministic_rates(tmp_path):
    values = hs.price(**write_case(tmp_path, market_text("CPF", vol=0), FX_BOOK))["value"].to_pylist()
    vol = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(as_ql(TODAY), ql.NullCalendar(), 0.12, ql.Actual365Fixed())
    )
    model = ql.GarmanKohlagenProcess(
        ql.QuoteHandle(ql.SimpleQuote(0.9)), ql_curve({1: 0.045, 40: 0.04}), ql_curve(ZEROS), vol
    )
    for value, kind in [(values[0], ql.Option.Call), (-values[1], ql.Option.Put)]:
        option = ql.VanillaOption(ql.PlainVanillaPayoff(kind, 0.85), ql.EuropeanExercise(ql.Date(17, 12, 2029)))
        option.setPricingEngine(ql.AnalyticEuropeanEngine(model))
        assert value == pytest.approx(option.NPV(), abs=1e-12)


def test_fx_options_match_monte_carlo_under_correlated_rates_and_keep_parity(tmp_path):
    pairs = "[[rate.EUR, fx.USD, 0.5], [rate.USD, fx.USD, -0.6], [rate.EUR, rate.USD, 0.2]]"
    files = write_case(tmp_path, market_text("CPF", vol=0.03, usd_vol=0.04, correlations=pairs), FX_BOOK)
    call, put, forward = hs.price(**files)["value"].to_pylist()
    assert call + put == pytest.approx(forward, abs=1e-12)
    for scene in scenes(process_of(**files, steps=3, horizon=3), 400_000):
        assert_mean(scene.mtm * scene.state.log_discount.exp(), [call, forward, put], slack=1e-6)
        torch.testing.assert_close(scene.mtm[0] + scene.mtm[2], scene.mtm[1], atol=3e-6, rtol=0)
    payoff = (scene.state.gaussian[3].exp() - 0.85).clamp_min(0)
    assert_mean(payoff * scene.state.log_discount.exp(), call)
