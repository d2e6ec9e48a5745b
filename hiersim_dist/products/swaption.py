"""European and Bermudan swaptions. An exercise enters the swap's periods that start on or after its date."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.inputs.headers import Column
from hiersim_dist.inputs.units import Kind
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.products import leg_columns, rights
from hiersim_dist.products.base import BUY_OR_SELL, Product, TradeRows
from hiersim_dist.products.fx_option import FxOption
from hiersim_dist.products.leg import Leg, leg_terms, struck
from hiersim_dist.products.rights import Rights
from hiersim_dist.products.single_leg import SingleLeg, read_leg
from hiersim_dist.products.swap import Swap, read_legs
from hiersim_dist.products.terms import Coupons, Exercises, Payments, Swaptions, Terms

_SPAN = 1024.0  # a key is an option's number x this + years
_MOMENT = 1e-5  # years; a physical exercise that falls today is decided so much later


@dataclass(frozen=True)
class _OnLegs(Product):
    """The rows of one trade share the first one's rights."""

    rights: Rights

    @property
    @abstractmethod
    def legs(self) -> list[Leg]:
        """As the holder would have them."""

    def last_payment(self, market: Market) -> Floats:
        row, time, _ = self.rights.times(self.legs[0].schedule, market.today, True)
        np.maximum.at(last := np.full(len(self.trade), -1.0), row, time)
        swap = np.max([leg.last_payment(market) for leg in self.legs], axis=0)
        return np.where(self.rights.is_physical & (last > -1), swap, last)

    def struck(self, market: Market, *, include_due: bool) -> Self:
        row, _, entry = self.rights.times(self.legs[0].schedule, market.today, include_due)
        np.minimum.at(opens := np.full(self.trade.max(initial=0) + 1, np.inf), self.trade[row], entry)
        legs = {name: leg for name, leg in vars(self).items() if isinstance(leg, Leg)}
        found = struck([replace(leg, opens=opens[self.trade]) for leg in legs.values()], self.trade, market, True)
        changes: dict[str, Any] = {name: replace(leg, rate=own.rate) for (name, leg), own in zip(legs.items(), found)}
        return replace(self, **changes)

    def terms(self, market: Market, *, include_due: bool) -> Iterator[Terms]:
        dates = self.rights.times(self.legs[0].schedule, market.today, include_due)
        is_lead = np.diff(self.trade, prepend=-1) != 0
        row, time, entry = (each[is_lead[dates[0]]] for each in dates)
        leads, first, option = np.unique(row, True, True)
        if not len(leads):
            return
        trades, own = self.trade[leads], np.isin(self.trade, self.trade[leads])
        opens, flows = entry[first][np.searchsorted(trades, self.trade[own])], list[Payments | Coupons]()
        legs = [replace(leg.take(own), opens=opens) for leg in self.legs]
        for each in leg_terms(legs, self.trade[own], market, include_due=True, describes=True):
            assert isinstance(each, Payments | Coupons) and each.about is not None
            number, start = np.searchsorted(trades, each.trade), np.fmin(each.about.start, each.payment)
            stage = np.searchsorted(option * _SPAN + entry, number * _SPAN + start + 10 * SAME_TIME) - 1
            flows.append(replace(each, trade=stage, about=None).take(stage >= first[number]))
        terms = self.rights.take(leads)
        exercises = Exercises(option, np.maximum(time, _MOMENT * terms.is_physical[option]), flows)
        yield Swaptions(trades, self.legs[0].currency[leads], terms.sign, terms.is_physical, exercises)


def _refuse_bounds(rows: TradeRows) -> None:
    for column in ("cap", "floor", "reset_currency"):
        rows.table.refuse(rows.given(column), column, "{} is not supported in a swaption's swap")


@dataclass(frozen=True)
class Swaption(_OnLegs):
    name, synonyms, has_premium = "swaption", "swap_option ir_swaption", True
    required = (*Swap.required, "option")
    columns = Swap.columns | rights.COLUMNS | {"option": FxOption.columns["option"]}

    fixed: Leg
    floating: Leg

    @classmethod
    def read(cls, rows: TradeRows) -> Self:
        (_, pays), (_, receives) = leg_columns.PAY_OR_RECEIVE
        kind = rows.table.choice("option", {"payer": f"pay {pays}", "receiver": f"receive {receives}"}, rows=rows.own)
        fixed, floating = read_legs(rows, np.where(kind == 0, 1.0, -1.0))
        _refuse_bounds(rows)
        rows.table.reject(rows.given("strike"), "strike", "{} is not read; a swaption's is its fixed_rate")
        return cls(np.arange(len(kind)), Rights.read(rows, rows.sign(*BUY_OR_SELL), fixed.schedule), fixed, floating)

    @property
    def legs(self) -> list[Leg]:
        return [self.fixed, self.floating]


@dataclass(frozen=True)
class SwaptionLeg(_OnLegs):
    """A leg on a row of its own, whose `direction` is the holder's."""

    name, is_part = "swaption_leg", True
    required = ("start", "exercise_date", "option_holder")
    columns = SingleLeg.columns | rights.COLUMNS | {"option_holder": Column(Kind.TEXT, is_strict=True)}

    leg: Leg

    @classmethod
    def read(cls, rows: TradeRows) -> Self:
        table, leg = rows.table, read_leg(rows, -rows.sign(*leg_columns.PAY_OR_RECEIVE))
        _refuse_bounds(rows)
        continues = np.diff(table.encoded("id").indices.to_numpy(), prepend=-1) == 0
        for name in ("currency", "exercise_date", "settlement", "option_holder"):
            differs = continues & (np.diff(table.encoded(name).indices.to_numpy(), prepend=-1) != 0)
            table.refuse(differs, name, "{} differs between the legs of one swaption")
        is_banks = table.choice("option_holder", {"bank": "", "client": ""}) == 0
        found = Rights.read(rows, np.where(is_banks, 1.0, -1.0), leg.schedule)
        table.reject(found.is_periodic | (found.count == 0), "exercise_date", "must list every date")
        return cls(np.arange(len(rows.own)), found, leg)

    @property
    def legs(self) -> list[Leg]:
        return [self.leg]
