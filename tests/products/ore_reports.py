"""ORE's own reports on the files that quantlib_market.py writes."""

import csv
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import QuantLib as ql

from benchmarks.ore_job import RUN_ORE, listing, node, parameters
from tests.products.quantlib_market import CURVES, FX_CALENDAR, NOW, SPOT, SPREADS, zeros

REVERSIONS = {"EUR": 0.03, "USD": 0.08}
_SWAPS = {"EUR": "EUR-EURIBOR-6M", "USD": "USD-LIBOR-3M"}
_TERMS, _STRIKES, _NEARLY_NO_VOL = ("1Y", "20Y"), ("0.01", "0.05"), 1e-8
_SURFACE = {"VolatilityType": "Normal", "Extrapolation": "Flat", "DayCounter": "A365F", "Calendar": "TARGET"}
_SURFACE |= {"BusinessDayConvention": "F", "CurveDescription": ""}


def _curves(spot_days):
    """(their configuration, their quotes). No swaption is calibrated, and caps and FX options have no vol."""
    carry = (CURVES["EUR"][1] - CURVES["USD"][1]) * (FX_CALENDAR.advance(NOW, spot_days, ql.Days) - NOW) / 365
    quotes, yields, swaptions, caps = {"FX/RATE/USD/EUR": SPOT * np.exp(carry)}, [], [], []  # for the spot date
    for name, rates in (CURVES | {name: zeros(name) for name in SPREADS}).items():
        own = {f"DISCOUNT/RATE/{name[:3]}/{name}/{(NOW + 365 * y).ISO()}": np.exp(-y * r) for y, r in rates.items()}
        direct, quotes = node("Direct", listing("Quotes", "Quote", own), Type="Discount", Conventions="z"), quotes | own
        terms = {"CurveId": name, "CurveDescription": "", "Currency": name[:3], "DiscountCurve": ""}
        yields.append(node("YieldCurve", node("Segments", direct), **terms, YieldCurveDayCounter="A365F"))
    for c, index in _SWAPS.items():
        quotes |= {f"SWAPTION/RATE_NVOL/{c}/{a}/{b}/ATM": 0.01 for a in _TERMS for b in _TERMS}
        quotes |= {f"CAPFLOOR/RATE_NVOL/{c}/{a}/{index[-2:]}/0/0/{k}": _NEARLY_NO_VOL for a in _TERMS for k in _STRIKES}
        terms = dict.fromkeys(("OptionTenors", "SwapTenors"), ",".join(_TERMS))
        terms |= dict.fromkeys(("ShortSwapIndexBase", "SwapIndexBase"), f"{c}-CMS-1Y")
        swaptions.append(node("SwaptionVolatility", CurveId=c, Dimension="ATM", **_SURFACE, **terms))
        terms = {"Tenors": ",".join(_TERMS), "Strikes": ",".join(_STRIKES), "Index": index, "IncludeAtm": "false"}
        terms |= {"DiscountCurve": f"Yield/{c}/{c}", "InputType": "OptionletVolatilities"}
        caps.append(node("CapFloorVolatility", CurveId=c, **_SURFACE, **terms))
    quotes |= {f"FX_OPTION/RATE_LNVOL/USD/EUR/{a}/ATM": _NEARLY_NO_VOL for a in _TERMS}
    terms = {"CurveDescription": "", "Dimension": "ATM", "Expiries": ",".join(_TERMS), "FXSpotID": "FX/USD/EUR"}
    parts = {"YieldCurves": yields, "SwaptionVolatilities": swaptions, "CapFloorVolatilities": caps}
    parts["FXVolatilities"] = [node("FXVolatility", CurveId="USDEUR", **terms)]
    return node("CurveConfiguration", *(node(tag, *own) for tag, own in parts.items())), quotes


def _conventions(spot_days):
    pair = {"SourceCurrency": "EUR", "TargetCurrency": "USD", "PointsFactor": 1e4, "AdvanceCalendar": "TARGET,US"}
    fixed = {"FixedCalendar": "TARGET", "FixedFrequency": "Annual", "FixedConvention": "MF", "FixedDayCounter": "A360"}
    return node(
        "Conventions",
        node("Zero", Id="z", TenorBased="false", DayCounter="A365F", Compounding="Continuous"),
        node("FX", Id="EUR-USD-FX", SpotDays=spot_days, **pair, SpotRelative="true"),
        *(node("Swap", Id=c, **fixed, Index=index) for c, index in _SWAPS.items()),
        *(node("SwapIndex", Id=f"{c}-CMS-1Y", Conventions=c) for c in _SWAPS),
    )


