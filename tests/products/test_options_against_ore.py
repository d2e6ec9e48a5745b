"""Random options in ORE's XML, whose values must be those that ORE itself gives. It needs the bench extra."""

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


def leg(choice, index, start, years, pays, **data):
    """It is fixed, unless it is given an `Index`."""
    tenor = "1Y" if "Index" not in data else index[-2:] if index[-1] == "M" else choice(["3M", "1Y"])
    rules = {"StartDate": start.ISO(), "EndDate": (start + ql.Period(years, ql.Years)).ISO(), "Tenor": tenor}
    rules |= {"Calendar": "US" if index[:3] == "USD" else "TARGET", "Convention": "MF", "Rule": "Backward"}
    kind = "Floating" if "Index" in data else "Fixed"
    return elements(
        LegType=kind,
        Payer=str(pays).lower(),
        Currency=index[:3],
        Notionals=listed("Notional", choice([[1e6], [1e6], [1e6, 9e5, 7e5]])),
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
    theirs = {row["#TradeId"]: float(row["NPV(Base)"]) for row in ore_report(folder, "npv", vol=vol)}
    return [(row["value"] - theirs[row["id"]], theirs[row["id"]], trades[int(row["id"])]) for row in ours]


def test_swaptions_are_worth_what_ores_grid_gives(tmp_path):
    found = gaps(tmp_path, swaption, 150, 0.008)
    assert len(found) == 149  # one has a period that starts within its notice
    assert not [each for each in found if abs(each[0]) > 50]


@pytest.mark.parametrize(("make", "count"), [(bounded, 300), (fx_option, 60)])
def test_other_options_pay_what_ores_do_with_no_vol(tmp_path, make, count):
    found = gaps(tmp_path, make, count, 0)
    assert len(found) == count and sum(value != 0 for _, value, _ in found) > count / 2
    assert not [each for each in found if abs(each[0]) > (50 if "IsAveraged" in each[2] else 0.01)]
