"""What a product is: its columns, how it reads its rows, and the terms that its trades come to."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hiersim_dist import limits
from hiersim_dist.arrays import Columns, Floats, Ints, Mask
from hiersim_dist.inputs import values
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.table import Table
from hiersim_dist.inputs.values import unknown
from hiersim_dist.model.market import DAYS_A_YEAR, Market
from hiersim_dist.products.terms import Terms

BUY_OR_SELL = ("buy", "b long bought"), ("sell", "s short sold")
DATE_COLUMNS = ("start", "maturity")  # these settle whether a book writes the day or the month first
_EPOCH = datetime.date(1970, 1, 1)


@dataclass(frozen=True)
class TradeRows:
    """The book's table as one product sees it. Every array has an entry for each row of the table."""

    table: Table
    market: Market
    reading: Reading
    own: Mask  # the live trades of this product
    currency: Ints  # -1 where it is unknown, which is already noted as a problem
    notional: Floats  # not negative
    position: Ints  # among the rows of its trade
    columns: Mapping[str, Column]  # of the whole book
    by_conventions: bool  # as in ORE's and Strata's files: every index has its conventions, and dates are exact

    def given(self, column: str) -> Mask:
        return self.own & ~self.table.blank(column)

    def stated(self, column: str) -> Mask:
        """Given, and not as 0, `no` or whatever else holds without it."""
        if column not in self.table.columns:
            return self.own & False
        return self.given(column) & ~self.table.matches(column, self.columns[column].assumed_cells)

    def flags(self, column: str) -> Mask:
        return self.table.choice(column, {"yes": "y true t 1", "no": ""}, rows=self.stated(column)) == 0

    def currencies(self, column: str, rows: Mask) -> Ints:
        names = [currency.name for currency in self.market.currencies]
        return np.asarray(self.table.parse(column, lookup("currency", names), fallback=-1, rows=rows))

    def amounts(self, column: str, rows: Mask) -> Floats:
        amounts = self.table.numbers(column, rows=rows)
        check_amounts(self.table, column, np.where(rows, amounts, 0.0))
        return amounts

    def sign(self, long: tuple[str, str], short: tuple[str, str]) -> Floats:
        """1 or -1 from `direction`, given each side's word and its synonyms."""
        return np.where(self.table.choice("direction", dict([long, short]), rows=self.own) == 0, 1.0, -1.0)

    def moments(self, column: str) -> tuple[Mask, Floats]:
        """(whether the cell is a date, its days since 1970 if so and otherwise its years from today)."""
        return self._moments(self.table, column, self.own)

    def years(self, table: Table, column: str, rows: Mask) -> Floats:
        """From today, for a part of the table."""
        is_date, when = self._moments(table, column, rows)
        return np.where(is_date, (when - self.market.today) / DAYS_A_YEAR, when)

    def _moments(self, table: Table, column: str, rows: Mask) -> tuple[Mask, Floats]:
        today, order = self.market.valuation_date, table.date_order(DATE_COLUMNS)

        def moment(text: str) -> tuple[float, float]:
            if (day := values.date(text, order)) is not None:
                if today is None:
                    raise ValueError("a date needs valuation_date in the market file")
                years, result = (day - today).days / DAYS_A_YEAR, (1.0, float((day - _EPOCH).days))
            else:
                pointed = table.pointed(text)
                try:
                    years = values.years(pointed)
                except ValueError:
                    raise ValueError(f"{text!r} is not years (0.5), a tenor (6M) or a date (2026-12-18)") from None
                result = (0.0, years)
            if abs(years) > limits.YEARS:
                raise ValueError(f"{text!r} is more than the limit of {limits.YEARS} years from today")
            return result

        is_date, when = table.parse(column, moment, fallback=(0, np.nan), rows=rows).T
        return is_date > 0, when


def check_amounts(table: Table, column: str, amounts: Floats) -> None:
    table.reject(amounts < 0, column, "{} is negative; direction gives the side")
    table.reject(amounts > limits.AMOUNT, column, f"{{}} is above the limit of {limits.AMOUNT:g}")


def lookup(kind: str, names: list[str]) -> Callable[[str], int]:
    """A name matches exactly or, failing that, in any letter case if only one name does."""
    exact = {name: i for i, name in enumerate(names)}
    loose: dict[str, int] = {}
    for name, i in exact.items():
        loose[name.casefold()] = -1 if name.casefold() in loose else i

    def position(text: str) -> int:
        name = values.clean_name(text)
        if (found := exact.get(name, loose.get(name.casefold(), -1))) < 0:
            raise ValueError(unknown(kind, name, names))
        return found

    return position


@dataclass(frozen=True)
class Product(Columns, ABC):
    """The trades of one product, as columns. A subclass adds its own, and is listed in catalogue.py."""

    name: ClassVar[str]  # in the column `type`
    synonyms: ClassVar[str] = ""
    columns: ClassVar[Mapping[str, Column]] = {}  # beyond those that every trade has
    required: ClassVar[tuple[str, ...]] = ()
    is_part: ClassVar[bool] = False  # a row of it may repeat the id above, and then belongs to that trade
    has_premium: ClassVar[bool] = False  # which its buyer pays

    trade: Ints  # each row's trade in the book

    @classmethod
    @abstractmethod
    def read(cls, rows: TradeRows) -> Self:
        """An entry for every row of the table, with its number as its `trade`. Notes problems in the table."""

    @abstractmethod
    def last_payment(self, market: Market) -> Floats:
        """[trade], in years from today."""

    @abstractmethod
    def terms(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        """What the trades come to, in pieces of bounded size. Flows before today may be left out."""

    def struck(self, market: Market, *, include_due: bool) -> Self:
        """With any term that it takes from the market, such as a par rate, fixed at this one's."""
        return self

    def flows(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        """The same, each with its About if it has one."""
        return self.terms(market, include_due=include_due)