def _market():
    def block(tag, item, key, entries):
        items = (node(item, value, attributes={key: name}) for name, value in entries.items())
        return node(tag, *items, attributes={"id": "default"})

    indices = {i: f"Yield/{i[:3]}/{i}" for i in SPREADS} | {_SWAPS["USD"]: "Yield/USD/USD"}
    swaps = {f"{c}-CMS-1Y": node("Discounting", index) for c, index in _SWAPS.items()}
    return node(
        "TodaysMarket",
        node("Configuration", attributes={"id": "default"}),
        block("DiscountingCurves", "DiscountingCurve", "currency", {c: f"Yield/{c}/{c}" for c in CURVES}),
        block("IndexForwardingCurves", "Index", "name", indices),
        block("SwapIndexCurves", "SwapIndex", "name", swaps),
        block("FxSpots", "FxSpot", "pair", {"USDEUR": "FX/USD/EUR"}),
        block("FxVolatilities", "FxVolatility", "pair", {"USDEUR": "FXVolatility/USD/EUR/USDEUR"}),
        *(
            block(f"{kind}Volatilities", f"{kind}Volatility", "key", {c: f"{kind}Volatility/{c}/{c}" for c in CURVES})
            for kind in ("Swaption", "CapFloor")
        ),
    )


def _engines(vol):
    found = dict.fromkeys(("Swap", "ForwardRateAgreement"), ("DiscountedCashflows", "DiscountingSwapEngine"))
    found |= {
        "CrossCurrencySwap": ("DiscountedCashflows", "DiscountingCrossCurrencySwapEngine"),
        "FxForward": ("DiscountedCashflows", "DiscountingFxForwardEngine"),
        "FxOption": ("GarmanKohlhagen", "AnalyticEuropeanEngine"),
        "CapFloor": ("IborCapModel", "IborCapEngine"),
        "CapFlooredIborLeg": ("BlackOrBachelier", "BlackIborCouponPricer"),
        "CapFlooredOvernightIndexedCouponLeg": ("BlackOrBachelier", "BlackOvernightIndexedCouponPricer"),
        "CapFlooredAverageONIndexedCouponLeg": ("BlackOrBachelier", "BlackAverageONIndexedCouponPricer"),
    }
    found |= {f"{s}Swaption{n}": ("LGM", "Grid") for s in ("European", "Bermudan") for n in ("", "_NonStandard")}
    terms = {"Calibration": "None", "CalibrationStrategy": "None", "Volatility": vol, "Tolerance": 1e-4}
    terms |= {"ReversionType": "HullWhite", "VolatilityType": "HullWhite", "ShiftHorizon": 0}
    terms |= {f"Reversion_{c}": a for c, a in REVERSIONS.items()} | {"sy": 6, "ny": 40, "sx": 6, "nx": 40}
    root = node("PricingEngines")
    for kind, (model, engine) in found.items():
        own = (parameters(f"{part}Parameters", terms if model == "LGM" else {}) for part in ("Model", "Engine"))
        root.append(node("Product", *own, attributes={"type": kind}, Model=model, Engine=engine))
    return root


def ore_report(folder, kind, *, vol=0.01, spot_days=2):
    """The rows of its `cashflow` or `npv` report. Swaptions are valued on a grid, at this Hull-White vol."""
    curves, quotes = _curves(spot_days)
    documents = {"conventionsFile": _conventions(spot_days), "curveConfigFile": curves}
    documents |= {"marketConfigFile": _market(), "pricingEnginesFile": _engines(vol)}
    setup = {"asofDate": NOW.ISO(), "inputPath": folder, "outputPath": folder, "logFile": "log", "logMask": 7}
    setup |= {"marketDataFile": "quotes", "fixingDataFile": "past", "portfolioFile": "book.csv"}
    setup |= {"implyTodaysFixings": "N"} | {name: name for name in documents}
    report = parameters("Analytic", {"active": "Y", "outputFileName": "ore.csv", "baseCurrency": "EUR"}, type=kind)
    documents["ore.xml"] = node("ORE", parameters("Setup", setup), node("Analytics", report))
    for name, root in documents.items():
        (folder / name).write_bytes(ElementTree.tostring(root))
    (folder / "quotes").write_text("".join(f"{NOW.ISO()} {key} {value:.16f}\n" for key, value in quotes.items()))
    (folder / "past").write_text((folder / "fixings.csv").read_text().partition("\n")[2].replace(",", " ") + "\n")
    subprocess.run([sys.executable, "-c", RUN_ORE, folder / "ore.xml"], check=True)
    with open(folder / "ore.csv") as file:
        return list(csv.DictReader(file))
