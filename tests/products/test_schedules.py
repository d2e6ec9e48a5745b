"""Calendars and schedules against QuantLib's."""

import random

import numpy as np
import pytest
import QuantLib as ql

import hiersim_dist as hs
from hiersim_dist.commands.load import load_inputs
from hiersim_dist.inputs.calendars import business_days
from hiersim_dist.products.schedule import periods
from hiersim_dist.settings import InputSettings
from tests.pricing.test_pricing import BASES, TODAY, as_ql, market_text
from tests.support import HEADER, assert_mean, process_of, scenes, write_case

US = ql.UnitedStates
CALENDARS = {
    **{"TARGET": ql.TARGET(), "US": US(US.Settlement), "FED": US(US.FederalReserve), "SOFR": US(US.SOFR)},
    **{"UK": ql.UnitedKingdom(), "JP": ql.Japan(), "CH": ql.Switzerland(), "CA": ql.Canada(), "AU": ql.Australia()},
    **{"SE": ql.Sweden(), "NO": ql.Norway(), "DK": ql.Denmark(), "NZ": ql.NewZealand(), "weekends": ql.WeekendsOnly()},
}
EXPLAINED = {"US": ["2021-06-18"], "AU": ["2026-04-27", "2027-04-26"]}  # docs/book.md says why
CONVENTIONS = {
    **{"modified following": ql.ModifiedFollowing, "following": ql.Following, "preceding": ql.Preceding},
    **{"modified preceding": ql.ModifiedPreceding, "unadjusted": ql.Unadjusted},
}


@pytest.mark.parametrize("name", CALENDARS)
def test_calendars_match_quantlib(name):
    days = np.arange("2020-01-01", "2057-01-01", dtype="datetime64[D]")
    expected = [CALENDARS[name].isBusinessDay(as_ql(day)) for day in days.tolist()]
    assert list(map(str, days[np.is_busday(days, busdaycal=business_days(name)) != expected])) == EXPLAINED.get(
        name, []
    )


def on_roll(month, roll):
    """`month` counts from January 2020."""
    first = ql.Date(1, 1, 2020) + ql.Period(month, ql.Months)
    if roll == "IMM":
        return ql.Date.nthWeekday(3, ql.Wednesday, first.month(), first.year())
    return min(first + ((31 if roll == "EOM" else roll) - 1), ql.Date.endOfMonth(first))


def quantlibs_dates(start, end, months, roll, stub, long_stub_end):
    """Before adjustment."""
    rule = ql.DateGeneration.Forward if "final" in stub else ql.DateGeneration.Backward
    ends = {"firstDate" if "initial" in stub else "nextToLastDate": long_stub_end} if "long" in stub else {}
    plain = {"calendar": ql.NullCalendar(), "convention": ql.Unadjusted, "terminalDateConvention": ql.Unadjusted}
    dates = list(
        ql.MakeSchedule(start, end, ql.Period(months, ql.Months), rule=rule, endOfMonth=roll == "EOM", **plain, **ends)
    )
    if roll == "IMM":  # QuantLib's ThirdWednesday rule does this to a forward schedule
        dates[1:-1] = [ql.Date.nthWeekday(3, ql.Wednesday, day.month(), day.year()) for day in dates[1:-1]]
    return [start, *dates[1:-1], end]


def random_leg(generator):
    roll, months = generator.choice(["EOM", "IMM", *generator.sample(range(1, 29), 2)]), generator.choice([1, 3, 6, 12])
    stub = generator.choice(["", "", "short initial", "long initial", "short final", "long final", "single"])
    first, count = generator.randrange(60, 110), generator.randrange(3, 25)
    regular = [on_roll(first + k * months, roll) for k in range(count + 1)]
    inside = generator.randrange(8, 20) + 30 * generator.randrange(months)
    start, end = regular[0] + inside * ("initial" in stub), regular[-1] - inside * ("final" in stub)
    dates = (
        [start, end]
        if stub == "single"
        else quantlibs_dates(start, end, months, roll, stub, regular[2 if "initial" in stub else -3])
    )
    name, convention = generator.choice(sorted(set(CALENDARS) - {"AU"})), generator.choice(list(CONVENTIONS))
    schedule = [CALENDARS[name].adjust(day, CONVENTIONS[convention]) for day in dates]
    # The roll is left out only where the documented order of rules cannot meet another one first.
    is_plain = isinstance(roll, int) or (
        convention == "unadjusted" and start.dayOfMonth() != end.dayOfMonth() and not stub
    )
    row = {"start": start.ISO(), "maturity": (schedule[-1] if not stub and generator.random() < 0.5 else end).ISO()}
    row |= {"frequency": "once" if stub == "single" else f"{months}M", "stub": stub.replace("single", "")}
    row |= {"roll": "" if is_plain and generator.random() < 0.6 else roll, "calendar": name, "bdc": convention}
    return row | {"payment_lag": generator.choice([0, 0, 2, 5]), "day_count": generator.choice(list(BASES))}, schedule


