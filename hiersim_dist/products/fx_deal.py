"""What FX forwards and options share: two currencies, a date, and a strike whose way of quoting is checked."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from hiersim_dist.arrays import Columns, Floats, Ints, Mask
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.units import Kind
from hiersim_dist.inputs.values import unknown
from hiersim_dist.model.market import Market
from hiersim_dist.products import adjustment
from hiersim_dist.products.base import BUY_OR_SELL, TradeRows
from hiersim_dist.products.payment import payments
from hiersim_dist.products.terms import Terms

COLUMNS = adjustment.COLUMNS | {
    "strike": Column(Kind.NUMBER, "strike_price strike_rate", r"strike"),
    "pair": Column(Kind.TEXT, "currency_pair ccy_pair fx_pair", r"\bpair\b"),
}
_FAR = 0.15  # the least gap in logs between a strike and its forward that can be taken for a mistake


@dataclass(frozen=True)
class FxDeal(Columns):
    currency: Ints  # that of the notional, which the bank buys or sells
    counter: Ints
    notional: Floats  # positive for buying
    strike: Floats  # counter currency per unit, however the file quotes it
    maturity: Floats  # years from today, once adjusted
    is_quoted_inverse: Mask  # the pair names the notional's currency second

    @classmethod
    def read(cls, rows: TradeRows, date: str = "maturity", strike: str = "strike") -> Self:
        table, currency, has_pair = rows.table, rows.currency, rows.given("pair")
        base, quote = table.parse("pair", lambda text: _pair(text, rows.market), fallback=(-1, -1), rows=has_pair).T
        has_pair = has_pair & (base >= 0)
        is_inverse = has_pair & (quote == currency)
        table.reject(
            has_pair & (currency >= 0) & (base != currency) & ~is_inverse, "pair", "{} lacks the trade's currency"
        )
        counter = np.where(has_pair, np.where(is_inverse, base, quote), 0)
        cause = "{} is the reference currency; an FX trade needs another, or a pair"
        table.reject(rows.own & (currency == 0) & table.blank("pair"), "currency", cause)
        typed = table.numbers(strike, rows=rows.own)
        table.reject(rows.own & (typed <= 0), strike, "{} is not positive")
        typed = np.where(rows.own & (typed > 0), typed, np.nan)
        maturity = adjustment.adjusted_years(rows, date)
        notional = rows.sign(*BUY_OR_SELL) * rows.notional
        deal = cls(currency, counter, notional, np.where(is_inverse, 1 / typed, typed), maturity, is_inverse)
        if rows.reading.doubts_values:
            deal._doubt_strikes(rows, has_pair, strike)
        return deal

    def exchanged(self, trade: Ints, first_leg: int) -> Iterator[Terms]:
        yield from payments(trade, first_leg, self.currency, self.maturity, self.notional)
        yield from payments(trade, first_leg + 1, self.counter, self.maturity, -self.notional * self.strike)

    def _doubt_strikes(self, rows: TradeRows, has_pair: Mask, column: str) -> None:
        """A strike that is far from its forward but near another quote of it was most likely typed as that."""
        market, names = rows.market, [currency.name for currency in rows.market.currencies]
        own = np.flatnonzero(rows.own & (self.currency >= 0) & (self.currency != self.counter) & (self.maturity >= 0))
        deal, rank = self.take(own), np.arange(len(own))
        # [currency, trade]: the log value today of a unit that is delivered at the trade's maturity
        logs = np.array([np.log(c.spot) + c.curve.log_discount(deal.maturity) for c in market.currencies])
        forwards = logs[deal.currency, rank] - logs  # the notional's currency, in each currency
        forward, strike = forwards[deal.counter, rank], np.log(deal.strike)
        vols = np.array([max(currency.fx_vols.levels) for currency in market.currencies])
        move = np.hypot(vols[deal.currency], vols[deal.counter]) * np.sqrt(deal.maturity)
        gap = np.abs(strike - forward)
        is_inverted = (gap > np.maximum(_FAR, 1.5 * move)) & (np.abs(strike + forward) < gap / 3)
        forwards[deal.currency, rank] = np.inf
        is_cross = (
            (gap > 1.5) & (np.abs(np.abs(strike) - np.abs(forwards)).min(0, initial=np.inf) < 0.2) & ~has_pair[own]
        )

        def among(chosen: Mask) -> Mask:
            return np.isin(np.arange(len(rows.own)), own[chosen])

        def quotes(row: int) -> str:
            k, (ours, other) = np.searchsorted(own, row), (names[self.currency[row]], names[self.counter[row]])
            return (
                f"{rows.table.text(column)[int(row)].as_py()} is far from the forward, which is "
                f"{np.exp(forward[k]):.6g} {other} per {ours} (pair {ours}{other}), "
                f"or {np.exp(-forward[k]):.6g} {ours} per {other} (pair {other}{ours})"
            )

        # A pair settles the quote, unless the strike fits only the quote that holds without one.
        is_refused = (is_inverted & (~has_pair[own] | deal.is_quoted_inverse)) | is_cross
        remedy = "; give the column pair that the strike is quoted in"
        rows.table.reject(among(is_refused), column, lambda row: quotes(row) + remedy)
        rows.table.warn(among(is_inverted | (gap > np.maximum(np.log(2), 5 * move))), column, quotes)


def _pair(text: str, market: Market) -> tuple[int, int]:
    """(base, quote) of `EURUSD` or `USD/JPY`: the strike is so much of the second for one of the first."""
    names = [currency.name.upper() for currency in market.currencies]
    parts = re.findall(r"[^\W_]+", text.upper())
    parts = [parts[0][:3], parts[0][3:]] if len(parts) == 1 and len(parts[0]) == 6 else parts
    if len(parts) != 2 or parts[0] == parts[1]:
        raise ValueError(f"{text!r} is not a pair such as EURUSD or USD/JPY")
    if missing := [part for part in parts if part not in names]:
        raise ValueError(unknown("currency", missing[0], names))
    return names.index(parts[0]), names.index(parts[1])
