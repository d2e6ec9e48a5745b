"""Today's value of each trade, in float64."""

import numpy as np
from scipy.special import ndtr

from hiersim_dist.inputs.book import Book
from hiersim_dist.model.curves import Floats
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.flows import linear_flows
from hiersim_dist.pricing.options import Options, black
from hiersim_dist.pricing.schedules import maturities


def trade_values(book: Book, market: Market, *, include_due: bool) -> Floats:
    """[trade], in the reference currency."""
    values = np.zeros(len(book))
    for flows in linear_flows(book, market, include_due=include_due):
        if flows.fixing is None:  # a coupon that is not yet set is already in its leg's two ends
            currency = market.currencies[flows.currency]
            discounted = currency.spot * flows.amount * np.exp(currency.curve.log_discount(flows.time))
            values += np.bincount(flows.trade, discounted, len(book))
    options = Options.of(book, maturities(book, market)).live(0.0, include_due)
    log_fx = np.log([currency.spot for currency in market.currencies])[options.currency]
    terms = options.terms(market, 0.0)
    values[options.trade] = black(terms, log_fx=log_fx, rate=0.0, home_rate=0.0, exp=np.exp, ndtr=ndtr)
    return values
