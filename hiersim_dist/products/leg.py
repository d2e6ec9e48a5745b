"""Legs of any kind, and their flows: fixed or floating interest, and exchanges of notional."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntFlag

import numpy as np

from hiersim_dist.arrays import Columns, Floats, Ints, Mask
from hiersim_dist.inputs import day_counts
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.products.adjustment import Adjustment
from hiersim_dist.products.bounds import Bounds
from hiersim_dist.products.floating import Interest, Missing, Observation
from hiersim_dist.products.fx_reset import Conversion, FxReset
from hiersim_dist.products.overnight import overnight_interest, shifted_days
from hiersim_dist.products.schedule import Periods, Schedules, periods
from hiersim_dist.products.steps import Steps
from hiersim_dist.products.term_rate import term_interest
from hiersim_dist.products.terms import About, Caplets, Coupons, Payments, Unfixed, UnfixedError, is_outstanding

Flows = Payments | Coupons | Caplets
_LEGS_AT_ONCE = 10_000


class Exchange(IntFlag):
    INITIAL = 1
    INTERMEDIATE = 2  # of each change in the notional
    FINAL = 4


@dataclass(frozen=True)
class Leg(Columns):
    """One of each of some trades."""

    number: Ints  # within its trade
    currency: Ints
    sign: Floats  # 1 if the bank receives its interest, and -1 if it pays
    schedule: Schedules
    notional: Steps
    rate: Steps  # the fixed rate, where NaN means par; or the spread
    gearing: Floats
    floating: Observation
    exchanges: Ints
    exchange_lag: Ints  # business days
    exchanging: Adjustment | None  # if they are not adjusted as the payments are
    reset: FxReset
    bounds: Bounds | None = None
    opens: Floats | None = None  # periods that start before this time are left out

    def last_payment(self, market: Market) -> Floats:
        last, has_exchanges = self.schedule.last_payment(market.today), self.exchanges > 0
        return np.fmax(last, np.where(has_exchanges, self.exchange_dates.last_payment(market.today), np.nan))

    @property
    def exchange_dates(self) -> Schedules:
        return replace(self.schedule, payment_lag=self.exchange_lag, paying=self.exchanging or self.schedule.paying)

    def alike(self, chosen: Mask) -> Iterator[Ints]:
        """The `chosen` legs, in bounded groups that one formula serves."""
        key, floating = self.currency, self.floating
        for part in (
            floating.index + 1,
            self.reset.base + 1,
            self.reset.source,
            floating.is_averaged,
            self.schedule.dated,
        ):
            key = key * (int(part.max(initial=0)) + 1) + part
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(key[rows], kind="stable")]
        for group in np.split(rows, np.flatnonzero(np.diff(key[rows])) + 1):
            yield from (group[first : first + _LEGS_AT_ONCE] for first in range(0, len(group), _LEGS_AT_ONCE))

    def observed(self, market: Market, own: Periods, missing: Missing) -> Interest:
        """The index's interest, with no gearing or spread, for floating legs that are alike."""
        index = self.floating.indices[self.floating.index[0]]
        if (is_shifted := (self.floating.shifts_accrual & (self.floating.shift > 0))[own.leg]).any():
            ends = shifted_days(market, index, self.floating, own)
            shifted = day_counts.accrual(*ends, self.schedule.day_count[own.leg])
            own = replace(own, accrual=np.where(is_shifted, shifted, own.accrual))
        formula = overnight_interest if index.is_overnight else term_interest
        return formula(market, index, self.floating, own, dated=bool(self.schedule.dated[0]), missing=missing)


@dataclass(frozen=True)
class Valuation:
    market: Market
    include_due: bool
    describes: bool  # whether each flow has its About
    unfixed: Unfixed

    def missing(self, trade: Ints, own: Periods) -> Missing:
        return lambda row, cause: self.unfixed.append((int(trade[own.leg[row]]), cause))


def leg_terms(
    legs: Sequence[Leg], trade: Ints, market: Market, *, include_due: bool, describes: bool = False
) -> Iterator[Flows]:
    """Each of `legs` has a row for each `trade`. At its end it raises for any missing fixings."""
    valuation = Valuation(market, include_due, describes, [])
    for leg in at_par(legs, trade, valuation):
        yield from flows_of(leg, trade, valuation)
    if valuation.unfixed:
        raise UnfixedError(valuation.unfixed)


def at_par(legs: Sequence[Leg], trade: Ints, valuation: Valuation) -> Sequence[Leg]:
    """With the rate that makes its trade worth nothing, where a leg asks for that."""
    asks = [np.isnan(leg.rate.first) for leg in legs]
    if not np.any(asks):
        return legs
    rows, quiet = np.isin(trade, trade[np.any(asks, 0)]), replace(valuation, describes=False, unfixed=[])

    def filled(rate: Floats | float) -> list[Leg]:
        rates = (np.where(ask, rate, leg.rate.first) for leg, ask in zip(legs, asks))
        return [replace(leg, rate=replace(leg.rate, first=first)) for leg, first in zip(legs, rates)]

    values = np.zeros((2, trade.max() + 1))
    for rate, total in enumerate(values):
        for terms in (terms for leg in filled(rate) for terms in flows_of(leg.take(rows), trade[rows], quiet)):
            np.add.at(total, terms.trade, terms.value(valuation.market, valuation.include_due))
    annuity = values[1] - values[0]
    return filled((-values[0] / np.where(annuity, annuity, np.inf))[trade])


def struck(legs: Sequence[Leg], trade: Ints, market: Market, include_due: bool) -> Sequence[Leg]:
    return at_par(legs, trade, Valuation(market, include_due, False, []))


