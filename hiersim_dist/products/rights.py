"""When a swaption can be exercised, by whom, and how it is then settled."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hiersim_dist.arrays import Columns, Floats, Ints, Mask
from hiersim_dist.inputs.calendars import ADJUSTMENT_DAYS
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.units import Kind
from hiersim_dist.model.market import DAYS_A_YEAR, SAME_TIME
from hiersim_dist.products.base import TradeRows
from hiersim_dist.products.schedule import Schedules, periods
from hiersim_dist.products.schedule_columns import days_in

EXERCISE_DATE = {"exercise_date": Column(Kind.TERM, "exercise_dates first_exercise_date", is_strict=True)}
COLUMNS = EXERCISE_DATE | {
    "exercise": Column(
        Kind.TEXT, "exercise_style exercise_type", is_strict=True, assumed="(0|european|euro?|e|vanilla)"
    ),
    "settlement": Column(Kind.TEXT, "settlement_type settlement_method", is_common_word=True),
    "notice_days": Column(Kind.DAYS, is_strict=True),
}


@dataclass(frozen=True)
class _Times:
    times: Floats


@dataclass(frozen=True)
class Rights(Columns):
    sign: Floats  # 1 if the bank holds them
    is_physical: Mask
    is_periodic: Mask  # after the first date, each later period of the swap has one
    notice: Ints  # business days from an exercise to its period's start, where the date is not listed
    first: Ints  # in `listed`
    count: Ints
    listed: _Times

    @classmethod
    def read(cls, rows: TradeRows, sign: Floats, swap: Schedules) -> Self:
        table, name, today = rows.table, "exercise_date", rows.market.today
        items, owner = table.items(name, np.flatnonzero(rows.given(name)))
        dates = table.part(owner, {name: items})
        times = rows.years(dates, name, np.ones(len(owner), bool))
        if not rows.by_conventions and (dated := swap.dated[owner] & np.isfinite(times)).any():  # as the swap's are
            days = np.rint(times[dated] * DAYS_A_YEAR).astype(np.int64) + today
            times[dated] = (swap.adjustment.adjusted(days, owner[dated]) - today) / DAYS_A_YEAR
        start, end = np.where(
            swap.dated, (np.array([swap.start, swap.end]) - today) / DAYS_A_YEAR, [swap.start, swap.end]
        )
        is_early = (np.diff(times, prepend=0) < 1e-3) & (np.diff(owner, prepend=-1) == 0)
        dates.reject(is_early, name, "{} is not after the date before it")
        dates.reject((times >= end[owner]) & (not rows.by_conventions), name, "{} is not before the maturity")
        styles = {"european": "euro e vanilla", "bermudan": "berm bermuda b"}
        style, count = (
            table.choice("exercise", styles, rows=rows.given("exercise"), unsupported=True),
            np.bincount(owner, minlength=len(sign)),
        )
        table.reject((style == 0) & (count > 1), name, "a European has one date")
        settlement = table.choice(
            "settlement", {"physical": "p delivery swap", "cash": "c"}, rows=rows.given("settlement")
        )
        is_periodic, first = (style == 1) & (count < 2), np.cumsum(count) - count
        last = np.where(count > 0, np.append(times, 0.0)[first + count - 1], start)
        is_past = (last < -SAME_TIME) & (end > 0) & (settlement < 1) & ~is_periodic
        if rows.by_conventions:
            table.warn(is_past, name, "has passed, and the swaption is taken as not exercised")
        else:
            table.reject(is_past, name, "has passed; book the swap if it was exercised, or else set status to expired")
        return cls(sign, settlement < 1, is_periodic, days_in(rows, "notice_days"), first, count, _Times(times))

    def times(self, swap: Schedules, today: int, include_due: bool) -> tuple[Ints, Floats, Floats]:
        """Of each date that has not passed, in order: (its row, its time, the time from which it enters periods)."""
        row = np.repeat(np.arange(len(self.count)), self.count)
        time = self.listed.times[self.first[row] + np.arange(len(row)) - (np.cumsum(self.count) - self.count)[row]]
        entry = time
        if len(ruled := np.flatnonzero(self.is_periodic | (self.count == 0))):
            own = periods(swap.take(ruled), today)
            of, given = ruled[own.leg], np.append(self.listed.times, 0.0)[self.first[ruled[own.leg]]]
            # A date that is given stands for the first period that it enters.
            is_later = (np.roll(own.start, 1) > given - SAME_TIME) & (np.diff(of, prepend=-1) == 0)
            chosen = np.where(self.count[of] > 0, is_later, self.is_periodic[of] | (own.number == 0))
            row = np.append(row, of[chosen])
            time = np.append(time, _earlier(swap, of[chosen], own.start[chosen], self.notice[of[chosen]], today))
            entry = np.maximum(time, np.append(entry, own.start[chosen] - ADJUSTMENT_DAYS / DAYS_A_YEAR))
        is_open = time > np.where(self.is_physical[row] | include_due, -SAME_TIME, SAME_TIME)
        order = np.flatnonzero(is_open)[np.lexsort((time[is_open], row[is_open]))]
        return row[order], time[order], entry[order]


def _earlier(swap: Schedules, of: Ints, times: Floats, days: Ints, today: int) -> Floats:
    found, calendar = (
        times - days / DAYS_A_YEAR,
        np.where(swap.dated[of] & (days > 0), swap.adjustment.calendar[of], -1),
    )
    for number in np.unique(calendar[calendar >= 0]).tolist():
        if (open_days := swap.adjustment.calendars[number]) is not None:
            own = calendar == number
            dates = (np.rint(times[own] * DAYS_A_YEAR).astype(np.int64) + today).astype("datetime64[D]")
            found[own] = (
                np.busday_offset(dates, -days[own], "forward", busdaycal=open_days).astype(np.int64) - today
            ) / DAYS_A_YEAR
    return found
