"""Terms under other curves and spots, restated as terms under today's.

A flow's discounted value on a path is its value today times a martingale that no curve or spot enters. So to move a
curve is only to scale each flow, and the paths and the model stay as they are.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar, cast

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.errors import HiersimError
from hiersim_dist.model.curves import Curve, PillarCurve
from hiersim_dist.model.growth import Growths
from hiersim_dist.model.market import Market
from hiersim_dist.products.terms import Caplets, Coupons, FxOptions, Payments, Swaptions, Terms

T = TypeVar("T", bound=Terms)
_MIXER = 0x5851F42D4C957F2D  # odd, so that a product with it loses no bit


def _log_change(moved: Curve, curve: Curve) -> Callable[[Floats], Floats]:
    if isinstance(moved, PillarCurve) and isinstance(curve, PillarCurve):
        return PillarCurve(curve.times, moved.logs - curve.logs).log_discount
    return lambda times: moved.log_discount(times) - curve.log_discount(times)


def scale_of(flows: Growths, base: int, leg: int, *, moved: Market, market: Market) -> Floats:
    """Their values in `moved` over those in `market`."""
    if base == leg:  # the convexity is the same in both
        change = _log_change(moved.currencies[leg].curve, market.currencies[leg].curve)
        logs = change(flows.payment)
        logs += 0.0 if flows.start is flows.end else flows.power * (change(flows.start) - change(flows.end))
    else:
        logs = flows.log_value(moved, base, leg) - flows.log_value(market, base, leg)
    return np.exp(logs) * (moved.currencies[base].spot / market.currencies[base].spot)


def restated(terms: T, moved: Market, market: Market) -> T:
    """Terms that are worth in `market`, discounted and on every path, what these are in `moved`."""
    scale = partial(scale_of, moved=moved, market=market)

    def of_bonds(currency: Ints, times: Floats) -> Floats:
        found = np.ones(len(times))
        for e in np.unique(currency).tolist():
            found[currency == e] = scale(Growths.known(times[currency == e].clip(0)), e, e)
        return found

    found: Terms
    match terms:
        case Payments(currency=e):
            found = replace(terms, amount=terms.amount * scale(Growths.known(terms.payment), e, e))
        case Coupons(base=base, currency=e, growth=growth):
            cash = scale(Growths.known(growth.payment, growth.reset), base, e)
            grown = cash if terms.is_averaged else scale(growth, base, e)
            found = replace(
                terms, notional=terms.notional * grown, rest=terms.rest * cash + terms.notional * (grown - cash)
            )
        case Caplets(currency=e):
            grown, cash = scale(terms.growth, e, e), scale(Growths.known(terms.payment), e, e)
            found = replace(terms, amount=terms.amount * grown, strike=terms.strike * cash / grown)
        case FxOptions():
            asset, cash = of_bonds(terms.currency, terms.expiry), of_bonds(terms.counter, terms.expiry)
            found = replace(terms, notional=terms.notional * asset, strike=terms.strike * cash / asset)
        case Swaptions(exercises=own):
            found = replace(terms, exercises=replace(own, flows=[restated(each, moved, market) for each in own.flows]))
        case _:
            raise HiersimError(f"sensitivity/restating.py has no rule for terms of the kind {type(terms).__name__}")
    return cast(T, found)


def checksums(every: Iterable[Terms], trades: int) -> Ints:
    """[trade]: a number that changes with any bit of its amounts. A sum of floats would lose the small ones."""
    found = np.zeros(trades, np.int64)
    for trade, numbers in (pair for terms in every for pair in _amounts(terms)):
        bits = np.add(numbers, 0.0, dtype=np.float64).view(np.int64) * (_MIXER + 2 * np.arange(len(trade)))
        np.add.at(found, trade, (bits ^ (bits >> 29)) * _MIXER)
    return found


def _amounts(terms: Terms) -> Iterator[tuple[Ints, Floats]]:
    """(the trade, the number) of all that `restated` may change."""
    if isinstance(terms, Swaptions):
        for flows in terms.exercises.flows:
            yield from ((terms.trade[terms.exercises.option[stage]], own) for stage, own in _amounts(flows))
    names = ("amount", "notional", "rest", "strike")
    yield from ((terms.trade, getattr(terms, name)) for name in names if hasattr(terms, name))
