"""Random trades in ORE's XML, whose values must be those that ORE itself gives. It needs the bench extra."""

import random

import pytest
import QuantLib as ql

import hiersim_dist as hs
from tests.inputs.test_xml import elements, portfolio
from tests.products.ore_reports import ore_report
from tests.products.quantlib_market import CURVES, NOW, SPREADS, BothMarkets

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")]


def listed(item, values):
    return "".join(elements(**{item: value}) for value in values)


def leg(choice, index, start, years, pays, notionals=None, **data):
    """It is fixed, unless it is given an `Index`."""
    tenor = "1Y" if "Index" not in data else index[-2:] if index[-1] == "M" else choice(["3M", "1Y"])
    rules = {"StartDate": start.ISO(), "EndDate": (start + ql.Period(years, ql.Years)).ISO(), "Tenor": tenor}
    rules |= {"Calendar": "US" if index[:3] == "USD" else "TARGET", "Convention": "MF", "Rule": "Backward"}
    kind = "Floating" if "Index" in data else "Fixed"
    return elements(
        LegType=kind,
        Payer=str(pays).lower(),
        Currency=index[:3],
        Notionals=notionals or listed("Notional", choice([[1e6], [1e6], [1e6, 9e5, 7e5]])),
        DayCounter="A360" if "Index" in data else choice(["30/360", "A365"]),
        PaymentConvention="MF",
        **choice([{}, {}, {"PaymentLag": 2}]),
        ScheduleData=elements(Rules=elements(**rules)),
        **{f"{kind}LegData": elements(**data)},
    )


def floating(choice, index):
    data = {"Index": index, "Spreads": elements(Spread=choice([0, 0, 0.003]))}
    return data | choice([{}, {}, {"Gearings": elements(Gearing=choice([0.5, 1.2]))}])


def premiums(choice, currency):
    terms = elements(Amount=5000, Currency=choice([currency, "EUR"]), PayDate=(NOW + choice([-30, 2, 400])).ISO())
    return choice([{}, {"Premiums": elements(Premium=terms)}])


def strike(choice, index):
    return round(CURVES[index[:3]][1] + choice(range(-8, 14)) / 1000, 4)


def swaption(choice):
    index, start, years = choice(list(SPREADS)), NOW + choice(range(-400, 1500)), choice(range(3, 9))
    pays, style = choice([True, False]), choice(["European", "Bermudan"])
    early = choice([6, 6, 30, 150])
    dates = [day for k in range(years) if (day := start + ql.Period(k, ql.Years) - early) > NOW + 45]
    option = {"LongShort": choice(["Long", "Short"]), "OptionType": "Call", "Style": style}
    option |= {"Settlement": choice(["Cash", "Physical"]), "PayOffAtExpiry": "false"} | premiums(choice, index[:3])
    option |= choice([{}, {"NoticePeriod": choice(["5D", "2W", "30D"]), "NoticeCalendar": "TARGET"}])
    option["ExerciseDates"] = listed("ExerciseDate", (day.ISO() for day in dates[: 1 if style == "European" else None]))
    rates = listed("Rate", [strike(choice, index) for _ in range(choice([1, 1, 3]))])
    legs = (
        leg(choice, index, start, years, pays, Rates=rates),
        leg(choice, index, start, years, not pays, **floating(choice, index)),
    )
    return "Swaption", elements(OptionData=elements(**option)) + listed("LegData", legs)


def bounded(choice):
    index, start, years = choice(list(SPREADS)), NOW + choice(range(-400, 700)), choice(range(2, 7))
    low, steps = strike(choice, index), choice([[0], [0, 0.002, -0.001]])
    caps, floors = listed("Cap", (low + 0.004 + s for s in steps)), listed("Floor", (low + s for s in steps))
    bounds = choice([{"Caps": caps}, {"Floors": floors}, {"Caps": caps, "Floors": floors}])
    data, pays = floating(choice, index) | choice([{}, {}, {"IsAveraged": "true"}]), choice([True, False])
    if choice([True, False]):
        data |= bounds | choice([{}, {"NakedOption": "true"}])
        return "Swap", elements(LegData=leg(choice, index, start, years, pays, **data))
    own = leg(choice, index, start, years, pays, **data)
    return "CapFloor", elements(LongShort=choice(["Long", "Short"]), LegData=own, **bounds, **premiums(choice, "USD"))


