"""A table's columns to the legs of its trades."""

import functools
from collections.abc import Mapping

import numpy as np

from hiersim_dist import limits
from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.inputs import values
from hiersim_dist.inputs.day_counts import DayCount
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.indices import Index, fx_index_named, index_named
from hiersim_dist.inputs.table import Table
from hiersim_dist.inputs.units import Kind
from hiersim_dist.products import schedule_columns
from hiersim_dist.products.base import TradeRows
from hiersim_dist.products.bounds import Bounds
from hiersim_dist.products.floating import Observation, RateIndex
from hiersim_dist.products.fx_reset import FxReset
from hiersim_dist.products.leg import Exchange, Leg
from hiersim_dist.products.schedule import Schedules
from hiersim_dist.products.schedule_columns import days_in, read_day_count, read_frequency, with_periods
from hiersim_dist.products.steps import Steps

_strict = functools.partial(Column, is_strict=True)
# Each leg has its own of these, and a second leg's begin with `other_`.
OWN = {
    "fixed_rate": Column(Kind.RATE, "rate coupon fixed coupon_rate fixed_coupon", r"\brates?\b|coupon"),
    "spread": Column(Kind.RATE, "float_spread floating_spread margin float_margin index_spread", r"spread"),
    "last_fixing": Column(
        Kind.RATE, "fixing current_fixing last_reset last_fixing_rate last_reset_rate", r"fixing|\breset\b"
    ),
    "previous_fixing": Column(Kind.RATE),
    "index": Column(Kind.TEXT, "float_index float_rate_index rate_index reference_rate index_name float_rate_option"),
    "notional_steps": _strict(Kind.AMOUNT),
    "rate_steps": _strict(Kind.RATE, "fixed_rate_steps"),
    "spread_steps": _strict(Kind.RATE),
    "gearing": _strict(Kind.NUMBER, assumed="1"),
    "cap": _strict(Kind.RATE, "cap_rate cap_strike", is_common_word=True),
    "floor": _strict(Kind.RATE, "floor_rate floor_strike", assumed="none"),  # a floor of 0 is a floor
    "cap_steps": _strict(Kind.RATE),
    "floor_steps": _strict(Kind.RATE),
}
_OF_TERM_RATES = {"fixing_days": _strict(Kind.DAYS, "fixing_lag reset_lag"), "in_arrears": _strict(Kind.TEXT)}
_OF_OVERNIGHT_RATES = {
    "averaged": _strict(Kind.TEXT, "is_averaged"),
    "lookback": _strict(Kind.DAYS, "lookback_days"),
    "observation_shift": _strict(Kind.DAYS, "observation_shift_days"),
    "shifted_accrual": _strict(Kind.TEXT),
    "lockout": _strict(Kind.DAYS, "lockout_days"),
}
COLUMNS = schedule_columns.COLUMNS | OWN | _OF_TERM_RATES | _OF_OVERNIGHT_RATES
OTHER = {name: f"other_{name}" for name in [*OWN, "frequency", "day_count"]}
OTHER_COLUMNS = {other: _strict(COLUMNS[name].kind, assumed=COLUMNS[name].assumed) for name, other in OTHER.items()}
EXCHANGE_COLUMNS = {
    "notional_exchange": _strict(Kind.TEXT),
    "exchange_lag": _strict(Kind.DAYS),
    "exchange_calendar": _strict(Kind.TEXT),
    "fx_index": _strict(Kind.TEXT),
}
PAY_OR_RECEIVE = ("pay", "payer p pay_fixed pays"), ("receive", "receiver rec rcv r receive_fixed rec_fixed receives")
_FAR_FROM_MARKET = 0.06  # beyond the curve's own range of rates


