"""Every cash flow of a book with its value today, by which two systems can be compared."""

import numpy as np
import pyarrow as pa

from hiersim_dist.arrays import Floats
from hiersim_dist.model.market import DAYS_A_YEAR, Market
from hiersim_dist.pricing.netting import valuer_of
from hiersim_dist.products.book import Book
from hiersim_dist.products.terms import About, Coupons, FxOptions, Payments, Terms, is_outstanding


def flow_table(book: Book, market: Market, *, include_due: bool) -> pa.Table:
    """An amount that is not yet known is the known one of the same value. Dates are years without a valuation date."""
    nothing = Payments(np.zeros(0, np.int64), 0, np.zeros(0), np.zeros(0))
    every = [nothing, *book.terms(market, include_due=include_due, described=True)]
    table = pa.concat_tables(_rows(terms, market, include_due) for terms in every)
    table = table.sort_by([(name, "ascending") for name in ("id", "leg", "flow_type", "time")])
    return table.set_column(0, "id", book.ids.take(table["id"]))


def as_dates(years: Floats, market: Market) -> pa.Array:
    """Or as they are, without a valuation date."""
    if market.valuation_date is None:
        return pa.array(years, from_pandas=True)
    days = np.rint(np.nan_to_num(years) * DAYS_A_YEAR).astype(np.int32) + np.int32(market.today)
    return pa.array(days, mask=np.isnan(years)).cast(pa.date32())


def _rows(terms: Terms, market: Market, include_due: bool) -> pa.Table:
    values, count = valuer_of(terms).today(terms, market, include_due), len(terms.trade)
    is_flow = isinstance(terms, Payments | Coupons)
    about = terms.about or About.bare("payment" if is_flow else "option", np.zeros(count, np.int64))
    time, currency = (terms.expiry, terms.counter) if isinstance(terms, FxOptions) else (terms.payment, terms.currency)  # type: ignore[attr-defined]
    currency, discount = currency + np.zeros(count, np.int64), np.zeros(count)
    for e in np.unique(currency):
        discount[currency == e] = np.exp(market.currencies[e].curve.log_discount(time[currency == e]))
    amount = values / discount / np.array([each.spot for each in market.currencies])[currency]
    amount = terms.amount if isinstance(terms, Payments) else amount

    with np.errstate(divide="ignore", invalid="ignore"):
        rate = amount / (about.notional * about.accrual)
    numbers = {"accrual": about.accrual, "notional": np.abs(about.notional), "rate": rate, "amount": amount}
    columns = {
        "id": terms.trade,
        "leg": about.leg,
        "flow_type": pa.repeat(about.kind, count),
        "currency": pa.array([each.name for each in market.currencies]).take(currency),
        "pay_date": as_dates(time, market),
        "time": time,
        "accrual_start": as_dates(about.start, market),
        "accrual_end": as_dates(about.end, market),
        "fixing_date": as_dates(about.fixing, market),
        **{name: pa.array(column, from_pandas=True) for name, column in numbers.items()},
        "discount_factor": discount,
        "value": values,
    }
    return pa.table(columns).filter(is_outstanding(time, 0.0, include_due))
