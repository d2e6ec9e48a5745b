"""A market of curves and a book of spot-starting swaps and FX trades, written as the input files of an ORE job.

Days are calendar days and accruals ACT/365F, so that ORE and hiersim value the very same flows.
"""

import datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from hiersim_dist.model.market import Market
from hiersim_dist.model.rates import Currency
from hiersim_dist.products.book import Book
from hiersim_dist.products.leg import Leg

TODAY, PERIOD_DAYS = datetime.date(2025, 1, 1), 73
NO_CALENDAR, BASIS = "NullCalendar", "A365F"
RUN_ORE = "import ORE, sys; p = ORE.Parameters(); p.fromFile(sys.argv[1]); ORE.OREApp(p, False).run()"
Node = ElementTree.Element


def node(tag: str, *children: Node | str, attributes: dict[str, str] | None = None, **leaves: Any) -> Node:
    """An element with `leaves` as simple children, then `children`; a string child is its text."""
    element = Node(tag, attributes or {})
    element.extend(node(name, str(value)) for name, value in leaves.items())
    for child in children:
        if isinstance(child, str):
            element.text = child
        else:
            element.append(child)
    return element


def listing(tag: str, item: str, values: Any) -> Node:
    return node(tag, *(node(item, str(value)) for value in values))


def parameters(tag: str, values: dict[str, Any], **attributes: str) -> Node:
    items = (node("Parameter", str(value), attributes={"name": name}) for name, value in values.items())
    return node(tag, *items, attributes=attributes)


def day(days: float) -> str:
    return str(TODAY + datetime.timedelta(round(days)))


def index(currency: Currency) -> str:
    return f"{currency.name}-SIM-10W3D"


def discount_quotes(currency: Currency) -> dict[str, float]:
    pillars = currency.curve.times[1:]
    return {
        f"DISCOUNT/RATE/{currency.name}/{currency.name}/{day(365 * t)}": np.exp(currency.curve.log_discount(t))
        for t in pillars
    }


def quotes(market: Market) -> dict[str, float]:
    """ORE wants volatility surfaces even when nothing is calibrated; they move no value."""
    found, terms = {}, ("1Y", "10Y")
    for c in market.currencies:
        found |= discount_quotes(c) | {f"SWAPTION/RATE_NVOL/{c.name}/{a}/{b}/ATM": 0.01 for a in terms for b in terms}
    for c in market.currencies[1:]:
        found |= {f"FX/RATE/{c.name}/EUR": c.spot} | {f"FX_OPTION/RATE_LNVOL/{c.name}/EUR/{a}/ATM": 0.1 for a in terms}
    for client in market.clients:
        found[f"RECOVERY_RATE/RATE/{client.name}/SR/EUR"] = client.recovery
        found |= {f"HAZARD_RATE/RATE/{client.name}/SR/EUR/{term}": client.shift(1.0) for term in terms}
    return found


def conventions(market: Market) -> Node:
    root = node("Conventions", node("Zero", Id="zero", TenorBased="false", DayCounter=BASIS, Compounding="Continuous"))
    premiums = {"Frequency": "Quarterly", "PaymentConvention": "Unadjusted", "Rule": "Forward", "DayCounter": BASIS}
    root.append(
        node(
            "CDS",
            Id="cds",
            SettlementDays=0,
            Calendar=NO_CALENDAR,
            **premiums,
            SettlesAccrual="true",
            PaysAtDefaultTime="true",
        )
    )
    for c in market.currencies:
        fixing = {"FixingCalendar": NO_CALENDAR, "DayCounter": BASIS, "SettlementDays": 0, "BusinessDayConvention": "U"}
        fixed = {
            "FixedCalendar": NO_CALENDAR,
            "FixedFrequency": "Annual",
            "FixedConvention": "U",
            "FixedDayCounter": BASIS,
        }
        root.append(node("IborIndex", Id=index(c), **fixing, EndOfMonth="false"))
        root.append(node("Swap", Id=f"{c.name}-swap", **fixed, Index=index(c)))
        root.append(node("SwapIndex", Id=f"{c.name}-CMS-1Y", Conventions=f"{c.name}-swap"))
    for c in market.currencies[1:]:
        pair = {"SpotDays": 0, "SourceCurrency": c.name, "TargetCurrency": "EUR", "PointsFactor": 10000}
        root.append(node("FX", Id=f"{c.name}-EUR-FX", **pair, AdvanceCalendar=NO_CALENDAR, SpotRelative="true"))
    return root