class LegReader:
    """For one product's rows. Call `finish` once every leg is read."""

    def __init__(self, rows: TradeRows) -> None:
        self.rows, self.table, self.dates = rows, rows.table, schedule_columns.read_dates(rows)
        self._has_term, self._has_overnight = np.zeros((2, len(rows.own)), bool)

    def leg(
        self,
        number: int | Ints,
        names: Mapping[str, str],
        *,
        sign: Floats,
        floats: Mask,
        currency: Ints | None = None,
        notional: Floats | None = None,
        like: Schedules | None = None,
        shared_steps: tuple[str, ...] = (),
        any_tenor: bool = False,
    ) -> Leg:
        """`names` has the columns that are not this leg's by their usual names; an empty one is not read.

        A frequency or a day count that is not given is the index's, or else that of the schedule that it is `like`.
        """
        rows, table, count = self.rows, self.table, len(sign)
        name = {own: names.get(own, own) for own in COLUMNS}
        currency, notional = (
            rows.currency if currency is None else currency,
            rows.notional if notional is None else notional,
        )
        frequency = read_frequency(rows, name["frequency"], rows.given(name["frequency"]), self.dates)
        usual = frequency if like is None else np.where(np.isnan(frequency), like.frequency, frequency)
        floating = self._observation(name, floats, currency, usual, frequency)
        if not any_tenor:
            cause = "{} is not the index's tenor, and hiersim does not compound or average a term rate"
            table.reject(floating.spans_tenor, name["frequency"], cause)
        tenor = np.array([*(index.tenor for index in floating.indices), np.nan])[floating.index]
        frequency = np.where(np.isnan(frequency) & ~np.isnan(tenor), tenor, usual)
        if like is None:
            table.reject(rows.own & np.isnan(frequency) & ~rows.stated("schedule_dates"), name["frequency"], "is empty")
        days_a_year = np.array([*(i.days_a_year * i.has_conventions for i in floating.indices), 0])[floating.index]
        by_index = np.where(days_a_year == 360, DayCount.ACT_360, DayCount.ACT_365F)
        day_count = by_index if like is None else np.where(days_a_year, by_index, like.day_count)
        day_count = read_day_count(rows, name["day_count"], day_count)
        for columns, unread, kind in [
            (("fixed_rate", "rate_steps"), floats, "floating"),
            (("spread", "spread_steps", "gearing", "cap", "floor"), ~floats, "fixed"),
        ]:
            for column in (name[own] for own in columns if name[own]):
                table.reject(unread & rows.stated(column), column, f"{{}} is given for a {kind} leg")
        gearing = np.nan_to_num(table.numbers(name["gearing"], rows=rows.given(name["gearing"])), nan=1.0)
        table.reject(np.abs(gearing) > 100, name["gearing"], "{} is above 100")
        return Leg(
            number=number + np.zeros(count, np.int64),
            currency=currency,
            sign=sign,
            schedule=with_periods(rows, self.dates, frequency, day_count),
            notional=Steps.read(rows, [name["notional_steps"], *shared_steps], notional, _notionals),
            rate=self._rates(name, floats, currency),
            gearing=gearing,
            floating=floating,
            exchanges=np.zeros(count, np.int64),
            exchange_lag=days_in(rows, "exchange_lag"),
            exchanging=(self.dates.paying or self.dates.adjustment).overridden(rows, "exchange_calendar", ""),
            reset=FxReset(np.full(count, -1), notional, ("",), np.zeros(count, np.int64)),
            bounds=self._bounds(name, floats),
        )

    def _bounds(self, name: Mapping[str, str], floats: Mask) -> Bounds | None:
        """A cap of 0 is refused, as some systems write that for none."""
        rows, found = self.rows, []
        for own in ("cap", "floor"):
            column, steps = name[own], name[f"{own}_steps"]
            is_given = floats & rows.given(column) & ~self.table.matches(column, "no?|none|false|nil")
            self.table.reject(rows.stated(steps) & ~is_given, column, f"is empty, though {steps} is not")
            first = (
                np.where(is_given, read_rates(self.table, column, is_given), np.nan)
                if is_given.any()
                else np.full(len(floats), np.nan)
            )
            found.append(Steps.read(rows, [steps], first, read_rates))
        cap, floor = found
        if np.isnan(cap.first).all() and np.isnan(floor.first).all():
            return None
        self.table.reject(
            (cap.first == 0) & (not rows.by_conventions), name["cap"], "{} may mean none; leave it empty, or write 1e-9"
        )
        self.table.reject(cap.first < floor.first, name["cap"], "{} is below the floor")
        return Bounds(cap, floor, np.tile([1.0, -1.0, 1.0], (len(floats), 1)))

    def finish(self) -> None:
        for columns, is_read, kind in [
            (_OF_TERM_RATES, self._has_term, "a term"),
            (_OF_OVERNIGHT_RATES, self._has_overnight, "an overnight"),
        ]:
            for column in columns:
                is_moot = self._has_overnight & (column == "in_arrears")  # as every overnight rate is
                cause = f"{{}} is only for a leg on {kind} rate"
                self.table.reject(self.rows.stated(column) & ~is_read & ~is_moot, column, cause)

    def _rates(self, name: Mapping[str, str], floats: Mask, currency: Ints) -> Steps:
        rows, fixed, spread = self.rows, name["fixed_rate"], name["spread"]
        is_par = np.zeros(len(floats), bool) if self.table.is_typed(fixed) else self.table.matches(fixed, "par|atm")
        self.table.reject(is_par & rows.stated(name["rate_steps"]), fixed, "{} cannot step")
        margins = np.nan_to_num(read_rate(rows, spread, floats & rows.given(spread), None))
        first = np.where(floats, margins, read_rate(rows, fixed, rows.own & ~floats & ~is_par, currency))
        return Steps.read(rows, [name["spread_steps"], name["rate_steps"]], first, read_rates)

    def _observation(
        self, name: Mapping[str, str], floats: Mask, currency: Ints, usual: Floats, frequency: Floats
    ) -> Observation:
        rows, (indices, index) = self.rows, self._indices(name["index"], floats, currency, usual)
        tenor, is_overnight, lag = np.array(
            [*([i.tenor, i.is_overnight, i.fixing_days * i.has_conventions] for i in indices), [np.nan, 0, 0]]
        )[index].T
        is_overnight = is_overnight > 0
        is_term, last, previous = floats & ~is_overnight, name["last_fixing"], name["previous_fixing"]
        self._has_term, self._has_overnight = self._has_term | is_term, self._has_overnight | is_overnight
        lag = np.where(rows.given("fixing_days"), days_in(rows, "fixing_days"), lag * self.dates.dated)
        return Observation(
            indices=indices,
            index=index,
            fixing_days=lag.astype(np.int64) * is_term,
            in_arrears=rows.flags("in_arrears") & is_term,
            spans_tenor=np.abs(frequency - tenor) > 1e-3,
            last_fixing=read_rate(rows, last, floats & rows.given(last), currency),
            previous_fixing=read_rate(rows, previous, floats & rows.given(previous), currency),
            takes_todays_fixing=rows.reading.takes_todays_fixing,
            is_averaged=rows.flags("averaged") & is_overnight,
            lookback=days_in(rows, "lookback"),
            shift=days_in(rows, "observation_shift"),
            shifts_accrual=rows.flags("shifted_accrual") & is_overnight & self.dates.dated,
            lockout=days_in(rows, "lockout"),
        )

    def _indices(
        self, column: str, floats: Mask, currency: Ints, frequency: Floats
    ) -> tuple[tuple[RateIndex, ...], Ints]:
        rows, market, named = self.rows, self.rows.market, list[Index]()
        names = [each.name.upper() for each in market.currencies]

        def number_of(text: str) -> int:
            named.append(index_named(text, names))
            return len(named) - 1

        number = self.table.parse(column, number_of, fallback=-1, rows=floats & rows.given(column))
        lacks_tenor = np.array([*(np.isnan(i.tenor) and not i.is_overnight for i in named), False])[number]
        days = np.where(lacks_tenor & np.isfinite(frequency), np.rint(frequency * 4380), 0).astype(np.int64)
        key = np.where(floats & (currency >= 0), (days * (len(named) + 1) + number + 1) * len(names) + currency, -1)
        keys, first, which = np.unique(key, return_index=True, return_inverse=True)
        indices, is_foreign = [], np.zeros(len(keys), bool)
        for k, row in enumerate(first.tolist()):
            e, index = max(int(currency[row]), 0), named[number[row]] if number[row] >= 0 else None
            index = index and index.completed(names[e], days[row] / 4380 or np.nan)
            is_foreign[k] = keys[k] >= 0 and index is not None and index.currency != names[e]
            indices.append(RateIndex.of(index, e, market, by_conventions=rows.by_conventions))
            curves = [i.name for i in market.indices if i.curve and i.name.startswith(f"{names[e]}-")]
            if keys[k] >= 0 and curves and not indices[-1].is_overnight and indices[-1].name not in curves:
                what = f"{index.name} has no curve of its own" if index else "a floating leg names no index"
                self.table.warn_at(row, f"{what}, so it takes {names[e]}'s, and none of {', '.join(curves)}")
        self.table.reject(is_foreign[which], column, "{} is not an index of the trade's currency")
        return tuple(indices), np.where(key >= 0, which, -1)


