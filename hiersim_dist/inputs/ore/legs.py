"""ORE's <LegData>, as rows of the type `leg` or `payment`."""

import re
from collections.abc import Sequence
from functools import lru_cache

from hiersim_dist.inputs import calendars, values
from hiersim_dist.inputs.converted import Row, payment
from hiersim_dist.inputs.indices import index_named
from hiersim_dist.inputs.ore.schedules import Schedule, amortised, read_schedule
from hiersim_dist.inputs.single_dates import Day, day_of
from hiersim_dist.inputs.values import UnsupportedError
from hiersim_dist.inputs.xmlfile import FALSE, Element

# ORE's plain 30/360 has the US rule for the end of February, and its ACT/ACT is ISDA's.
_DAY_COUNTS = {"30360": "30U/360", "t360": "30U/360", "actnact": "30U/360", "30360bondbasis": "30/360"}
_EXCHANGES = {"initial": "Initial", "intermediate": "Amortizing", "final": "Final"}
_UNREAD = ("PaymentDates", "PaymentSchedule", "Indexings", "LastPeriodDayCounter", "SettlementData")
_UNREAD_FLOATING = (
    "LastRecentPeriod",
    "LastRecentPeriodCalendar",
    "FixingSchedule",
    "ResetSchedule",
    "HistoricalFixings",
    "FrontStubInterpolation",
    "BackStubInterpolation",
)


def number(text: str) -> float:
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", text):
        raise ValueError(f"{text!r} is not a number")
    return float(text)


def stepped(owner: Element, item: str, default: str | None = None) -> tuple[str, str]:
    """(the first value, the cell of its steps) from a list such as <Rates>."""
    steps = [(each.attributes.pop("startDate", ""), each.value()) for each in owner.all(item)]
    steps = [(date, value) for date, value in steps if value or len(steps) > 1]
    if not steps:
        if default is None:
            raise ValueError(f"{owner.where} lacks <{item}>")
        return default, ""
    later = (f"{day_of(date)}:{number(value)}" if date else str(number(value)) for date, value in steps[1:])
    return str(number(steps[0][1])), ";".join(later)


def read_leg(leg: Element, *, pays: bool | None = None, notices: Sequence[tuple[Day, Day]] = ()) -> list[Row]:
    """`pays` is for a leg that need not say. No period may start within a swaption's `notices`: ORE pays it in part."""
    kind, pays, currency = leg.text("LegType"), leg.flag("Payer", pays), leg.text("Currency", "")
    if kind == "Cashflow":
        leg.ignore("DayCounter", "PaymentConvention", "Notionals", "ScheduleData")
        amounts = leg.child("CashflowData", required=True).child("Cashflow", required=True).all("Amount")
        return [
            payment(currency, number(a.value()) * (-1) ** pays, day_of(a.attributes.pop("date", ""))) for a in amounts
        ]
    if kind not in ("Fixed", "Floating"):
        raise UnsupportedError(f"<LegType> in {leg.where} is {kind}, and not Fixed, Floating or Cashflow")
    for name in _UNREAD:
        leg.assume(name)
    leg.assume("StrictNotionalDates", *FALSE)
    schedule, day_count = read_schedule(leg.child("ScheduleData", required=True)), leg.text("DayCounter")
    for start in schedule.dates()[:-1] if notices else ():
        if any(first <= start < last for first, last in notices):
            raise UnsupportedError(f"{leg.where} has a period from {start}, between the notice and the exercise")
    row = {"type": "leg", "currency": currency, "direction": "pay" if pays else "receive"} | schedule.columns()
    row |= {"day_count": _DAY_COUNTS.get(values.keyword(day_count), day_count)} | _notionals(leg, schedule)
    row["payment_lag"], row["exchange_lag"] = leg.text("PaymentLag", ""), leg.text("NotionalPaymentLag", "")
    row["payment_date_calendar"] = leg.text("PaymentCalendar", "")
    row["exchange_calendar"] = row["payment_date_calendar"] or "none"
    row["payment_date_convention"] = leg.text("PaymentConvention", "Following")
    if kind == "Floating":
        data = leg.child("FloatingLegData", required=True)
        row |= _floating(data) | bounds(data)
        row["payment_date_calendar"] = row["payment_date_calendar"] or _overnight_calendar(row["index"])
        if (row["cap"] or row["floor"]) and row.get("averaged"):
            _refuse_inverse(row, data)
        if not data.flag("NakedOption", False):
            return [row]
        if row["notional_exchange"]:
            raise UnsupportedError(f"<NakedOption> in {data.where} is not supported beside an exchange of notional")
        return [as_option(row, pays == bool(row["cap"] and row["floor"]), data)]  # with both, it receives the floor
    row["fixed_rate"], row["rate_steps"] = stepped(leg.child("FixedLegData", required=True).child("Rates"), "Rate")
    return [row]


