"""How each trade's dates move to business days."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from hiersim_dist.arrays import Columns, Floats, Ints
from hiersim_dist.inputs import values
from hiersim_dist.inputs.calendars import CONVENTIONS, convention_named
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.units import Kind
from hiersim_dist.model.market import DAYS_A_YEAR
from hiersim_dist.products.base import TradeRows

UNADJUSTED = list(CONVENTIONS).index("unadjusted")
_SPAN = 4096  # days; tables cover whole spans, so that a book's pieces share them
COLUMNS = {
    "calendar": Column(
        Kind.TEXT,
        "calendars holidays holiday_calendar payment_calendar business_centers business_centres",
        r"calendar|holiday|business cent",
    ),
    "business_day_convention": Column(
        Kind.TEXT,
        "bdc business_convention date_adjustment adjustment payment_convention business_day_adjustment date_convention",
        r"convention|\badjust|business day",
    ),
}


@dataclass(frozen=True)
class Adjustment(Columns):
    calendars: tuple[np.busdaycalendar | None, ...]  # None is open every day
    calendar: Ints
    convention: Ints  # an index into CONVENTIONS

    @classmethod
    def read(cls, rows: TradeRows, dated: np.ndarray) -> Self:
        table, calendars = rows.table, []

        def calendar_of(text: str) -> int:
            calendars.append(rows.reading.business_days(text))
            return len(calendars) - 1

        calendar = table.parse("calendar", calendar_of, fallback=-1, rows=rows.own & dated)
        calendar[calendar < 0] = calendar_of("")
        # Some systems call the convention a roll.
        named_as_roll = table.parse("roll", _convention_in_roll, fallback=-1)
        given = rows.given("business_day_convention")
        convention = np.where(
            given, table.choice("business_day_convention", CONVENTIONS, rows=given, unsupported=True), named_as_roll
        )
        is_idle = (convention >= 0) & (convention != UNADJUSTED) & table.blank("calendar") & rows.own & dated
        table.warn(is_idle, "calendar", "is empty, so the business day convention moves no date")
        return cls(tuple(calendars), calendar, np.maximum(convention, 0))

    def overridden(self, rows: TradeRows, calendar_column: str, convention_column: str) -> "Adjustment | None":
        """With these columns where they are given; None if they never are."""
        has_calendar, has_convention, calendars = (
            rows.given(calendar_column),
            rows.given(convention_column),
            [*self.calendars],
        )
        if not (has_calendar | has_convention).any():
            return None

        def calendar_of(text: str) -> int:
            calendars.append(rows.reading.business_days(text))
            return len(calendars) - 1

        calendar = rows.table.parse(calendar_column, calendar_of, fallback=0, rows=has_calendar)
        convention = rows.table.choice(convention_column, CONVENTIONS, rows=has_convention, unsupported=True).clip(0)
        return Adjustment(
            tuple(calendars),
            np.where(has_calendar, calendar, self.calendar),
            np.where(has_convention, convention, self.convention),
        )

    def adjusted(self, days: Ints, of: Ints | slice = slice(None)) -> Ints:
        """Days since 1970, each under the calendar and convention of the trade `of` it."""
        return self._moved(days, self.convention, of, by_lag=False)

    def advanced(self, days: Ints, lag: Ints, of: Ints | slice = slice(None)) -> Ints:
        """Each day plus its trade's `lag` in business days."""
        return self._moved(days, lag, of, by_lag=True) if lag.any() else days

    def _moved(self, days: Ints, rule: Ints, of: Ints | slice, *, by_lag: bool) -> Ints:
        """Through a table [pair of calendar and rule, day] of the days in range."""
        if not len(days):
            return days
        rules = int(rule.max()) + 1
        pair = self.calendar * rules + rule
        pairs = np.flatnonzero(np.bincount(pair))
        first, last = int(days.min()) // _SPAN * _SPAN, (int(days.max()) // _SPAN + 1) * _SPAN
        kinds = (divmod(each, rules) for each in pairs.tolist())
        table = np.concatenate([_moved_days(self.calendars[c], own, by_lag, first, last) for c, own in kinds])
        return table[(np.searchsorted(pairs, pair) * (last - first) - first)[of] + days]


def adjusted_years(rows: TradeRows, column: str) -> Floats:
    """A trade's one date, in years from today."""
    dated, when = rows.moments(column)
    moves, days = Adjustment.read(rows, dated), dated & rows.own
    when[days] = (moves.take(days).adjusted(when[days].astype(np.int64)) - rows.market.today) / DAYS_A_YEAR
    return when


@lru_cache(256)
def _moved_days(open_days: np.busdaycalendar | None, rule: int, by_lag: bool, first: int, last: int) -> Ints:
    """Where each day from `first` until `last` moves to, by a lag or else by a convention."""
    days = np.arange(first, last)
    if open_days is None:
        return days + rule * by_lag
    if rule == (0 if by_lag else UNADJUSTED):
        return days
    offset, roll = (rule, "backward") if by_lag else (0, list(CONVENTIONS)[rule])
    return np.busday_offset(days.astype("datetime64[D]"), offset, roll, busdaycal=open_days).astype(np.int64)  # type: ignore[call-overload]


def _convention_in_roll(text: str) -> int:
    name = convention_named(text) if values.keyword(text) != "none" else None
    return list(CONVENTIONS).index(name) if name else -1
