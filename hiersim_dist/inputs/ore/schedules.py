"""ORE's <ScheduleData>, and the amortisations that follow its dates."""

import datetime
from dataclasses import dataclass

from hiersim_dist.inputs import values
from hiersim_dist.inputs.converted import Row
from hiersim_dist.inputs.single_dates import Day, adjusted, day_of, later, month_end, period_of, rolled
from hiersim_dist.inputs.values import UnsupportedError
from hiersim_dist.inputs.xmlfile import FALSE, Element


@dataclass(frozen=True)
class Schedule:
    """Rules that our columns can state, or else its `listed` dates."""

    start: Day
    end: Day
    tenor: str
    calendar: str
    convention: str
    end_convention: str
    is_forward: bool = False
    month_ends: bool = False
    listed: list[Day] | None = None  # between the start and the end

    def dates(self) -> list[Day]:
        """Adjusted."""
        seed, bound = (self.start, self.end) if self.is_forward else (self.end, self.start)
        between = self.listed
        if between is None:
            between = rolled(seed, bound, period_of(self.tenor), month_ends=self.month_ends)
        last = adjusted(self.end, self.calendar, self.end_convention)
        return sorted(
            {last, *(min(adjusted(day, self.calendar, self.convention), last) for day in [self.start, *between])}
        )

    def columns(self) -> Row:
        row = {"start": str(self.start), "maturity": str(self.end), "calendar": self.calendar}
        row |= {
            "business_day_convention": self.convention,
            "frequency": self.tenor if any(period_of(self.tenor)) else "",
        }
        if self.end_convention != self.convention:
            row["maturity_convention"] = self.end_convention
        if self.listed is not None:
            return (
                row
                | {"schedule_dates": ";".join(map(str, self.listed))}
                | ({} if self.listed else {"frequency": "once"})
            )
        return row | {"stub": "short_final" if self.is_forward else "short_initial", "roll": "EOM" * self.month_ends}


def read_schedule(data: Element) -> Schedule:
    parts = [*map(_rules, data.all("Rules")), *map(_dates, data.all("Dates"))]
    if not parts:
        data.check_read()
        raise ValueError(f"{data.where} lacks <Rules> or <Dates>")
    if len(parts) == 1:
        return parts[0]
    first, *between, last = sorted({day for part in parts for day in part.dates()})
    return Schedule(first, last, "0D", parts[0].calendar, "unadjusted", "unadjusted", listed=between)


def _dates(dates: Element) -> Schedule:
    dates.assume("EndOfMonth", *FALSE)
    dates.assume("IncludeDuplicateDates", *FALSE)
    days = sorted({day_of(each.value()) for each in dates.child("Dates", required=True).all("Date")})
    if len(days) < 2:
        raise ValueError(f"{dates.where} has fewer than two dates")
    terms = dates.text("Tenor", "0D"), dates.text("Calendar", "none"), *[dates.text("Convention", "unadjusted")] * 2
    return Schedule(days[0], days[-1], *terms, listed=days[1:-1])  # type: ignore[arg-type, misc]


def _rules(rules: Element) -> Schedule:
    for name in ("RemoveFirstDate", "RemoveLastDate", "AdjustEndDateToPreviousMonthEnd"):
        rules.assume(name, *FALSE)
    rules.assume("EndOfMonthConvention")
    start, end, tenor = day_of(rules.text("StartDate")), day_of(rules.text("EndDate")), rules.text("Tenor")
    calendar, convention = rules.text("Calendar", "none"), rules.text("Convention", "ModifiedFollowing")
    terms = calendar, convention, rules.text("TermConvention", convention)
    rule, wants_month_ends = values.keyword(rules.text("Rule", "Forward")), rules.flag("EndOfMonth", False)
    first, last = (day_of(text) if (text := rules.text(name, "")) else None for name in ("FirstDate", "LastDate"))
    if rule not in ("forward", "backward", "zero"):
        raise UnsupportedError(f"<Rule> in {rules.where} is not Forward, Backward or Zero")
    if rule == "zero" or tenor.upper() == "1T" or not any(period_of(tenor)):
        return Schedule(start, end, "0D", *terms, listed=[])
    is_forward = rule == "forward"
    seed, bound = (first or start, last or end) if is_forward else (last or end, first or start)
    month_ends = (
        wants_month_ends and period_of(tenor)[0] > 0 and seed >= adjusted(month_end(seed), calendar, "preceding")
    )
    is_moved = month_ends and adjusted(month_end(seed), calendar, convention) != adjusted(seed, calendar, convention)
    if not (first or last or is_moved):
        return Schedule(start, end, tenor, *terms, is_forward, month_ends)
    between = {*rolled(seed, bound, period_of(tenor), month_ends=month_ends), seed, bound} - {start, end}
    if month_ends:  # which moves even a date that is stated
        between = {day for day in map(month_end, between) if day < end}
    return Schedule(start, end, tenor, *terms, listed=sorted(between))


def amortised(notionals: list[float], amortisations: list[Element], dates: list[Day]) -> list[float]:
    """By period. Each amortisation acts on those that start within its dates, but no more often than its frequency."""
    notionals = (notionals + notionals[-1:] * len(dates))[: len(dates) - 1]
    for data in amortisations:
        kind, value = data.text("Type"), values.number(data.text("Value", "0"))
        if kind not in ("FixedAmount", "RelativeToInitialNotional", "RelativeToPreviousNotional"):
            raise UnsupportedError(f"<Type> in {data.where} is not supported as {kind!r}")
        first, end = (
            day_of(data.text(name, day)) for name, day in [("StartDate", "1901-01-01"), ("EndDate", "2299-01-01")]
        )
        period, may_turn, last = period_of(data.text("Frequency", "0D")), data.flag("Underflow", False), None
        amount = value if kind == "FixedAmount" else value * notionals[0]
        for i, day in enumerate(dates[1:-1], 1):
            if first <= day < end and (last is None or day > later(last, period) - datetime.timedelta(4)):
                notionals[i] = notionals[i - 1] - (value * notionals[i - 1] if "Previous" in kind else amount)
                notionals[i], last = notionals[i] if may_turn else max(notionals[i], 0.0), day
            elif last:
                notionals[i] = notionals[i - 1]
    if min(notionals) < 0:
        raise UnsupportedError(f"{amortisations[0].where} makes a notional negative")
    return notionals