def refuse_floating_columns(rows: TradeRows) -> None:
    """For a product whose legs are not simply the fixed one and the floating one."""
    for column in ("float_frequency", "float_day_count"):
        rows.table.reject(rows.given(column), column, "{} is only for the type swap; see frequency and day_count")


def read_exchanges(rows: TradeRows, default: Exchange) -> Ints:
    """`none`, `all`, or some of `initial`, `intermediate` and `final`, joined by +."""
    words = {"none": 0, "no": 0, "all": 7, "both": 7, "yes": 7} | {str(e.name).lower(): e.value for e in Exchange}

    def flags(text: str) -> int:
        parts = [values.keyword(part) for part in text.split("+")]
        if not set(parts) <= set(words):
            raise ValueError(f"{text!r} is not none, all, or some of initial, intermediate and final joined by +")
        return int(np.bitwise_or.reduce([words[part] for part in parts]))

    return np.asarray(
        rows.table.parse("notional_exchange", flags, fallback=int(default), rows=rows.given("notional_exchange"))
    )


def read_reset(rows: TradeRows, leg: Leg, base: Ints, amount: Floats) -> FxReset:
    """`base` is -1 where the leg does not reset."""
    names, sources = [currency.name.upper() for currency in rows.market.currencies], [""]

    def parsed(text: str) -> tuple[int, int, int]:
        if not (fx := fx_index_named(text)) or not set(fx[1:]) <= set(names):
            raise ValueError(f"{text!r} is not an FX index of the market's currencies, such as FX-ECB-EUR-USD")
        sources.append(fx[0])
        return len(sources) - 1, names.index(fx[1]), names.index(fx[2])

    source, one, other = rows.table.parse("fx_index", parsed, fallback=(0, -1, -1), rows=rows.given("fx_index")).T
    fits = (np.minimum(one, other) == np.minimum(base, leg.currency)) & (one + other == base + leg.currency)
    rows.table.reject((source > 0) & ~fits, "fx_index", "{} is not the pair of a resetting notional's currencies")
    rows.table.reject((base >= 0) & ~leg.schedule.dated, "start", "{} must be a date, as the notional resets")
    rows.table.reject((base >= 0) & (leg.notional.own >= 0), "notional", "a notional cannot both step and reset")
    if leg.bounds:
        is_bounded = ~np.isnan(np.fmax(leg.bounds.cap.first, leg.bounds.floor.first))
        rows.table.refuse((base >= 0) & is_bounded, "notional", "a notional that resets cannot have a cap or a floor")
    return FxReset(base, amount, tuple(sources), source)