def curves(market: Market) -> Node:
    def curve(tag: str, name: str, *children: Node, **leaves: Any) -> Node:
        return node(tag, *children, CurveId=name, CurveDescription="", **leaves)

    yields, swaptions, fx, credit = map(
        node, ("YieldCurves", "SwaptionVolatilities", "FXVolatilities", "DefaultCurves")
    )
    for c in market.currencies:
        direct = node("Direct", listing("Quotes", "Quote", discount_quotes(c)), Type="Discount", Conventions="zero")
        shape = {"InterpolationVariable": "Discount", "InterpolationMethod": "LogLinear", "YieldCurveDayCounter": BASIS}
        yields.append(curve("YieldCurve", c.name, node("Segments", direct), Currency=c.name, DiscountCurve="", **shape))
        surface = {"Dimension": "ATM", "VolatilityType": "Normal", "Extrapolation": "Flat", "DayCounter": BASIS}
        surface |= {
            "Calendar": NO_CALENDAR,
            "BusinessDayConvention": "U",
            "OptionTenors": "1Y,10Y",
            "SwapTenors": "1Y,10Y",
        }
        bases = dict.fromkeys(("ShortSwapIndexBase", "SwapIndexBase"), f"{c.name}-CMS-1Y")
        swaptions.append(curve("SwaptionVolatility", c.name, **surface, **bases))
    for c in market.currencies[1:]:
        fx.append(
            curve("FXVolatility", f"{c.name}EUR", Dimension="ATM", Expiries="1Y,10Y", FXSpotID=f"FX/{c.name}/EUR")
        )
    for name in (client.name for client in market.clients):
        hazards = listing("Quotes", "Quote", (f"HAZARD_RATE/RATE/{name}/SR/EUR/{term}" for term in ("1Y", "10Y")))
        terms = {
            "Currency": "EUR",
            "Type": "HazardRate",
            "DiscountCurve": "",
            "DayCounter": BASIS,
            "Conventions": "cds",
        }
        credit.append(curve("DefaultCurve", name, hazards, **terms, RecoveryRate=f"RECOVERY_RATE/RATE/{name}/SR/EUR"))
    return node("CurveConfiguration", yields, swaptions, fx, credit)


def todays_market(market: Market) -> Node:
    every, foreign = market.currencies, [c.name for c in market.currencies[1:]]
    blocks: list[tuple[str, str, str, dict[str, Any]]] = [
        ("DiscountingCurves", "DiscountingCurve", "currency", {c.name: f"Yield/{c.name}/{c.name}" for c in every}),
        ("IndexForwardingCurves", "Index", "name", {index(c): f"Yield/{c.name}/{c.name}" for c in every}),
        ("FxSpots", "FxSpot", "pair", {f"{name}EUR": f"FX/{name}/EUR" for name in foreign}),
        ("DefaultCurves", "DefaultCurve", "name", {c.name: f"Default/EUR/{c.name}" for c in market.clients}),
        ("SwapIndexCurves", "SwapIndex", "name", {f"{c.name}-CMS-1Y": node("Discounting", index(c)) for c in every}),
        (
            "SwaptionVolatilities",
            "SwaptionVolatility",
            "currency",
            {c.name: f"SwaptionVolatility/{c.name}/{c.name}" for c in every},
        ),
        (
            "FxVolatilities",
            "FxVolatility",
            "pair",
            {f"{name}EUR": f"FXVolatility/{name}/EUR/{name}EUR" for name in foreign},
        ),
    ]
    root = node(
        "TodaysMarket",
        *(node("Configuration", attributes={"id": name}) for name in ("default", "inccy", "collateral_inccy")),
    )
    for tag, item, key, entries in blocks:
        items = (node(item, content, attributes={key: name}) for name, content in entries.items())
        root.append(node(tag, *items, attributes={"id": "default"}))
    return root


