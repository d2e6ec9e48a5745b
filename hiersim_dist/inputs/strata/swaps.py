"""Strata's swaps, by a named convention or leg by leg, as rows of the type `leg`."""

import re
from dataclasses import dataclass

from hiersim_dist.inputs import calendars, values
from hiersim_dist.inputs.converted import Row
from hiersim_dist.inputs.indices import Index, index_named
from hiersim_dist.inputs.single_dates import Day, adjusted, later, month_end, period_of, rolled
from hiersim_dist.inputs.strata.fields import Fields
from hiersim_dist.inputs.values import UnsupportedError

_SMART_DAYS = 7  # a smart stub that is shorter joins its neighbour
# Each family of conventions: its calendar, its fixed leg's day count, its spot lag and its payment lag.
_CONVENTIONS = {
    "USD-FIXED-6M-LIBOR-3M": ("GBLO+USNY", "30U/360", 2, 0),
    "USD-FIXED-1Y-LIBOR-3M": ("GBLO+USNY", "ACT/360", 2, 0),
    "EUR-FIXED-1Y-(EUR)?L?IBOR-[36]M": ("EUTA", "30U/360", 2, 0),
    "GBP-FIXED-(1Y-LIBOR-3M|6M-LIBOR-6M|3M-LIBOR-3M)": ("GBLO", "ACT/365F", 0, 0),
    "CHF-FIXED-1Y-LIBOR-[36]M": ("GBLO+CHZU", "30U/360", 2, 0),
    "JPY-FIXED-6M-LIBOR-6M": ("GBLO+JPTO", "ACT/365F", 2, 0),
    "USD-FIXED-(TERM|1Y)-FED-FUND-OIS": ("USNY", "ACT/360", 2, 2),
    "USD-FIXED-(TERM|1Y)-SOFR-OIS": ("USGS", "ACT/360", 2, 2),
    "EUR-FIXED-(TERM|1Y)-EONIA-OIS": ("EUTA", "ACT/360", 2, 1),
    "EUR-FIXED-(TERM|1Y)-ESTR-OIS": ("EUTA", "ACT/360", 2, 2),
    "CHF-FIXED-(TERM|1Y)-SARON-OIS": ("CHZU", "ACT/360", 2, 2),
    "GBP-FIXED-(TERM|1Y)-SONIA-OIS": ("GBLO", "ACT/365F", 0, 0),
    "JPY-FIXED-(TERM|1Y)-TONAR-OIS": ("JPTO", "ACT/365F", 2, 2),
}


@dataclass(frozen=True)
class _Dates:
    start: Day
    end: Day
    calendar: str
    convention: str


def index_of(text: str, tenor: str = "") -> Index:
    """Strata also has FpML's names, such as GBP-LIBOR-BBA, which take their tenor from the leg."""
    bare = re.sub(r"(?i)-(BBA|ICE|Reuters|Telerate|OIS|COMPOUND|WMBA|H\.15)(?=-|$)", "", text)
    return index_named(bare, [text[:3]]).completed(text[:3], values.tenor(tenor.lstrip("Pp")) or float("nan"))


def start_of(fields: Fields, calendar: str, spot_days: int) -> Day:
    if fields.get("Start Date"):
        return fields.day("Start Date")
    return later(
        adjusted(fields.day("Trade Date"), calendar, "unadjusted", spot_days), period_of(fields.need("Period To Start"))
    )


def read_swap(fields: Fields, variables: list[Fields]) -> list[Row]:
    """`variables` are the rows under it that step its notional or its fixed rate."""
    legs = _by_convention(fields) if fields.get("Convention") else _by_legs(fields)
    for variable in variables:
        day, notional, rate = variable.day("Start Date"), variable.get("Notional"), variable.get("Fixed Rate")
        for leg in legs:
            for column, value in [("notional_steps", notional), ("rate_steps", rate * ("fixed_rate" in leg))]:
                start = adjusted(day, leg["calendar"], leg["business_day_convention"])
                leg[column] = leg.get(column, "") + f"{min(day, start)}:{value};" * bool(value)
        variable.check_read()
    return legs


