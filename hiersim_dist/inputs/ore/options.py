"""ORE's options: on FX rates, caps and floors, and swaptions, each with its premiums."""

import datetime

from hiersim_dist import notices
from hiersim_dist.inputs import calendars, values
from hiersim_dist.inputs.converted import Rows, payment
from hiersim_dist.inputs.ore.legs import as_option, bounds, number, read_leg
from hiersim_dist.inputs.ore.schedules import read_schedule
from hiersim_dist.inputs.single_dates import Day, adjusted, day_of, later, period_of
from hiersim_dist.inputs.values import UnsupportedError
from hiersim_dist.inputs.xmlfile import FALSE, Element

_ADJUSTMENT = datetime.timedelta(calendars.ADJUSTMENT_DAYS)


def is_long(data: Element) -> bool:
    if (side := values.keyword(data.text("LongShort"))) not in ("long", "l", "short", "s"):
        raise ValueError(f"<LongShort> in {data.where} is not Long or Short")
    return side[0] == "l"


def cap_floor(data: Element) -> Rows:
    leg, is_bought = data.child("LegData", required=True), is_long(data)
    row, *others = read_leg(leg, pays=False)
    if others or row["type"] != "leg" or "index" not in row or row["cap"] or row["floor"]:
        raise UnsupportedError(f"{leg.where} is not a plain floating leg")
    if row["notional_exchange"] or "reset_currency" in row:
        raise UnsupportedError(f"{leg.where} exchanges or resets its notional")
    return [(leg.line, as_option(row | bounds(data), is_bought, data)), *_premiums(data, is_bought)]


def _notices(option: Element) -> list[tuple[Day, Day]]:
    """(when notice is given, the exercise date)."""
    dates = [day_of(each.value()) for each in option.child("ExerciseDates").all("ExerciseDate")]
    if "ExerciseSchedule" in option:
        dates += read_schedule(option.child("ExerciseSchedule")).dates()
    if not dates:
        raise ValueError(f"{option.where} lacks <ExerciseDates>")
    calendar, convention = option.text("NoticeCalendar", "none"), option.text("NoticeConvention", "unadjusted")
    months, days = period_of(notice := option.text("NoticePeriod", "0D"))
    if notice.upper().endswith("D") and days:
        return [(adjusted(day, calendar, "preceding", -days), day) for day in dates]
    return [(adjusted(later(day, (-months, -days)), calendar, convention), day) for day in dates]


def swaption(data: Element) -> Rows:
    option = data.child("OptionData", required=True)
    option.assume("Style", "european", "bermudan")
    option.assume("MidCouponExercise", *FALSE)
    option.ignore("OptionType", "PayOffAtExpiry", "PayoffAtExpiry", "AutomaticExercise")  # the legs say who pays
    if any(number(fee.value() or "0") for fee in option.child("ExerciseFees").all("ExerciseFee")):
        raise UnsupportedError(f"<ExerciseFees> in {option.where} is not supported")
    is_bought, settlement = is_long(option), option.text("Settlement")
    if option.text("SettlementMethod", "") == "ParYieldCurve" and settlement == "Cash":
        notices.warn("a swaption that settles by ParYieldCurve is paid its swap's value, as in ORE's LGM engines")
    rights = {"type": "swaption_leg", "option_holder": "bank" if is_bought else "client", "settlement": settlement}
    dates = _notices(option)
    rights["exercise_date"] = ";".join(sorted({str(notice) for notice, _ in dates}))
    spans = [(notice, day - _ADJUSTMENT) for notice, day in dates if notice < day - _ADJUSTMENT]
    rows = [(leg.line, row) for leg in data.all("LegData") for row in read_leg(leg, notices=spans)]
    if not rows or any(row["type"] != "leg" for _, row in rows):
        raise UnsupportedError(f"{data.where} must have fixed and floating legs, and no others")
    return [*((line, row | rights) for line, row in rows), *_premiums(option, is_bought)]


def _premiums(owner: Element, is_bought: bool) -> Rows:
    listed = [(each, "") for each in owner.child("Premiums").all("Premium")]
    rows = []
    for each, prefix in [*listed, (owner, "Premium")]:
        if amount := number(each.text(f"{prefix}Amount", "0")):
            currency, day = each.text(f"{prefix}Currency"), day_of(each.text(f"{prefix}PayDate"))
            rows.append((each.line, payment(currency, -amount if is_bought else amount, day)))
        each.ignore(f"{prefix}Currency", f"{prefix}PayDate")
    return rows


def fx_option(data: Element) -> Rows:
    option = data.child("OptionData", required=True)
    option.assume("Style", "european")
    option.assume("Settlement", "cash", "physical")
    option.ignore("PayOffAtExpiry", "AutomaticExercise")
    data.ignore("FXIndex")
    dates, is_bought = option.child("ExerciseDates", required=True).all("ExerciseDate"), is_long(option)
    bought, sold = number(data.text("BoughtAmount")), number(data.text("SoldAmount"))
    if len(dates) != 1 or bought <= 0:
        raise ValueError(f"{data.where} needs one <ExerciseDate> and a positive <BoughtAmount>")
    row = {"type": "fx_option", "currency": data.text("BoughtCurrency"), "direction": "buy" if is_bought else "sell"}
    row |= {"notional": repr(bought), "strike": repr(sold / bought), "option": option.text("OptionType")}
    row |= {"pair": f"{row['currency']}/{data.text('SoldCurrency')}", "maturity": str(day_of(dates[0].value()))}
    return [(data.line, row), *_premiums(option, is_bought)]
