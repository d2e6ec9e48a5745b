"""Today's value of each trade, in float64."""

import numpy as np
from scipy.special import ndtr

from hiersim_dist.arrays import Floats
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.options import Options, black
from hiersim_dist.products.book import Book
from hiersim_dist.products.terms import Coupons, FxOptions, Payments, Terms, is_outstanding


def trade_values(book: Book, market: Market, *, include_due: bool) -> Floats:
    """[trade], in the reference currency."""
    values = np.zeros(len(book))
    for terms in book.terms(market, include_due=include_due):
        np.add.at(values, terms.trade, _values(terms, book, market, include_due))
    return values


def _values(terms: Terms, book: Book, market: Market, include_due: bool) -> Floats:
    if isinstance(terms, FxOptions):
        options, log_fx = Options.of([terms], book.netting_set), np.log([c.spot for c in market.currencies])
        states = {"log_fx": log_fx[options.currency], "counter_log_fx": log_fx[options.counter]}
        found = black(options.terms(market, 0.0), **states, rate=0.0, counter_rate=0.0, exp=np.exp, ndtr=ndtr)
        return found * is_outstanding(options.expiry, 0.0, include_due)
    assert isinstance(terms, Payments | Coupons)
    currency = market.currencies[terms.currency]
    if isinstance(terms, Payments):
        amounts = terms.amount * is_outstanding(terms.payment, 0.0, include_due)
    else:
        amounts = terms.notional * currency.forward_interest(terms.fixing, terms.end, terms.payment)
    return currency.spot * amounts * np.exp(currency.curve.log_discount(terms.payment))
