"""Interest-rate swaps: a fixed leg against a floating one, on their currency's one curve."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.units import Kind
from hiersim_dist.model.market import DAYS_A_YEAR, SAME_TIME, Market
from hiersim_dist.model.rates import Currency
from hiersim_dist.products import leg_columns
from hiersim_dist.products.base import Product, TradeRows, today_of
from hiersim_dist.products.indices import index_named
from hiersim_dist.products.schedule import Legs, Periods, periods
from hiersim_dist.products.terms import Coupons, Payments, Terms, UnfixedError, is_outstanding

_TRADES_AT_ONCE = 10_000
_FAR_FROM_MARKET = 0.06  # beyond the curve's own range of rates


@dataclass(frozen=True)
class Swap(Product):
    name, synonyms = "swap", "irs interest_rate_swap ir_swap vanilla_swap"
    required = ("start", "frequency", "fixed_rate")
    columns = leg_columns.COLUMNS | {
        "fixed_rate": Column(Kind.RATE, "rate coupon fixed coupon_rate fixed_coupon", r"\brates?\b|coupon"),
        "spread": Column(Kind.RATE, "float_spread floating_spread margin float_margin index_spread", r"spread"),
        "last_fixing": Column(
            Kind.RATE, "fixing current_fixing last_reset last_fixing_rate last_reset_rate", r"fixing|\breset\b"
        ),
        "previous_fixing": Column(Kind.RATE),
        "index": Column(
            Kind.TEXT, "float_index float_rate_index rate_index reference_rate index_name float_rate_option"
        ),
    }

    currency: Ints
    notional: Floats  # positive for paying fixed
    fixed: Legs
    floating: Legs
    fixed_rate: Floats  # NaN means par
    spread: Floats
    last_fixing: Floats  # of the latest coupon to be set; NaN if not given
    previous_fixing: Floats  # of the one before, if that is still to be paid
    is_overnight: Mask
    takes_todays_fixing: bool

    @classmethod
    def read(cls, rows: TradeRows) -> Self:
        table = rows.table
        sign = rows.sign(
            ("pay", "payer p pay_fixed pays"), ("receive", "receiver rec rcv r receive_fixed rec_fixed receives")
        )
        tenor, is_overnight = _index(rows)
        fixed, floating = leg_columns.read_legs(rows, tenor)
        is_par = np.zeros(len(table), bool) if table.is_typed("fixed_rate") else table.matches("fixed_rate", "par|atm")
        return cls(
            trade=np.arange(len(table)),
            currency=rows.currency,
            notional=sign * rows.notional,
            fixed=fixed,
            floating=floating,
            fixed_rate=_rate(rows, "fixed_rate", rows.own & ~is_par),
            spread=np.nan_to_num(_rate(rows, "spread", rows.given("spread"))),
            last_fixing=_rate(rows, "last_fixing", rows.given("last_fixing")),
            previous_fixing=_rate(rows, "previous_fixing", rows.given("previous_fixing")),
            is_overnight=is_overnight,
            takes_todays_fixing=rows.reading.takes_todays_fixing,
        )

    def last_payment(self, market: Market) -> Floats:
        return self.fixed.last_payment(today_of(market))

    def terms(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        live = is_outstanding(self.last_payment(market), 0.0, include_due)
        unfixed: list[tuple[int, str]] = []
        for currency in np.unique(self.currency).tolist():
            chosen = np.flatnonzero(live & (self.currency == currency))
            for first in range(0, len(chosen), _TRADES_AT_ONCE):
                some = self.take(chosen[first : first + _TRADES_AT_ONCE])
                yield from some._flows(market, currency, include_due, unfixed)
        if unfixed:
            raise UnfixedError(unfixed)

    def _flows(self, market: Market, e: int, include_due: bool, unfixed: list[tuple[int, str]]) -> Iterator[Terms]:
        currency = market.currencies[e]
        fixed, floating = (periods(legs, today_of(market)) for legs in (self.fixed, self.floating))
        fixed, floating = (leg.take(is_outstanding(leg.payment, 0.0, include_due)) for leg in (fixed, floating))
        is_set = floating.start <= SAME_TIME
        known, open_ = floating.take(is_set), floating.take(~is_set)
        interest = self._known_interest(known, currency, unfixed)
        spreads = floating.take(self.spread[floating.leg] != 0) if self.spread.any() else floating.take(slice(0))
        margins = self.spread[spreads.leg] * spreads.accrual
        rate = self.fixed_rate
        if np.isnan(rate).any():

            def value(leg: Periods, amounts: Floats) -> Floats:
                discounted = amounts * np.exp(currency.curve.log_discount(leg.payment))
                return np.bincount(leg.leg, discounted, len(rate)).astype(float)

            forecast = currency.forward_interest(open_.start, open_.end, open_.payment)
            received = value(known, interest) + value(spreads, margins) + value(open_, forecast)
            annuity = value(fixed, fixed.accrual)
            rate = np.where(np.isnan(rate), received / np.where(annuity > 0, annuity, np.inf), rate)
        for leg, amounts in [(known, interest), (spreads, margins), (fixed, -rate[fixed.leg] * fixed.accrual)]:
            yield Payments(self.trade[leg.leg], e, leg.payment, self.notional[leg.leg] * amounts)
        yield Coupons(self.trade[open_.leg], e, open_.start, open_.end, open_.payment, self.notional[open_.leg])

    def _known_interest(self, known: Periods, currency: Currency, unfixed: list[tuple[int, str]]) -> Floats:
        """On a unit of notional, for the unpaid coupons that were set today or before.

        The latest takes `last_fixing` and the one before it `previous_fixing`. Today's rate may not be out yet: it is
        then forecast, which leaves `last_fixing` to the coupon before.
        """
        leg, is_today = known.leg, known.start > -SAME_TIME
        later = np.searchsorted(leg, leg, "right") - 1 - np.arange(len(leg))  # how many of the leg's come after it
        has_earlier, latest_is_today = np.diff(leg, prepend=-1) == 0, is_today[np.arange(len(leg)) + later]
        lacks_previous = np.isnan(self.previous_fixing[leg])
        order = later - (latest_is_today & lacks_previous & (has_earlier | (later > 0)))
        rate = np.select([order == 0, order == 1], [self.last_fixing[leg], self.previous_fixing[leg]], np.nan)
        is_forecast = is_today & (np.isnan(rate) | self.is_overnight[leg] | (not self.takes_todays_fixing))
        for row in np.flatnonzero(~is_today & (np.isnan(rate) | self.is_overnight[leg])):
            age = f"{-known.start[row] * DAYS_A_YEAR:.0f} days ago"
            cause = f"{'previous' if order[row] else 'last'}_fixing: is needed for the coupon set {age}"
            if self.is_overnight[leg[row]]:
                cause = (
                    f"index: the overnight coupon that began {age} needs its daily fixings, which hiersim cannot take"
                )
            unfixed.append((int(self.trade[leg[row]]), cause))
        forecast = currency.forward_interest(np.zeros(len(leg)), known.end, known.payment)
        return np.where(is_forecast, forecast, rate * known.accrual)


def _index(rows: TradeRows) -> tuple[Floats, Mask]:
    """(the tenor or NaN, whether the rate is an overnight one)."""
    names, given = [currency.name for currency in rows.market.currencies], rows.given("index")

    def parsed(text: str) -> tuple[float, float, float]:
        index = index_named(text, names)
        owner = [name.upper() for name in names] + [index.currency.upper()]
        return index.tenor, index.is_overnight, owner.index(index.currency.upper()) if index.currency else -1

    tenor, is_overnight, currency = rows.table.parse("index", parsed, fallback=(np.nan, 0, -1), rows=given).T
    is_foreign = given & (currency >= 0) & (rows.currency >= 0) & (currency != rows.currency)
    rows.table.reject(is_foreign, "index", "{} is not an index of the trade's currency")
    return tenor, is_overnight > 0


def _rate(rows: TradeRows, name: str, given: Mask) -> Floats:
    if not given.any():
        return np.full(len(given), np.nan)
    rates = np.where(given, rows.table.rates(name, rows=given), np.nan)
    rows.table.reject(np.abs(rates) > 10, name, "{} is above 1,000% a year")
    if rows.reading.doubts_values:
        forwards = np.array([currency.curve.forward(np.arange(0, 30, 0.5)) for currency in rows.market.currencies])
        low, high = (edge[rows.currency] * (name != "spread") for edge in (forwards.min(1), forwards.max(1)))

        def cause(row: int) -> str:
            market = "" if name == "spread" else f", where the curve runs from {low[row]:.2%} to {high[row]:.2%}"
            return f"{rates[row]:.2%} is far outside the market's range{market}; check its unit"

        is_far = (rates < low - _FAR_FROM_MARKET) | (rates > high + _FAR_FROM_MARKET)
        is_hundredth = (rates > 0) & (rates < low / 50) & (low > 0.01)  # a decimal that was read as a percentage
        rows.table.warn(is_far | is_hundredth, name, cause)
    return rates
