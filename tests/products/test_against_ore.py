"""Random trades in ORE's XML, whose every flow must be the one that ORE itself reports. It needs the bench extra."""

import csv
import random
import subprocess
import sys
from collections import defaultdict
from xml.etree import ElementTree

import numpy as np
import pyarrow.parquet as pq
import pytest
import QuantLib as ql

import hiersim_dist as hs
from benchmarks.ore_job import listing, node, parameters
from tests.inputs.test_xml import elements, portfolio
from tests.products.quantlib_market import CURVES, NOW, SPOT, SPREADS, BothMarkets, zeros

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::hiersim_dist.HiersimWarning")]


def ore_flows(folder, market):
    curves, quotes, yields = CURVES | {name: zeros(name) for name in SPREADS}, {"FX/RATE/USD/EUR": SPOT}, []
    for name, rates in curves.items():
        own = {f"DISCOUNT/RATE/{name[:3]}/{name}/{(NOW + 365 * y).ISO()}": np.exp(-y * r) for y, r in rates.items()}
        direct, quotes = node("Direct", listing("Quotes", "Quote", own), Type="Discount", Conventions="z"), quotes | own
        terms = {"CurveId": name, "CurveDescription": "", "Currency": name[:3], "DiscountCurve": ""}
        yields.append(node("YieldCurve", node("Segments", direct), **terms, YieldCurveDayCounter="A365F"))

    def block(tag, item, key, entries):
        return node(
            tag, *(node(item, v, attributes={key: k}) for k, v in entries.items()), attributes={"id": "default"}
        )

    pair = {"SourceCurrency": "EUR", "TargetCurrency": "USD", "PointsFactor": 1e4, "AdvanceCalendar": "TARGET,US"}
    engines = dict.fromkeys(("Swap", "ForwardRateAgreement"), "DiscountingSwapEngine")
    engines |= {"CrossCurrencySwap": "DiscountingCrossCurrencySwapEngine", "FxForward": "DiscountingFxForwardEngine"}
    model = {"Model": "DiscountedCashflows", "ModelParameters": "", "EngineParameters": ""}
    documents = {
        "conventionsFile": node(
            "Conventions",
            node("Zero", Id="z", TenorBased="false", DayCounter="A365F", Compounding="Continuous"),
            node("FX", Id="EUR-USD-FX", SpotDays=2, **pair, SpotRelative="true"),
        ),
        "curveConfigFile": node("CurveConfiguration", node("YieldCurves", *yields)),
        "marketConfigFile": node(
            "TodaysMarket",
            node("Configuration", attributes={"id": "default"}),
            block("DiscountingCurves", "DiscountingCurve", "currency", {c: f"Yield/{c}/{c}" for c in CURVES}),
            block("IndexForwardingCurves", "Index", "name", {i: f"Yield/{i[:3]}/{i}" for i in SPREADS}),
            block("FxSpots", "FxSpot", "pair", {"USDEUR": "FX/USD/EUR"}),
        ),
        "pricingEnginesFile": node(
            "PricingEngines", *(node("Product", attributes={"type": k}, Engine=e, **model) for k, e in engines.items())
        ),
    }
    setup = {"asofDate": NOW.ISO(), "inputPath": folder, "outputPath": folder, "logFile": "log", "logMask": 7}
    setup |= {
        "marketDataFile": "quotes",
        "fixingDataFile": "past",
        "portfolioFile": "book.csv",
        "implyTodaysFixings": "N",
    }
    report = parameters(
        "Analytic", {"active": "Y", "outputFileName": "ore.csv", "baseCurrency": "EUR"}, type="cashflow"
    )
    documents["ore.xml"] = node(
        "ORE", parameters("Setup", setup | {n: n for n in documents}), node("Analytics", report)
    )
    for name, root in documents.items():
        (folder / name).write_bytes(ElementTree.tostring(root))
    (folder / "quotes").write_text("".join(f"{NOW.ISO()} {key} {value:.16f}\n" for key, value in quotes.items()))
    (folder / "past").write_text((folder / "fixings.csv").read_text().partition("\n")[2].replace(",", " ") + "\n")
    script = "import ORE, sys; p = ORE.Parameters(); p.fromFile(sys.argv[1]); ORE.OREApp(p, False).run()"
    subprocess.run([sys.executable, "-c", script, folder / "ore.xml"], check=True)
    with open(folder / "ore.csv") as file:
        return [(r["#TradeId"], r["Currency"], r["PayDate"], float(r["Amount"])) for r in csv.DictReader(file)]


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
    for *key, amount in ore_flows(tmp_path, market):
        gaps[tuple(key)] -= amount
    # ORE forecasts an average by a logarithm, and under a shift it scales a spread by the day counts' ratio.
    rough = [("IsAveraged" in trade or ("Lookback" in trade and "A360" not in trade)) for trade in trades]
    gaps = {key: gap for key, gap in gaps.items() if abs(gap) > 100 or not rough[int(key[0])]}
    wrong = {key[0]: (key, gap, trades[int(key[0])]) for key, gap in sorted(gaps.items())[::-1] if abs(gap) > 0.01}
    assert len(gaps) > 2000 and not wrong, "\n".join(map(str, wrong.values()))