def _by_convention(fields: Fields) -> list[Row]:
    name = fields.get("Convention").upper()
    if not (found := [terms for pattern, terms in _CONVENTIONS.items() if re.fullmatch(pattern, name)]):
        raise UnsupportedError(f"Convention: {name!r} is not supported; give the swap leg by leg")
    (calendar, day_count, spot_days, lag), (currency, _, frequency, rate) = found[0], name.split("-", 3)
    start, index = start_of(fields, calendar, spot_days), index_of(f"{currency}-{rate}")
    end = fields.day("End Date") if fields.get("End Date") else later(start, period_of(fields.need("Tenor")))
    dates = _Dates(start, end, fields.get("Date Calendar") or calendar, fields.get("Date Convention") or "MF")
    pays, both = (
        fields.is_first("Buy Sell", "buy", "sell"),
        {"type": "leg", "currency": currency, "payment_lag": str(lag)},
    )
    both["notional"] = fields.need("Notional")
    fixed = {"direction": "pay" if pays else "receive", "fixed_rate": fields.need("Fixed Rate"), "day_count": day_count}
    floating = {"direction": "receive" if pays else "pay", "index": index.name}
    return [
        both | fixed | _schedule(fields, "", dates, frequency),
        both | floating | _schedule(fields, "", dates, frequency if index.is_overnight else rate[-2:]),
    ]


def _schedule(fields: Fields, leg: str, dates: _Dates, frequency: str) -> Row:
    """A convention rolls on month ends where it can, and a leg only if it says so."""
    row = {"start": str(dates.start), "maturity": str(dates.end), "calendar": dates.calendar}
    row |= {"business_day_convention": dates.convention, "frequency": frequency.lstrip("Pp")}
    stub = values.keyword(fields.get(f"{leg}Stub Convention", "Stub Convention") or "smartinitial")
    roll, names = (
        values.keyword(fields.get(f"{leg}Roll Convention")),
        ["First Regular Start Date", "Last Regular End Date"],
    )
    first, last = (fields.day(leg + name) if fields.get(leg + name) else None for name in names)
    if values.keyword(frequency) in ("term", "t", "0t", "1t"):
        return row | {"frequency": "once"}
    is_final = stub.endswith("final") or bool(first and not last)
    seed, bound = (first or dates.start, last or dates.end) if is_final else (last or dates.end, first or dates.start)
    month_ends = (roll == "eom" or not (roll or leg)) and seed == month_end(seed) and period_of(frequency)[0] > 0
    between = rolled(seed, bound, period_of(frequency), month_ends=month_ends)
    if first or last:
        if roll not in ("", "none", "eom", f"day{seed.day}"):
            raise UnsupportedError(f"{leg}Roll Convention: {roll!r} is not supported beside a regular date")
        return row | {"schedule_dates": ";".join(map(str, sorted({*between, seed, bound} - {dates.start, dates.end})))}
    if stub.startswith("smart"):
        is_long = bool(between) and min(abs((day - bound).days) for day in between) < _SMART_DAYS
        stub = ("long" if is_long else "short") + stub.removeprefix("smart")
    return row | {"stub": stub, "roll": "EOM" if month_ends else "" if roll == "eom" else roll}


def _by_legs(fields: Fields) -> list[Row]:
    legs: list[Row] = []
    while fields.get(f"Leg {len(legs) + 1} Direction") or not legs:
        legs.append(_leg(fields, f"Leg {len(legs) + 1} "))
    for number, leg in enumerate(legs, 1):
        if "fixed_rate" in leg and not leg["day_count"]:
            raise UnsupportedError(f"Leg {number} Day Count: is empty; hiersim does not take it from the other leg")
    return legs


