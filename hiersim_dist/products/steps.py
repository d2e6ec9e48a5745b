"""Cells that hold a list: a schedule's own dates, or the steps of a notional, a rate or a spread."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow.compute as pc

from hiersim_dist.arrays import Columns, Floats, Ints, Mask
from hiersim_dist.inputs.table import Table
from hiersim_dist.model.market import DAYS_A_YEAR
from hiersim_dist.products.base import TradeRows

_SPAN, _ORIGIN = 2048.0, 200.0  # a key is its list's number x this span + this origin + years, or a tenth of a position
_NEARLY = 4 / DAYS_A_YEAR  # a period that starts so much before a step's date may have been moved there by its calendar


@dataclass(frozen=True)
class _Lists:
    keys: Floats  # ascending
    values: Floats


@dataclass(frozen=True)
class Steps(Columns):
    """A number for each period of each leg."""

    first: Floats
    own: Ints  # the leg's list, or -1
    is_dated: Mask  # its steps hold from a date, or else from the second period, the third, ...
    lists: _Lists

    @classmethod
    def read(cls, rows: TradeRows, names: list[str], first: Floats, numbers: Callable[[Table, str], Floats]) -> Self:
        """From cells such as `2027-05-12: 9mm; 2028-05-12: 8mm`, or `9mm; 8mm`, in the first of `names` to have one."""
        own, is_dated = np.full(len(first), -1), np.zeros(len(first), bool)
        keys, found = [np.zeros(0)], [np.zeros(0)]
        for name in names:
            if not len(listed := np.flatnonzero(rows.given(name) & ~rows.table.matches(name, "no|none") & (own < 0))):
                continue
            items, owner = rows.table.items(name, listed)
            parts = pc.extract_regex(items, r"(?s)^(?:(?P<when>[^:=]*)[:=])?(?P<value>.*)$")
            values, whens = (rows.table.part(owner, {name: parts.field(part)}) for part in ("value", "when"))
            has_date, position = ~whens.blank(name), np.arange(len(owner)) - np.searchsorted(owner, owner) + 1
            own[listed], is_dated[owner[position == 1]] = (
                own.max() + 1 + np.arange(len(listed)),
                has_date[position == 1],
            )
            values.reject(has_date != is_dated[owner], name, "give every step a date, or none")
            years = rows.years(whens, name, has_date) - (0.1 / DAYS_A_YEAR if rows.by_conventions else _NEARLY)
            keys.append(own[owner] * _SPAN + _ORIGIN + np.where(has_date, years, position / 10 - 0.05))
            whens.reject(np.diff(keys[-1], prepend=-np.inf) <= 0, name, "{} is not after the step before it")
            found.append(numbers(values, name))
        return cls(first, own, is_dated, _Lists(np.concatenate(keys), np.concatenate(found)))

    def at(self, leg: Ints, number: Ints, start: Floats) -> Floats:
        """For periods with these numbers within their legs, from 0, and these starts."""
        values = self.first[leg]
        if len(self.lists.keys) and len(rows := np.flatnonzero(self.own[leg] >= 0)):
            lowest = self.own[leg[rows]] * _SPAN
            keys = lowest + _ORIGIN + np.where(self.is_dated[leg[rows]], start[rows], number[rows] / 10)
            found = np.searchsorted(self.lists.keys, keys) - 1
            values[rows] = np.where(
                (found >= 0) & (self.lists.keys[found] > lowest), self.lists.values[found], values[rows]
            )
        return values


@dataclass(frozen=True)
class _Days:
    days: Ints


@dataclass(frozen=True)
class ListedDates(Columns):
    """The dates between each leg's start and maturity, before adjustment, if it lists them."""

    first: Ints  # in `all`
    count: Ints
    all: _Days

    @classmethod
    def read(cls, rows: TradeRows, name: str, start: Floats, end: Floats) -> Self:
        """`start` and `end` are days since 1970, and NaN in a trade that is given in years."""
        items, owner = rows.table.items(name, np.flatnonzero(rows.stated(name)))
        table = rows.table.part(owner, {name: items})
        days = np.rint(rows.years(table, name, np.ones(len(owner), bool)) * DAYS_A_YEAR) + rows.market.today
        is_later = (np.diff(days, prepend=0) > 0) | (np.diff(owner, prepend=-1) > 0)
        fits = is_later & (days > start[owner]) & (days < end[owner])
        table.reject(~fits, name, "{} is out of order, or not between a dated trade's start and its maturity")
        count = np.bincount(owner, minlength=len(start))
        return cls(np.cumsum(count) - count, count, _Days(np.nan_to_num(days).astype(np.int64)))
