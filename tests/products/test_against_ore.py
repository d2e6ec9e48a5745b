"""Random trades in ORE's XML, whose every flow must be the one that ORE itself reports. It needs the bench extra."""

import random
from collections import defaultdict

import pyarrow.parquet as pq
import pytest
import QuantLib as ql

import hiersim_dist as hs
from tests.inputs.test_xml import elements, portfolio
from tests.products.ore_reports import ore_report
from tests.products.quantlib_market import NOW, SPREADS, BothMarkets

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")]


def random_leg(choice, index):
    start = NOW + choice(range(-500, 400))
    start = choice([start, start, ql.Date.endOfMonth(start), ql.TARGET().endOfMonth(start)])
    end = start + ql.Period(choice(range(30, 70)), ql.Months) + choice([0, 0, 11])
    tenor, conventions = index[-2:] if index[-1:] == "M" else choice(["3M", "6M", "1Y"]), ["MF", "MF", "F", "P", "U"]
    rules = {"StartDate": start.ISO(), "EndDate": end.ISO(), "Tenor": tenor, "Calendar": choice(["TARGET", "US", "UK"])}
    rules |= {"Convention": choice(conventions), "Rule": choice(["Forward", "Backward"])}
    rules |= choice([{}, {"TermConvention": choice(conventions)}]) | choice([{}, {"EndOfMonth": "true"}])
    rules |= choice([{}, {}, {"FirstDate": (start + 200).ISO()}, {"LastDate": (end - 200).ISO()}])
    basis = choice(["A360", "A365", "30/360", "30E/360", "ACT/ACT"])
    leg = {
        "LegType": "Floating" if index else "Fixed",
        "Payer": choice(["true", "false"]),
        "Currency": index[:3] or "EUR",
    }
    leg |= {
        "DayCounter": basis,
        "PaymentConvention": choice(["F", "MF"]),
        "ScheduleData": elements(Rules=elements(**rules)),
    }
    made = elements(
        **{f"Notional{kind}Exchange": choice(["true", "false"]) for kind in ("Initial", "Final", "Amortizing")}
    )
    later = choice(["", elements(Notional=8e5), f'<Notional startDate="{(start + 500).ISO()}">500000</Notional>'])
    leg |= {"Notionals": elements(Notional=1e6) + later + choice(["", elements(Exchanges=made)])}
    leg |= choice([{}, {"PaymentLag": 2}, {"PaymentCalendar": "UK", "PaymentLag": "1D"}])
    if not later:
        kind, value = choice(
            [("FixedAmount", 3e4), ("RelativeToInitialNotional", 0.04), ("RelativeToPreviousNotional", 0.1)]
        )
        terms = elements(Type=kind, Value=value, StartDate=(start + 300).ISO(), Frequency=choice(["1Y", tenor]))
        leg |= choice([{}, {"Amortizations": elements(AmortizationData=terms)}])
    if not index:
        return leg | {"FixedLegData": elements(Rates=elements(Rate=0.02) + choice(["", elements(Rate=0.03)]))}
    data = {"Index": index, "Spreads": elements(Spread=0.002), "Gearings": elements(Gearing=choice([1, 2]))}
    data |= choice([{}, {"FixingDays": choice([0, 1, 2, 3])}])
    if index[-1] != "M":
        data |= (
            choice([{}, {"Lookback": "3D"}]) | choice([{}, {"RateCutoff": 3}]) | choice([{}, {"IsAveraged": "true"}])
        )
    return leg | {"FloatingLegData": elements(**data)}


def random_trade(number):
    choice = random.Random(number).choice
    day, kind = (NOW + choice(range(5, 500))), choice(["Swap"] * 8 + ["FxForward", "FxSwap"])
    if kind == "Swap":
        data = elements(LegData=elements(**random_leg(choice, choice(["", *SPREADS]))))
    elif kind == "FxForward":
        data = elements(ValueDate=day.ISO(), BoughtCurrency="USD", BoughtAmount=1e6, SoldCurrency="EUR", SoldAmount=9e5)
    else:
        data = elements(NearDate=day.ISO(), NearBoughtCurrency="USD", NearBoughtAmount=1e6, NearSoldCurrency="EUR")
        data += elements(NearSoldAmount=9e5, FarDate=(day + 99).ISO(), FarBoughtAmount=88e4, FarSoldAmount=1e6)
    envelope = elements(CounterParty="A", NettingSetId="A")
    return f'<Trade id="{number}">{elements(TradeType=kind, Envelope=envelope, **{f"{kind}Data": data})}</Trade>'


def test_every_flow_of_random_trades_is_ores(tmp_path):
    pytest.importorskip("ORE")
    market, trades, gaps = BothMarkets(), list(map(random_trade, range(400))), defaultdict(float)
    hs.price(**market.write(tmp_path, portfolio(*trades)), due_flows="exclude", flows=tmp_path / "flows.parquet")
    for row in pq.read_table(tmp_path / "flows.parquet").to_pylist():
        gaps[row["id"], row["currency"], str(row["pay_date"])] += row["amount"]
    for row in ore_report(tmp_path, "cashflow"):
        gaps[row["#TradeId"], row["Currency"], row["PayDate"]] -= float(row["Amount"])
    # ORE forecasts an average by a logarithm, and under a shift it scales a spread by the day counts' ratio.
    rough = [("IsAveraged" in trade or ("Lookback" in trade and "A360" not in trade)) for trade in trades]
    gaps = {key: gap for key, gap in gaps.items() if abs(gap) > 100 or not rough[int(key[0])]}
    wrong = {key[0]: (key, gap, trades[int(key[0])]) for key, gap in sorted(gaps.items())[::-1] if abs(gap) > 0.01}
    assert len(gaps) > 2000 and not wrong, "\n".join(map(str, wrong.values()))