def leg_data(market: Market, leg: Leg) -> Node:
    """Of one leg."""
    currency, (start, end) = (
        market.currencies[leg.currency[0]],
        (day(365 * t[0]) for t in (leg.schedule.start, leg.schedule.end)),
    )
    dates = {"StartDate": start, "EndDate": end, "Tenor": f"{round(365 * leg.schedule.frequency[0])}D"}
    rules = node("Rules", **dates, Calendar=NO_CALENDAR, Convention="U", TermConvention="U", Rule="Forward")
    data = node("FixedLegData", listing("Rates", "Rate", leg.rate.first))
    if floats := leg.floating.index[0] >= 0:
        data = node("FloatingLegData", Index=index(currency), IsInArrears="false", FixingDays=0)
    terms = {
        "LegType": "Floating" if floats else "Fixed",
        "Payer": str(leg.sign[0] < 0).lower(),
        "Currency": currency.name,
    }
    notionals = listing("Notionals", "Notional", leg.notional.first)
    return node(
        "LegData", notionals, data, node("ScheduleData", rules), **terms, DayCounter=BASIS, PaymentConvention="U"
    )


def trade_data(market: Market, one: Any) -> tuple[str, Node]:
    """From a product with one trade."""
    if one.name == "swap":
        return "Swap", node("SwapData", leg_data(market, one.first), leg_data(market, one.second))
    if one.name == "cap":  # AMC-CG takes a cap only as a leg's naked option
        leg = leg_data(market, one.leg)
        leg.findall("FloatingLegData")[0].extend(
            [listing("Caps", "Cap", one.leg.bounds.cap.first), node("NakedOption", "true")]
        )
        return "Swap", node("SwapData", leg)
    if one.name != "swaption":
        return fx_trade(market, one, 0)
    dates = [day(365 * time) for time in one.rights.times(one.fixed.schedule, 0, False)[1]]
    terms = {
        "LongShort": "Long" if one.rights.sign[0] > 0 else "Short",
        "Style": "Bermudan" if dates[1:] else "European",
    }
    terms |= (
        {"Settlement": "Physical"}
        if one.rights.is_physical[0]
        else {"Settlement": "Cash", "SettlementMethod": "CollateralizedCashPrice"}
    )
    option = node("OptionData", listing("ExerciseDates", "ExerciseDate", dates), **terms, OptionType="Call")
    return "Swaption", node("SwaptionData", option, *(leg_data(market, leg) for leg in one.legs))


def portfolio(market: Market, book: Book) -> Node:
    root = node("Portfolio")
    for product in book.products:
        for t, row in enumerate(product.trade):
            client = book.netting_sets[book.netting_set[row]].name
            kind, data = trade_data(market, product.take(slice(t, t + 1)))
            envelope = node("Envelope", CounterParty=client, NettingSetId=client)
            root.append(node("Trade", envelope, data, attributes={"id": f"T{row}"}, TradeType=kind))
    return root