def fx_option(choice):
    option = {"LongShort": choice(["Long", "Short"]), "OptionType": choice(["Call", "Put"]), "Style": "European"}
    option |= {"Settlement": choice(["Cash", "Physical"]), "PayOffAtExpiry": "false"} | premiums(choice, "USD")
    option["ExerciseDates"] = elements(ExerciseDate=(NOW + choice(range(5, 900))).ISO())
    amounts = [("USD", 1e6), ("EUR", choice([8e5, 1e6]))][:: choice([1, -1])]
    sides = {f"{s}{n}": v for s, own in zip(("Bought", "Sold"), amounts) for n, v in zip(("Currency", "Amount"), own)}
    return "FxOption", elements(OptionData=elements(**option), **sides)


def fra(choice):
    """Over its index's own period, which is what ORE forecasts."""
    days = [day for later in range(-3, 700) if ql.TARGET().isBusinessDay(day := NOW + later) and day.dayOfMonth() < 26]
    months, start = choice([3, 6]), choice(days)
    terms = {"StartDate": start.ISO(), "EndDate": (start + ql.Period(months, ql.Months)).ISO(), "Currency": "EUR"}
    terms |= {"Index": f"EUR-EURIBOR-{months}M", "LongShort": choice(["Long", "Short"])}
    return "ForwardRateAgreement", elements(**terms, Strike=0.02, Notional=1e6)


def resetting(choice):
    start, years, pays = NOW + choice(range(-500, 300)), choice([2, 3, 5]), choice([True, False])
    indices, legs = [choice(["EUR-EURIBOR-3M", "EUR-ESTER"]), "USD-SOFR"][:: choice([1, -1])], []
    reset = elements(ForeignCurrency=indices[0][:3], ForeignAmount=1e6, FXIndex="FX-ECB-EUR-USD")
    for index, own, more in zip(indices, (pays, not pays), ({}, {"FXReset": reset})):
        made = {f"Notional{end}Exchange": choice(["true", "true", "false"]) for end in ("Initial", "Final")}
        notionals = elements(Notional=1e6, **more, Exchanges=elements(**made))
        legs.append(leg(choice, index, start, years, own, notionals, **floating(choice, index)))
    return "Swap", listed("LegData", legs)


def gaps(folder, make, count, vol):
    """By trade that is not refused: (our value less ORE's, ORE's, the trade)."""
    pytest.importorskip("ORE")
    trades, envelope = [], elements(CounterParty="A", NettingSetId="A")
    for number in range(count):
        kind, data = make(random.Random(number).choice)
        parts = elements(TradeType=kind, Envelope=envelope, **{f"{kind}Data": data})
        trades.append(f'<Trade id="{number}">{parts}</Trade>')
    files = BothMarkets().write(folder, portfolio(*trades), vols=(vol, vol, 0))
    ours = hs.price(**files, due_flows="exclude", skip_unsupported=True).to_pylist()
    # With a spot lag, ORE's analytic engine takes an FX option's forward to so many days after its expiry.
    report = ore_report(folder, "npv", vol=vol, spot_days=0 if make is fx_option else 2)
    theirs = {row["#TradeId"]: float(row["NPV(Base)"]) for row in report}
    return [(row["value"] - theirs[row["id"]], theirs[row["id"]], trades[int(row["id"])]) for row in ours]


def test_swaptions_are_worth_what_ores_grid_gives(tmp_path):
    found = gaps(tmp_path, swaption, 150, 0.008)
    assert len(found) == 149  # one has a period that starts within its notice
    assert not [each for each in found if abs(each[0]) > 50]


@pytest.mark.parametrize(("make", "count"), [(bounded, 300), (fx_option, 60), (fra, 80), (resetting, 100)])
def test_other_trades_are_worth_what_ores_are_with_no_vol(tmp_path, make, count):
    found = gaps(tmp_path, make, count, 0)
    assert len(found) == count and sum(value != 0 for _, value, _ in found) > count / 2
    assert not [each for each in found if abs(each[0]) > (50 if "IsAveraged" in each[2] else 0.01)]
