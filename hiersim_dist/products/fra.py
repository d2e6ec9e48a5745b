"""Forward rate agreements. At its start, the buyer gets notional x (L - K) t / (1 + L t)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.market import Market
from hiersim_dist.products import adjustment, leg_columns
from hiersim_dist.products.base import Product, TradeRows
from hiersim_dist.products.leg import Leg, Valuation
from hiersim_dist.products.schedule import periods
from hiersim_dist.products.terms import About, Coupons, Payments, Terms, UnfixedError, is_outstanding

_OWN = ("start", "day_count", "fixed_rate", "index", "last_fixing", "fixing_days")


@dataclass(frozen=True)
class Fra(Product):
    name, synonyms = "fra", "forward_rate_agreement"
    required = ("start", "fixed_rate")
    columns = adjustment.COLUMNS | {name: leg_columns.COLUMNS[name] for name in _OWN}

    leg: Leg  # of the floating rate, with one period
    strike: Floats

    @classmethod
    def read(cls, rows: TradeRows) -> Self:
        (pay, pays), (receive, receives) = leg_columns.PAY_OR_RECEIVE
        sign = rows.sign(("buy", f"b long {pay} {pays}"), ("sell", f"s short {receive} {receives}"))
        reader = leg_columns.LegReader(rows)
        for column in ("spread", "payment_lag"):
            rows.table.reject(rows.stated(column), column, "{} is not read for a FRA")
        life = (reader.dates.end - reader.dates.start) / np.where(reader.dates.dated, 365, 1)
        like = replace(reader.dates, frequency=np.maximum(np.rint(12 * life), 1) / 12)
        leg = reader.leg(0, {"frequency": "", "fixed_rate": ""}, sign=sign, floats=rows.own, like=like)
        is_overnight = np.array([*(index.is_overnight for index in leg.floating.indices), False])[leg.floating.index]
        rows.table.reject(is_overnight, "index", "{} is an overnight rate; book this as a swap with frequency=once")
        leg = replace(leg, schedule=replace(leg.schedule, frequency=np.full(len(sign), np.inf)))
        return cls(np.arange(len(sign)), leg, leg_columns.read_rate(rows, "fixed_rate", rows.own, rows.currency))

    def last_payment(self, market: Market) -> Floats:
        return replace(self.leg.schedule, end=self.leg.schedule.start).last_payment(market.today)

    def terms(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        valuation = Valuation(market, include_due, True, [])
        for rows in self.leg.alike(is_outstanding(self.last_payment(market), 0.0, include_due)):
            yield from _flows(self.leg.take(rows), self.strike[rows], self.trade[rows], valuation)
        if valuation.unfixed:
            raise UnfixedError(valuation.unfixed)


def _flows(legs: Leg, strike: Floats, trade: Ints, valuation: Valuation) -> Iterator[Terms]:
    """The amount is notional x (1 - (1 + K t) / (1 + L t)), and 1 + L t is a power of the growth.

    That power is 1 unless the FRA's day count is not the index's, when it is right to first order.
    """
    market, e, own = valuation.market, int(legs.currency[0]), periods(legs.schedule, valuation.market.today)
    own = replace(own, payment=own.start)
    interest, notional = (
        legs.observed(market, own, valuation.missing(trade, own)),
        (legs.sign * legs.notional.first)[own.leg],
    )
    forward = np.exp(interest.growth.log_forward(market.currencies[e]) * interest.is_open)
    grown = 1 + interest.known + interest.on_growth * (forward - 1)
    power, owed = (
        np.round(interest.on_growth * forward / grown, 6),
        notional * (1 + strike[own.leg] * own.accrual) / grown,
    )
    about = About("interest", 0 * own.leg, own.start, own.end, own.accrual, interest.fixing, notional)
    yield Payments(trade[own.leg], e, own.start, notional - owed, about=about).take(~interest.is_open)
    growth, owed = replace(interest.growth, power=-power), owed * forward**power
    yield Coupons(trade[own.leg], e, e, growth, -owed, notional - owed, about=about).take(interest.is_open)