def flows_of(legs: Leg, trade: Ints, valuation: Valuation) -> Iterator[Flows]:
    is_live = is_outstanding(legs.last_payment(valuation.market), 0.0, valuation.include_due)
    for rows in legs.alike(is_live):
        yield from _Alike(legs.take(rows), trade[rows], valuation).flows()


class _Alike:
    def __init__(self, legs: Leg, trade: Ints, valuation: Valuation) -> None:
        self.legs, self.trade, self.valuation, self.market = legs, trade, valuation, valuation.market
        self.currency, self.base = int(legs.currency[0]), int(legs.reset.base[0])

    def counts(self, payment: Floats) -> Mask:
        return is_outstanding(payment, 0.0, self.valuation.include_due)

    def flows(self) -> Iterator[Flows]:
        legs, own = self.legs, periods(self.legs.schedule, self.market.today)
        if legs.exchanges.any() or self.base >= 0:
            yield from self._exchanges(own)
        is_entered = True if legs.opens is None else own.start > legs.opens[own.leg] - 10 * SAME_TIME
        if not len((own := own.take(self.counts(own.payment) & is_entered)).leg):
            return
        margin = legs.rate.at(own.leg, own.number, own.start) * own.accrual
        if legs.floating.index[0] < 0:
            interest = Interest.fixed(margin, own.payment)
        else:
            interest, gearing = (
                legs.observed(self.market, own, self.valuation.missing(self.trade, own)),
                legs.gearing[own.leg],
            )
            interest = replace(
                interest, known=gearing * interest.known + margin, on_growth=gearing * interest.on_growth
            )
        notional, about = self._notionals(own), None
        if self.valuation.describes:
            signed = legs.sign[own.leg] * notional.forward
            about = About("interest", legs.number[own.leg], own.start, own.end, own.accrual, interest.fixing, signed)
        is_averaged, rows = bool(legs.floating.is_averaged[0]), slice(None)
        if legs.bounds and legs.floating.index[0] >= 0:
            is_option, currency = (
                interest.is_open & (legs.bounds.shares[own.leg, 0] == 0),
                self.market.currencies[self.currency],
            )
            interest, options = legs.bounds.applied(interest, own, currency, self.currency, is_averaged=is_averaged)
            for kind, each in options.items():
                leg, described = own.leg[each.trade], about and replace(about.take(each.trade), kind=kind)
                amount = each.amount * legs.sign[leg] * notional.amount[each.trade]
                yield replace(each, trade=self.trade[leg], amount=amount, about=described)
            rows = ~is_option | (interest.known != 0)  # type: ignore[assignment]
        linear = own.leg[rows], notional.take(rows), interest.take(rows), about and about.take(rows)
        yield from self._terms(*linear, is_averaged=is_averaged)

    def _notionals(self, own: Periods) -> Conversion:
        given = self.legs.notional.at(own.leg, own.number, own.start)
        if self.base < 0:
            return Conversion.none(given)
        return self.legs.reset.converted(
            self.market, self.currency, own, given, self.valuation.missing(self.trade, own)
        )

    def _exchanges(self, own: Periods) -> Iterator[Flows]:
        """Whoever receives the interest pays the notional at a period's start, and gets it back at its end."""
        legs, today = self.legs, self.market.today
        is_last, flags = np.diff(own.leg, append=-1) != 0, legs.exchanges[own.leg]
        is_between = (flags & Exchange.INTERMEDIATE > 0) | (self.base >= 0)
        dates = legs.exchange_dates
        opens, closes = (dates.paid(times, legs.exchange_lag, own.leg, today) for times in (own.start, own.end))
        lends = np.where(own.number == 0, flags & Exchange.INITIAL > 0, is_between & (self.base >= 0))
        returns, share = np.where(is_last, flags & Exchange.FINAL > 0, is_between), np.ones(len(flags))
        if self.base < 0:  # only the change is paid
            notional = legs.notional.at(own.leg, own.number, own.start)
            change = notional - np.where(is_last, 0.0, np.roll(notional, -1))
            returns &= change != 0
        for rows, times, sign in [(lends, opens, -share), (returns, closes, share)]:
            if len((some := own.take(rows := rows & self.counts(times))).leg):
                is_change = self.base < 0 and times is closes
                amounts, about = Conversion.none(change[rows]) if is_change else self._notionals(some), None
                if self.valuation.describes:
                    about = replace(About.bare("notional", legs.number[some.leg]), fixing=amounts.fixing)
                yield from self._terms(some.leg, amounts, Interest.fixed(sign[rows], times[rows]), about)

    def _terms(
        self, leg: Ints, notional: Conversion, interest: Interest, about: About | None, *, is_averaged: bool = False
    ) -> Iterator[Flows]:
        amount, trade, growth = self.legs.sign[leg] * notional.amount, self.trade[leg], interest.growth
        is_known, rest = np.isnan(notional.reset), amount * interest.known
        payments = Payments(trade, self.currency, growth.payment, rest, about=about)
        if is_known.all() and not interest.is_open.any():
            yield payments
            return
        yield payments.take(is_known & ~interest.is_open)
        grown = amount * interest.on_growth * interest.is_open
        coupons = Coupons(trade, self.currency, self.currency, growth, grown, rest, is_averaged, about=about)
        yield coupons.take(is_known & interest.is_open)
        if not is_known.all():
            times = {
                name: np.where(interest.is_open, vars(growth)[name], growth.payment)
                for name in ("fixing", "start", "end")
            }
            growth = replace(growth, **times)
            # A rate that is fixed a day or two before its notional takes the notional's reset with it.
            reset = np.where(growth.onset > 0, np.minimum(notional.reset, growth.onset), notional.reset)
            times = {name: np.maximum(times[name], reset) for name in times}
            yield replace(coupons, base=self.base, growth=replace(growth, reset=reset, **times)).take(~is_known)