def _notionals(table: Table, name: str) -> Floats:
    amounts = table.numbers(name)
    table.reject((amounts < 0) | (amounts > limits.AMOUNT), name, f"{{}} is not between 0 and {limits.AMOUNT:g}")
    return amounts


def read_rates(table: Table, name: str, given: Mask | None = None) -> Floats:
    rates = table.rates(name, rows=given)
    rates = rates if given is None else np.where(given, rates, np.nan)
    table.reject(np.abs(rates) > 10, name, "{} is above 1,000% a year")
    return rates


def read_rate(rows: TradeRows, name: str, given: Mask, currency: Ints | None) -> Floats:
    """NaN where it is not `given`. A spread has no `currency`."""
    if not given.any():
        return np.full(len(given), np.nan)
    rates = read_rates(rows.table, name, given)
    if rows.reading.doubts_values:
        forwards = np.array([each.curve.forward(np.arange(0, 30, 0.5)) for each in rows.market.currencies])
        low, high = (
            np.zeros(len(given)) if currency is None else e[currency] for e in (forwards.min(1), forwards.max(1))
        )

        def cause(row: int) -> str:
            market = "" if currency is None else f", where the curve runs from {low[row]:.2%} to {high[row]:.2%}"
            return f"{rates[row]:.2%} is far outside the market's range{market}; check its unit"

        is_far = (rates < low - _FAR_FROM_MARKET) | (rates > high + _FAR_FROM_MARKET)
        is_hundredth = (rates > 0) & (rates < low / 50) & (low > 0.01)  # a decimal that was read as a percentage
        rows.table.warn(is_far | is_hundredth, name, cause)
    return rates