def fx_trade(market: Market, product: Any, t: int) -> tuple[str, Node]:
    deal, is_option = product.deal, product.name == "fx_option"
    size, date = abs(deal.notional[t]), day(365 * deal.maturity[t])
    amounts = [(market.currencies[deal.currency[t]].name, size), ("EUR", size * deal.strike[t])]
    bought, sold = amounts if is_option or deal.notional[t] > 0 else amounts[::-1]
    exchange = dict(zip(("BoughtCurrency", "BoughtAmount", "SoldCurrency", "SoldAmount"), (*bought, *sold)))
    if not is_option:
        return "FxForward", node("FxForwardData", ValueDate=date, **exchange)
    terms = {
        "LongShort": "Long" if deal.notional[t] > 0 else "Short",
        "OptionType": "Call" if product.side[t] > 0 else "Put",
    }
    option = node(
        "OptionData",
        listing("ExerciseDates", "ExerciseDate", [date]),
        **terms,
        Style="European",
        Settlement="Cash",
        PayOffAtExpiry="false",
    )
    return "FxOption", node("FxOptionData", option, **exchange)


def correlations(market: Market) -> Node:
    factors = [*(f"IR:{c.name}" for c in market.currencies), *(f"FX:{c.name}EUR" for c in market.currencies[1:])]
    pairs = zip(*np.nonzero(np.triu(market.correlation.market, 1)))
    return node(
        "InstantaneousCorrelations",
        *(
            node(
                "Correlation",
                str(market.correlation.market[i, j]),
                attributes={"factor1": factors[i], "factor2": factors[j]},
            )
            for i, j in pairs
        ),
    )


def simulation(market: Market, paths: int, seed: int) -> Node:
    def constant(tag: str, value: float, **kind: str) -> Node:
        return node(tag, Calibrate="N", **kind, ParamType="Constant", TimeGrid="", InitialValue=value)

    rates, fx, names = node("InterestRateModels"), node("ForeignExchangeModels"), [c.name for c in market.currencies]
    for c in market.currencies:
        model = [
            constant("Volatility", c.vol, VolatilityType="HullWhite"),
            constant("Reversion", c.reversion, ReversionType="HullWhite"),
        ]
        model.append(node("ParameterTransformation", ShiftHorizon=0, Scaling=1))
        rates.append(node("LGM", *model, attributes={"ccy": c.name}, CalibrationType="None"))
    for c in market.currencies[1:]:
        fx.append(
            node(
                "CrossCcyLGM",
                constant("Sigma", c.fx_vol),
                attributes={"foreignCcy": c.name},
                DomesticCcy="EUR",
                CalibrationType="None",
            )
        )
    grid = {
        "Grid": ",".join(f"{step * PERIOD_DAYS // 2}D" for step in range(1, 101)),
        "Calendar": NO_CALENDAR,
        "DayCounter": BASIS,
    }
    sampling = {
        "Sequence": "Burley2020SobolBrownianBridge",
        "Scenario": "Simple",
        "Seed": seed,
        "Samples": paths,
        "Ordering": "Steps",
    }
    currencies, pillars = listing("Currencies", "Currency", names), "3M,6M,1Y,2Y,3Y,4Y,5Y,7Y,10Y,12Y"
    simulated = [
        currencies,
        node("YieldCurves", node("Configuration", Tenors=pillars, Interpolation="LogLinear", Extrapolation="FlatFwd")),
        listing("Indices", "Index", map(index, market.currencies)),
        node("DefaultCurves", Names="", Tenors="1Y,10Y"),
        listing("AggregationScenarioDataCurrencies", "Currency", ["EUR"]),
        listing("AggregationScenarioDataIndices", "Index", [index(market.currencies[0])]),
    ]
    return node(
        "Simulation",
        node("Parameters", **grid, **sampling, DirectionIntegers="JoeKuoD7"),
        node(
            "CrossAssetModel",
            currencies,
            rates,
            fx,
            correlations(market),
            Discretization="Euler",
            DomesticCcy="EUR",
            BootstrapTolerance=1e-4,
        ),
        node("Market", *simulated, BaseCurrency="EUR"),
    )


