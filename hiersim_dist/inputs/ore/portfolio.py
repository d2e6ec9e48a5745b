"""ORE's portfolio.xml, a trade at a time. Every element is used, known to be harmless, or refused."""

from collections.abc import Callable
from functools import partial

from hiersim_dist.inputs import calendars
from hiersim_dist.inputs.converted import Converted, Rows, payment
from hiersim_dist.inputs.ore import options
from hiersim_dist.inputs.ore.legs import index_calendar, number, read_leg
from hiersim_dist.inputs.ore.netting import set_name
from hiersim_dist.inputs.single_dates import Day, adjusted, day_of
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.values import UnsupportedError
from hiersim_dist.inputs.xmlfile import FALSE, Element, records
from hiersim_dist.settings import Dialect

_SPOT_DAYS = 2
_LABELS = {
    "client": "CounterParty",
    "netting_set": "NettingSetId",
    "currency": "Currency",
    "notional": "Notional",
    "notional_steps": "Notional",
    "start": "StartDate",
    "maturity": "EndDate",
    "frequency": "Tenor",
    "day_count": "DayCounter",
    "calendar": "Calendar",
    "business_day_convention": "Convention",
    "maturity_convention": "TermConvention",
    "payment_date_calendar": "PaymentCalendar",
    "payment_date_convention": "PaymentConvention",
    "payment_lag": "PaymentLag",
    "fixed_rate": "Rate",
    "rate_steps": "Rate",
    "spread": "Spread",
    "spread_steps": "Spread",
    "index": "Index",
    "fixing_days": "FixingDays",
    "lookback": "FixingDays",
    "observation_shift": "Lookback",
    "lockout": "RateCutoff",
    "cap": "Cap",
    "floor": "Floor",
    "exercise_date": "ExerciseDate",
    "settlement": "Settlement",
    "fx_index": "FXIndex",
    "reset_currency": "ForeignCurrency",
}


def read_portfolio(source: Source, dialect: Dialect) -> Converted:
    book = Converted(source.name, {ours: f"<{theirs}>" for ours, theirs in _LABELS.items()})
    for trade in records(source, dialect.encoding, root="Portfolio", record="Trade"):
        book.add(trade.line, trade.attributes.pop("id", "").strip(), partial(_trade, trade))
    return book


def _trade(trade: Element) -> Rows:
    if (kind := trade.text("TradeType")) not in _READERS:
        raise UnsupportedError(f"<TradeType> {kind} is not one of {', '.join(_READERS)}")
    envelope, (data, read) = trade.child("Envelope", required=True), _READERS[kind]
    envelope.ignore("PortfolioIds", "AdditionalFields")
    trade.assume("TradeActions")
    owner = {"client": envelope.text("CounterParty"), "netting_set": set_name(envelope)}
    rows = read(trade.child(f"{kind}Data" if f"{kind}Data" in trade else data, required=True))
    trade.check_read()
    if not rows:
        raise ValueError(f"{trade.where} has no legs")
    return [(line, row | owner) for line, row in rows]


def _swap(data: Element) -> Rows:
    data.assume("RoundNettedFloatingLegs", *FALSE)
    data.ignore("NettingPrecision")
    rows = [(leg.line, row) for leg in data.all("LegData") for row in read_leg(leg)]
    data.assume("Settlement", "physical", *["cash"] * (len({row["currency"] for _, row in rows}) == 1))
    return rows


def _fra(data: Element) -> Rows:
    """ORE moves its end to a business day, but not its start."""
    index = data.text("Index")
    end = adjusted(day_of(data.text("EndDate")), index_calendar(index), "modified_following")
    row = {"type": "fra", "currency": data.text("Currency"), "direction": "buy" if options.is_long(data) else "sell"}
    row |= {"start": str(day_of(data.text("StartDate"))), "maturity": str(end)}
    row |= {"fixed_rate": str(number(data.text("Strike"))), "notional": str(number(data.text("Notional")))}
    return [(data.line, row | {"index": index})]


def _exchange(data: Element, prefix: str, currencies: tuple[str, str], day: Day) -> Rows:
    """The first currency is bought."""
    amounts = number(data.text(f"{prefix}BoughtAmount")), -number(data.text(f"{prefix}SoldAmount"))
    return [(data.line, payment(currency, amount, day)) for currency, amount in zip(currencies, amounts)]


def _fx_forward(data: Element) -> Rows:
    """Unless it says when, ORE pays one the pair's spot lag after its <ValueDate>."""
    pair, day = (data.text("BoughtCurrency"), data.text("SoldCurrency")), day_of(data.text("ValueDate"))
    settlement = data.child("SettlementData")
    data.assume("Settlement", "physical", "cash")
    settlement.assume("FXIndex")
    settlement.ignore("Currency")
    rules = settlement.child("Rules")
    lag = int(number(rules.text("PaymentLag", str(_SPOT_DAYS)).rstrip("Dd")))
    calendar, convention = rules.text("PaymentCalendar", calendars.centres(*pair)), rules.text("PaymentConvention", "F")
    paid = day_of(date) if (date := settlement.text("Date", "")) else adjusted(day, calendar, convention, min(lag, 30))
    return _exchange(data, "", pair, paid)


def _fx_swap(data: Element) -> Rows:
    data.assume("Settlement", "physical", "cash")
    pair = data.text("NearBoughtCurrency"), data.text("NearSoldCurrency")
    near, far = (day_of(data.text(f"{which}Date")) for which in ("Near", "Far"))
    return _exchange(data, "Near", pair, near) + _exchange(data, "Far", pair[::-1], far)


_READERS: dict[str, tuple[str, Callable[[Element], Rows]]] = {
    "Swap": ("SwapData", _swap),
    "CrossCurrencySwap": ("SwapData", _swap),
    "ForwardRateAgreement": ("ForwardRateAgreementData", _fra),
    "FxForward": ("FxForwardData", _fx_forward),
    "FxSwap": ("FxSwapData", _fx_swap),
    "FxOption": ("FxOptionData", options.fx_option),
    "CapFloor": ("CapFloorData", options.cap_floor),
    "Swaption": ("SwaptionData", options.swaption),
}
