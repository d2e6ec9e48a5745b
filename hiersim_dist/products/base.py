"""What a product is: its columns, how it reads its rows, and the terms that its trades come to."""

import datetime
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from hiersim_dist import limits
from hiersim_dist.arrays import Columns, Floats, Ints, Mask
from hiersim_dist.inputs import values
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.table import Table
from hiersim_dist.model.market import DAYS_A_YEAR, Market
from hiersim_dist.products.terms import Terms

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

    def given(self, column: str) -> Mask:
        return self.own & ~self.table.blank(column)

    def sign(self, long: tuple[str, str], short: tuple[str, str]) -> Floats:
        """1 or -1 from `direction`, given each side's word and its synonyms."""
        return np.where(self.table.choice("direction", dict([long, short]), rows=self.own) == 0, 1.0, -1.0)

    def moments(self, column: str) -> tuple[Mask, Floats]:
        """(whether the cell is a date, its days since 1970 if so and otherwise its years from today)."""
        table, today = self.table, self.market.valuation_date
        order = values.date_order(table.distinct("start") + table.distinct("maturity"), table.dialect.date_order)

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

        is_date, when = table.parse(column, moment, fallback=(0, np.nan), rows=self.own).T
        return is_date > 0, when


def today_of(market: Market) -> int:
    """In days since 1970."""
    return ((market.valuation_date or _EPOCH) - _EPOCH).days


@dataclass(frozen=True)
class Product(Columns, ABC):
    """The trades of one product, as columns. A subclass adds its own, and is listed in catalogue.py."""

    name: ClassVar[str]  # in the column `type`
    synonyms: ClassVar[str] = ""
    columns: ClassVar[Mapping[str, Column]] = {}  # beyond those that every trade has
    required: ClassVar[tuple[str, ...]] = ()

    trade: Ints  # each one's row in the book

    @classmethod
    @abstractmethod
    def read(cls, rows: TradeRows) -> Self:
        """An entry for every row of the table; the caller keeps the product's own. Notes problems in the table."""

    @abstractmethod
    def last_payment(self, market: Market) -> Floats:
        """[trade], in years from today."""

    @abstractmethod
    def terms(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        """What the trades come to, in pieces of bounded size. Flows before today may be left out."""
