"""Trades resolved into dated flows. With one curve a currency, a floating leg telescopes: it is the
notional at its first unset date, less the notional at maturity, plus whichever coupon is running."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hiersim_dist.errors import SHOWN_PROBLEMS, problem_list
from hiersim_dist.inputs.book import Book, Ints, Kind
from hiersim_dist.model.curves import Floats
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.pricing.schedules import maturities, periods

_TRADES_AT_ONCE = 20_000


@dataclass(frozen=True)
class Payments:
    """Amounts in one currency. With `fixing`, each is a notional that earns the rate set at that time."""

    currency: int
    trade: Ints
    time: Floats
    amount: Floats
    fixing: Floats | None = None


def counts(payment: ArrayLike, time: float, include_due: bool) -> NDArray[np.bool_]:
    """Whether a value at `time` counts a payment."""
    return np.asarray(payment) > time + (-SAME_TIME if include_due else SAME_TIME)


def linear_flows(book: Book, market: Market, *, include_due: bool) -> Iterator[Payments]:
    """The flows of swaps and FX forwards that count today; at its end, raises for missing fixings."""
    end = maturities(book, market)
    live = counts(end, 0.0, include_due)
    unfixed: list[tuple[int, float]] = []
    for currency in range(len(market.currencies)):
        own = live & (book.currency == currency)
        forwards = np.flatnonzero(own & (book.kind == Kind.FX_FORWARD))
        yield Payments(currency, forwards, end[forwards], book.notional[forwards])
        yield Payments(0, forwards, end[forwards], -book.notional[forwards] * book.strike[forwards])
        swaps = np.flatnonzero(own & (book.kind == Kind.SWAP))
        for first in range(0, len(swaps), _TRADES_AT_ONCE):
            yield from _swaps(book, market, currency, swaps[first : first + _TRADES_AT_ONCE], include_due, unfixed)
    if unfixed:
        problems = [
            f"{book.place(trade)}: last_fixing: is needed for the coupon set {-time * 365:.0f} days ago"
            for trade, time in sorted(unfixed)[:SHOWN_PROBLEMS]
        ]
        raise problem_list(problems, len(unfixed))


def _swaps(
    book: Book,
    market: Market,
    currency: int,
    trades: Ints,
    include_due: bool,
    unfixed: list[tuple[int, float]],
) -> Iterator[Payments]:
    leg = periods(book, market, trades, floating=True)
    keep = counts(leg.end, 0.0, include_due)
    trade, start, end, accrual = trades[leg.trade[keep]], leg.start[keep], leg.end[keep], leg.accrual[keep]
    last, first = np.diff(trade, prepend=-1) != 0, np.diff(trade, append=-1) != 0
    is_set = start < -SAME_TIME
    missing = is_set & np.isnan(book.last_fixing[trade])
    unfixed += zip(trade[missing].tolist(), start[missing].tolist())
    # A first coupon that is set today counts as known, whether or not today's flows count.
    is_today = first & (np.abs(start) <= SAME_TIME)
    discount = market.currencies[currency].curve.log_discount
    growth = np.where(is_set, 1 + book.last_fixing[trade] * accrual, 1.0)
    growth[is_today] = np.exp(-discount(end[is_today]))
    known, has_spread = is_set | is_today, book.spread[trade] != 0
    parts = [
        (first, np.where(known, end, start), growth),
        (last, end, np.full(len(end), -1.0)),
        (has_spread, end, book.spread[trade] * accrual),
    ]
    owner = np.concatenate([trade[rows] for rows, _, _ in parts])
    time = np.concatenate([times[rows] for rows, times, _ in parts])
    unit = np.concatenate([units[rows] for rows, _, units in parts])
    yield Payments(currency, owner, time, book.notional[owner] * unit)
    yield Payments(currency, trade[~known], end[~known], book.notional[trade[~known]], start[~known])

    leg = periods(book, market, trades, floating=False)
    keep = counts(leg.end, 0.0, include_due)
    local, end, accrual = leg.trade[keep], leg.end[keep], leg.accrual[keep]
    rate = book.fixed_rate[trades]
    if np.isnan(rate).any():
        floating = np.bincount(np.searchsorted(trades, owner), unit * np.exp(discount(time)), len(trades))
        annuity = np.bincount(local, accrual * np.exp(discount(end)), len(trades))
        rate = np.where(np.isnan(rate), floating / np.where(annuity > 0, annuity, np.inf), rate)
    yield Payments(currency, trades[local], end, -(book.notional[trades] * rate)[local] * accrual)
