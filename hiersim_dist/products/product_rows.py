"""A book's rows once their trades are known, and their reading by each product."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hiersim_dist.arrays import Floats, Ints, Mask
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.table import Table
from hiersim_dist.model.market import Market
from hiersim_dist.products.base import Product, TradeRows
from hiersim_dist.products.payment import read_premiums


@dataclass(frozen=True)
class ProductRows:
    """Every array has an entry for each row of the table. What is left to read depends on one trade at a time."""

    table: Table
    of_product: dict[type[Product], Mask]  # the live rows
    trade: Ints  # in the whole book
    position: Ints  # among the rows of its trade
    currency: Ints
    notional: Floats
    columns: Mapping[str, Column]
    reading: Reading
    by_conventions: bool

    def take(self, rows: Ints, table: Table) -> "ProductRows":
        """Returns these rows, whose cells are in `table`. They must be all the rows of their trades."""
        return replace(
            self,
            table=table,
            of_product={product: mask[rows] for product, mask in self.of_product.items() if mask[rows].any()},
            trade=self.trade[rows],
            position=self.position[rows],
            currency=self.currency[rows],
            notional=self.notional[rows],
        )

    def read(self, market: Market) -> tuple[Product, ...]:
        """Returns each product's trades, and notes their problems in the table."""
        products: list[Product] = []
        for product, mask in self.of_product.items():
            table = self.table if mask.all() else self.table.part(np.flatnonzero(mask))
            given = (self.currency[mask], self.notional[mask], self.position[mask], self.columns, self.by_conventions)
            rows = TradeRows(table, market, self.reading, np.ones(mask.sum(), bool), *given)
            for name in self.table.columns:
                if name not in product.columns and name in self.columns and self.columns[name].is_strict:
                    table.reject(rows.stated(name), name, f"{{}} is not a term of the type {product.name}")
            read = [product.read(rows), read_premiums(rows, product)]
            products += [replace(each, trade=self.trade[mask][each.trade]) for each in read if each]
        return tuple(products)