def bounds(owner: Element) -> Row:
    row = {}
    for name in ("Cap", "Floor"):
        row[name.lower()], row[f"{name.lower()}_steps"] = stepped(owner.child(f"{name}s"), name, "")
    return row


def as_option(leg: Row, is_bought: bool, owner: Element) -> Row:
    """A floating leg's cap and floor, without its coupons."""
    if not (kinds := [name for name in ("cap", "floor") if leg[name]]):
        raise ValueError(f"{owner.where} lacks <Caps> or <Floors>")
    _refuse_inverse(leg, owner)
    row = {name: cell for name, cell in leg.items() if "exchange" not in name}
    return row | {"type": "collar" if kinds[1:] else kinds[0], "direction": "buy" if is_bought else "sell"}


def _refuse_inverse(leg: Row, owner: Element) -> None:
    """ORE does not bound the rate that is paid there: a bought floor can be worth less than nothing."""
    if float(leg["gearing"]) < 0:
        raise UnsupportedError(f"{owner.where} is not supported with a negative <Gearing> under its cap or floor")


def _notionals(leg: Element, schedule: Schedule) -> Row:
    notionals = leg.child("Notionals", required=True)
    reset, exchanges, row = notionals.child("FXReset"), notionals.child("Exchanges"), {}
    if not reset.is_empty:
        reset.assume("FixingDays", "2")
        reset.assume("StartDate")
        reset.ignore("FixingCalendar")  # ORE takes it from the index's conventions
        row = {"reset_currency": reset.text("ForeignCurrency"), "fx_index": reset.text("FXIndex")}
        row["reset_notional"] = str(number(reset.text("ForeignAmount")))
    first, steps = stepped(notionals, "Notional", "0" if row else None)
    if amortisations := [each for each in leg.child("Amortizations").all("AmortizationData") if not each.is_empty]:
        if ":" in steps:
            raise UnsupportedError(f"{amortisations[0].where} is not supported beside dated notionals")
        by_period = amortised(
            [float(first), *map(float, filter(None, steps.split(";")))], amortisations, schedule.dates()
        )
        steps = ";".join(map(repr, by_period[1:]))
    if "-" in (first[0], *(step.rpartition(":")[2][:1] for step in steps.split(";"))):
        raise UnsupportedError(f"{notionals.where} has a negative notional")
    made = "+".join(ours for ours, theirs in _EXCHANGES.items() if exchanges.flag(f"Notional{theirs}Exchange", False))
    return row | {"notional": first, "notional_steps": steps, "notional_exchange": made}


@lru_cache(1 << 10)
def index_calendar(name: str) -> str:
    index = index_named(name, [])
    return index.conventions()[0] or calendars.centres(index.currency)


@lru_cache(1 << 10)
def _overnight_calendar(name: str) -> str:
    """Empty for a term rate."""
    return index_calendar(name) * index_named(name, []).is_overnight


def _floating(data: Element) -> Row:
    for name in _UNREAD_FLOATING:
        data.assume(name)
    for name in ("HasSubPeriods", "LocalCapFloor"):
        data.assume(name, *FALSE)
    data.ignore("IsNotResettingXCCY", "StubUseOriginalCurve")
    row, lag = {"index": data.text("Index")}, data.text("FixingDays", "")
    row["spread"], row["spread_steps"] = stepped(data.child("Spreads"), "Spread", "0")
    row["gearing"], steps = stepped(data.child("Gearings"), "Gearing", "1")
    if {step.rpartition(":")[2] for step in steps.split(";")} - {"", row["gearing"]}:
        raise UnsupportedError(f"<Gearings> in {data.where} is not supported with several values")
    if not _overnight_calendar(row["index"]):
        data.assume("Lookback", "d", "0")
        data.ignore("IsAveraged", "IncludeSpread", "RateCutoff")  # which ORE does not read there
        return row | {"fixing_days": lag, "in_arrears": "yes" * data.flag("IsInArrears", False)}
    if not data.flag("IsInArrears", True):
        raise UnsupportedError(f"<IsInArrears> in {data.where} is false, which sets an overnight rate in advance")
    if data.flag("IncludeSpread", False) and (float(row["spread"]) or row["spread_steps"]):
        raise UnsupportedError(f"<IncludeSpread> in {data.where} is not supported: it compounds the spread")
    row |= {"lookback": lag, "observation_shift": data.text("Lookback", ""), "lockout": data.text("RateCutoff", "")}
    row["shifted_accrual"] = "yes"
    return row | {"averaged": "yes" * data.flag("IsAveraged", False)}