def engines(*, graph: bool) -> Node:
    """Only the graph's engines move the CVA; the others must merely exist."""
    usual = {
        "Swap": ("DiscountedCashflows", "DiscountingSwapEngine"),
        "FxForward": ("DiscountedCashflows", "DiscountingFxForwardEngine"),
        "FxOption": ("GarmanKohlhagen", "AnalyticEuropeanEngine"),
    }
    chosen = dict.fromkeys(usual, ("CrossAssetModel", "AMCCG")) if graph else usual
    chosen |= dict.fromkeys(("EuropeanSwaption", "BermudanSwaption"), ("LGM", "AMCCG" if graph else "Grid"))
    chosen["CapFlooredIborLeg"] = "BlackOrBachelier", "BlackIborCouponPricer"
    terms = {
        "Calibration": "None",
        "CalibrationStrategy": "None",
        "Reversion": 0.1,
        "Volatility": 0.01,
        "Tolerance": 1e-4,
    }
    terms |= {"ReversionType": "HullWhite", "VolatilityType": "HullWhite", "ZeroVolatility": "true"}
    terms |= {"sy": 3, "ny": 10, "sx": 3, "nx": 10}
    root = node("PricingEngines")
    for kind, (model, engine) in chosen.items():
        own = (parameters(f"{part}Parameters", {} if kind[0] in "SF" else terms) for part in ("Model", "Engine"))
        root.append(node("Product", *own, attributes={"type": kind}, Model=model, Engine=engine))
    return root


def write_job(folder: Path, market: Market, book: Book, *, paths: int, seed: int, cube_only: bool = False) -> Path:
    """For ORE's AMC-CG mode on one thread. Returns the job's main file."""
    documents = {
        "conventionsFile": conventions(market),
        "curveConfigFile": curves(market),
        "marketConfigFile": todays_market(market),
        "portfolioFile": portfolio(market, book),
        "pricingEnginesFile": engines(graph=False),
    }
    setup = {"asofDate": TODAY, "inputPath": folder, "outputPath": folder / "out", "logFile": "log.txt", "logMask": 7}
    setup |= {
        "marketDataFile": "quotes",
        "fixingDataFile": "fixings",
        "implyTodaysFixings": "N",
        "observationModel": "Disable",
    }
    cube = {
        "amc": "Y",
        "amcTradeTypes": "Swap,FxForward,FxOption,Swaption",
        "amcCg": "CubeGeneration",
        "simulationConfigFile": "simulation",
    }
    cube |= {
        "pricingEnginesFile": "pricingEnginesFile",
        "amcPricingEnginesFile": "graph",
        "amcCgPricingEnginesFile": "graph",
    }
    xva = {"csaFile": "netting", "exposureProfiles": "Y", "exposureProfilesByTrade": "N", "quantile": 0.95, "cva": "Y"}
    common = {"active": "Y", "baseCurrency": "EUR"}
    main = node(
        "ORE",
        parameters("Setup", setup | {name: name for name in documents} | {"nThreads": 1}),
        parameters("Markets", dict.fromkeys(("lgmcalibration", "fxcalibration", "pricing", "simulation"), "default")),
        node(
            "Analytics",
            parameters("Analytic", common | cube, type="simulation"),
            parameters("Analytic", common | xva | {"active": "N" if cube_only else "Y"}, type="xva"),
        ),
    )
    sets = (node("NettingSet", NettingSetId=client.name, ActiveCSAFlag="false") for client in market.clients)
    documents |= {"simulation": simulation(market, paths, seed), "graph": engines(graph=True)}
    documents |= {"netting": node("NettingSetDefinitions", *sets), "ore.xml": main}
    folder.mkdir(parents=True)
    for name, root in documents.items():
        (folder / name).write_bytes(ElementTree.tostring(root))
    period = PERIOD_DAYS / 365
    fixings = {index(c): np.expm1(-c.curve.log_discount(period)) / period for c in market.currencies}
    for name, values in [("quotes", quotes(market)), ("fixings", fixings)]:
        (folder / name).write_text("".join(f"{TODAY} {key} {float(value):.16f}\n" for key, value in values.items()))
    return folder / "ore.xml"