def _leg(fields: Fields, leg: str) -> Row:
    def own(name: str) -> str:
        return fields.get(leg + name)

    start, end = (fields.day(f"{leg}{name} Date", f"{name} Date") for name in ("Start", "End"))
    convention, frequency = (
        own("Date Convention") or ("MF" if own("Date Calendar") else "none"),
        fields.need(f"{leg}Frequency"),
    )
    row = _schedule(fields, leg, _Dates(start, end, own("Date Calendar") or "none", convention), frequency)
    for which in ("Start", "End"):
        fields.assume(f"{leg}{which} Date Convention", values.keyword(convention))
        fields.assume(f"{leg}{which} Date Calendar", values.keyword(row["calendar"]))
    fields.assume(f"{leg}Payment Frequency", values.keyword(frequency))
    for name, usual in [
        ("Payment Relative To", "periodend"),
        ("Compounding Method", "none"),
        ("Negative Rate Method", "allownegative"),
    ]:
        fields.assume(leg + name, usual)
    row |= {"type": "leg", "direction": "pay" if fields.is_first(f"{leg}Direction", "pay", "receive") else "receive"}
    row |= {ours: fields.need(leg + name, name) for ours, name in [("currency", "Currency"), ("notional", "Notional")]}
    row |= {"day_count": own("Day Count"), "payment_lag": own("Payment Offset Days")}
    row["payment_date_calendar"] = own("Payment Offset Calendar") or "none" * bool(row["payment_lag"])
    made = [
        kind for kind in ("initial", "intermediate", "final") if own(f"Notional {kind} Exchange")[:1] in tuple("TtYy")
    ]
    row |= {"notional_exchange": "+".join(made), "exchange_lag": row["payment_lag"]}
    row |= _reset(fields, leg, row)
    if not own("Index"):
        fields.assume(f"{leg}Known Amount")
        return row | {"fixed_rate": fields.need(f"{leg}Fixed Rate")}
    index = index_of(own("Index"), frequency)
    row |= {"index": index.name, "spread": own("Spread"), "gearing": own("Gearing"), "fixed_rate": own("Fixed Rate")}
    if not row["fixed_rate"]:
        del row["fixed_rate"]
    if index.is_overnight:
        averaged = "yes" * (
            bool(own("Accrual Method")) and not fields.is_first(f"{leg}Accrual Method", "compounded", "averaged")
        )
        return row | {
            "averaged": averaged,
            "lockout": str(max(int(values.number(own("Rate Cut Off Days") or "0")) - 1, 0)),
        }
    in_arrears = bool(own("Fixing Relative To")) and not fields.is_first(
        f"{leg}Fixing Relative To", "periodstart", "periodend"
    )
    calendar = own("Fixing Offset Calendar")
    if calendar and not calendars.are_alike(calendar, index.conventions()[0] or calendars.centres(index.currency)):
        raise UnsupportedError(f"{leg}Fixing Offset Calendar: {calendar!r} is not the index's")
    return row | {"in_arrears": "yes" * in_arrears, "fixing_days": own("Fixing Offset Days").removeprefix("-")}


def _reset(fields: Fields, leg: str, row: Row) -> Row:
    """Strata states a resetting leg's notional in the other currency, and names its index as EUR/USD-WM."""
    if not (text := fields.get(f"{leg}FX Reset Index")):
        return {}
    if not (found := re.fullmatch(r"([A-Z]{3})/([A-Z]{3})-(\w+)", text)) or row["currency"] not in found.groups()[:2]:
        raise ValueError(f"{leg}FX Reset Index: {text!r} is not an index of the leg's currency, such as EUR/USD-WM")
    base = found[1] if found[2] == row["currency"] else found[2]
    fields.assume(f"{leg}Notional Currency", base.lower())
    fields.assume(f"{leg}FX Reset Relative To", "periodstart")
    if "intermediate" not in row["notional_exchange"]:
        raise UnsupportedError(f"{leg}Notional Intermediate Exchange: a resetting notional must be exchanged")
    first = fields.get(f"{leg}FX Reset Initial Notional") or "0"
    return {
        "reset_currency": base,
        "reset_notional": row["notional"],
        "notional": first,
        "fx_index": f"FX-{found[3]}-{found[1]}-{found[2]}",
    }