def test_random_legs_over_every_roll_stub_and_convention_match_quantlib(tmp_path):
    generator = random.Random(0)
    legs = [random_leg(generator) for _ in range(500)]
    lines = [",".join(["id,type,client,currency,notional,direction,fixed_rate", *legs[0][0]])]
    lines += [",".join([f"{i},swap,A,EUR,1,pay,0.02", *map(str, row.values())]) for i, (row, _) in enumerate(legs)]
    inputs = load_inputs(InputSettings(**write_case(tmp_path, market_text(), "\n".join(lines))))
    ours, today = periods(inputs.book.products[0].first.schedule, inputs.market.today), as_ql(TODAY)
    for i, (row, dates) in enumerate(legs):
        calendar, lag = CALENDARS[row["calendar"]], row["payment_lag"]
        paid = [calendar.advance(day, lag, ql.Days) if lag else day for day in dates[1:]]
        expected = [
            (a - today, b - today, c - today, BASES[row["day_count"]].yearFraction(a, b))
            for a, b, c in zip(dates, dates[1:], paid)
            if c >= today and a < b
        ]
        own = ours.take((ours.leg == i) & (ours.payment >= 0))
        found = list(zip(365 * own.start, 365 * own.end, 365 * own.payment, own.accrual))
        np.testing.assert_allclose(found, expected, atol=1e-9, err_msg=str(row))
    assert len({(str(row["roll"]).isdigit() or row["roll"], row["stub"], row["bdc"]) for row, _ in legs}) > 85


@pytest.mark.parametrize(
    ("stub", "ends"),
    [("", [0.5, 1.5, 2.5]), ("long initial", [1.5, 2.5]), ("short final", [1, 2, 2.5]), ("long final", [1, 2.5])],
)
def test_stubs_of_a_trade_given_in_years(tmp_path, stub, ends):
    files = write_case(tmp_path, market_text(), f"{HEADER},stub\nT,swap,A,EUR,1,pay,0,2.5,1,0.02,{stub}")
    assert periods(load_inputs(InputSettings(**files)).book.products[0].first.schedule, 0).end.tolist() == ends


def test_a_roll_that_meets_neither_end_is_refused(tmp_path):
    files = write_case(tmp_path, market_text(), f"{HEADER},roll\nT,swap,A,EUR,1,pay,2027-01-05,2030-03-20,6M,0.02,12")
    with pytest.raises(hs.InputError, match="line 2.*roll: '12' falls on neither"):
        hs.price(**files)


def test_a_coupon_that_has_ended_but_is_unpaid_needs_its_own_fixing(tmp_path):
    book = f"{HEADER},payment_lag,last_fixing,previous_fixing\nT,swap,A,EUR,365,pay,2026-06-17,2027-06-17,6M,0,5,0.02,"
    with pytest.raises(hs.InputError, match="previous_fixing: is needed for the coupon set 184 days ago"):
        hs.price(**write_case(tmp_path, market_text(), book))
    (value,) = hs.price(**write_case(tmp_path, market_text(), book + "0.03"))["value"].to_pylist()
    assert value == pytest.approx(0.03 * 183 * np.exp(-0.02 * 4 / 365) + 0.02 * 182 * np.exp(-0.02 * 186 / 365))


def test_a_delayed_coupons_value_holds_the_models_convexity(tmp_path):
    """Its payoff is simulated. The vol and the lag are large, so that the convexity is many standard errors."""
    book = f"{HEADER},payment_lag\nT,swap,A,EUR,1,pay,8,10,2,0,30"
    files = write_case(tmp_path, market_text(vol=0.04), book)
    (value,), process = hs.price(**files)["value"].to_pylist(), process_of(**files, steps=5, horizon=10)
    euro, walk = process.job.case.market.currencies[0], list(scenes(process, 400_000))

    def payoff(lag):
        (end_level, tenor), (level, duration), x = (
            euro.bond(8, 10),
            euro.bond(8, 10 + lag),
            walk[4].state.rates[0].double().numpy(),
        )
        return np.expm1(tenor * x - end_level) * np.exp(level - duration * x + walk[4].state.log_discount.numpy())

    prompt = np.exp(euro.curve.log_discount(8)) - np.exp(euro.curve.log_discount(10))
    assert_mean(payoff(30 / 365) - payoff(0), value - prompt)
    for scene in walk[1:]:
        assert_mean(scene.mtm * scene.state.log_discount.exp(), value)
    np.testing.assert_allclose(
        walk[4].mtm[0] * walk[4].state.log_discount.exp(), payoff(30 / 365), rtol=1e-3, atol=1e-5
    )


def test_an_option_on_a_cross_matches_its_simulated_payoff(tmp_path):
    market = market_text(usd_vol=0.02, correlations="[[fx.USD, fx.GBP, 0.5], [rate.USD, fx.GBP, 0.3]]").replace(
        "correlations",
        "  GBP: {curve: 0.03, rate: {reversion: 0.1, vol: 0.02}, fx: {spot: 1.15, vol: 0.1}}\ncorrelations",
    )
    files = write_case(tmp_path, market, f"{HEADER},strike,option,pair\nC,fx_option,A,GBP,1,buy,,3,,,1.3,call,GBPUSD")
    (value,) = hs.price(**files)["value"].to_pylist()
    for scene in scenes(process_of(**files, steps=3, horizon=3), 300_000):
        assert_mean(scene.mtm * scene.state.log_discount.exp(), value, slack=1e-6)
    pound, dollar = scene.state.gaussian[4:].exp()
    assert_mean((pound - 1.3 * dollar).clamp_min(0) * scene.state.log_discount.exp(), value)
