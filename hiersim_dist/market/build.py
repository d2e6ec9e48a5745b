"""The market file to a Market."""

import dataclasses
import datetime
import re

import numpy as np
from pydantic import ValidationError

from hiersim_dist import limits, notices
from hiersim_dist.arrays import Floats
from hiersim_dist.errors import SHOWN_PROBLEMS, InputError, problem_list
from hiersim_dist.inputs import calendars, values
from hiersim_dist.inputs.fixings import read_fixings
from hiersim_dist.inputs.indices import index_named
from hiersim_dist.inputs.market_schema import CreditSpec, CurrencySpec, CurveSpec, IndexSpec, MarketSpec, NettingSetSpec
from hiersim_dist.inputs.market_tables import inline_tables, opened
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import OpenTable, Source
from hiersim_dist.inputs.values import unknown
from hiersim_dist.inputs.yamlfile import KeyPath, Places, load_yaml
from hiersim_dist.model.correlation import Correlation, NotPositiveError, Pairs, factorise
from hiersim_dist.model.credit import Cir, Credit, bootstrap_cds
from hiersim_dist.model.curves import Curve, PillarCurve
from hiersim_dist.model.indices import QuotedIndex
from hiersim_dist.model.market import DAYS_A_YEAR, Collateral, Market, NettingSet
from hiersim_dist.model.rates import Currency, VasicekCurve

_HIGH_RATE, _HIGH_HAZARD = 0.2, 0.5
_CAUSES = {"missing": "is missing", "extra_forbidden": "is not a known key", "too_short": "is empty"}


def read_market(source: Source, *, open_table: OpenTable, reading: Reading) -> Market:
    document, places = load_yaml(source, encoding=reading.dialect.encoding)
    ore_sets = inline_tables(document, places, open_table=open_table, reading=reading)
    return _Builder(places, reading, open_table, ore_sets).market(document)


class _Builder:
    def __init__(
        self, places: Places, reading: Reading, open_table: OpenTable, ore_sets: dict[str, str] | None
    ) -> None:
        self.reading, self.open_table, self.ore_sets = reading, open_table, ore_sets
        self.places, self.dialect, self.doubts_values = places, reading.dialect, reading.doubts_values
        self.today: datetime.date | None = None

    def message(self, path: KeyPath, cause: str) -> str:
        loose = {tuple(values.keyword(str(key)) for key in known): at for known, at in self.places.items()}
        keys = tuple(values.keyword(str(key)) for key in path)
        found = (self.places.get(path[:n]) or loose.get(keys[:n]) for n in range(len(path), -1, -1))
        dotted = ".".join(map(str, path))
        return f"{next(at for at in found if at)}: {dotted}{': ' if dotted else ''}{cause}"

    def error(self, path: KeyPath, cause: str) -> InputError:
        return InputError(self.message(path, cause))

    def market(self, document: object) -> Market:
        try:
            spec = MarketSpec.model_validate(document)
        except ValidationError as error:
            problems = [
                self.message(e["loc"], _CAUSES.get(e["type"], e["msg"].removeprefix("Value error, ")))
                for e in error.errors()[:SHOWN_PROBLEMS]
            ]
            raise problem_list(problems, error.error_count()) from None
        if spec.valuation_date:
            self.today = self.valuation_date(spec.valuation_date)
        spelled = {name.upper(): name for name in spec.currencies}
        if len(spelled) < len(spec.currencies):
            raise self.error(("currencies",), "two currencies differ only in letter case")
        reference = spelled.pop(spec.reference_currency.upper(), None)
        if reference is None:
            raise self.error(("reference_currency",), unknown("currency", spec.reference_currency, spelled))
        names = [reference, *(spelled[name] for name in sorted(spelled))]
        currencies = [self.currency(name, spec.currencies[name], name == reference) for name in names]
        for e, name in enumerate(names[1:], 1):
            currencies[e] = self.with_todays_spot(currencies[e], currencies[0], spec.currencies[name])
        clients = [
            self.credit(("clients", name), spec.clients[name], currencies[0].curve)
            for name in sorted(spec.clients, key=values.natural_order)
        ]
        correlation = self.correlation(spec, names, [client.name for client in clients])
        for e, currency in enumerate(currencies[1:], 1):
            quanto = -correlation.market[e, len(names) + e - 1] * currency.fx_vol * currency.vol
            currencies[e] = dataclasses.replace(currency, quanto=quanto)
        position = {client.name: c for c, client in enumerate(clients)}
        return Market(
            currencies=tuple(currencies),
            clients=tuple(clients),
            bank=Credit("bank", Cir(**dict(spec.bank.spread))) if spec.bank and spec.bank.spread else None,
            netting_sets=tuple(self.netting_set(*item, position) for item in spec.netting_sets.items()),
            correlation=correlation,
            valuation_date=self.today,
            bank_default=self.credit(("bank",), spec.bank, currencies[0].curve)
            if spec.bank and spec.bank.can_default
            else None,
            indices=self.indices(spec, names),
        )

    def indices(self, spec: MarketSpec, currencies: list[str]) -> tuple[QuotedIndex, ...]:
        found: dict[str, QuotedIndex] = {}
        for typed, own in spec.indices.items():
            if (index := self.index(typed, own, currencies)).name in found:
                raise self.error(("indices", typed), f"{index.name} is given twice")
            found[index.name] = index
        if spec.fixings:
            if self.today is None:
                raise self.error(("fixings",), "these need valuation_date in the market file")
            source = opened(self.open_table, spec.fixings, self.message(("fixings",), "").removesuffix(": "))
            today = int(np.datetime64(self.today, "D").astype(np.int64))
            for name, (days, rates) in read_fixings(source, currencies, self.reading, today).items():
                found[name] = dataclasses.replace(found.get(name) or QuotedIndex(name), days=days, rates=rates)
        return tuple(found[name] for name in sorted(found))

    def index(self, typed: str, spec: IndexSpec, currencies: list[str]) -> QuotedIndex:
        path, days = ("indices", typed), values.keyword(spec.day_count or "")
        try:
            index = index_named(typed, currencies)
            calendars.business_days(spec.calendar or "")
        except ValueError as error:
            raise self.error(path, str(error)) from None
        if not index.currency or not (index.is_overnight or np.isfinite(index.tenor)):
            raise self.error(path, "the name lacks its currency or its tenor; write it as EUR-EURIBOR-6M or USD-SOFR")
        if index.currency not in map(str.upper, currencies):
            raise self.error(path, unknown("currency", index.currency, currencies))
        if not (found := re.fullmatch(r"(?:a|act|actual)(360|365)(?:f|fixed)?|", days)):
            raise self.error((*path, "day_count"), f"{spec.day_count!r} is not ACT/360 or ACT/365F")
        terms = spec.calendar, spec.fixing_days, int(found[1]) if days else None
        name = index.completed("", np.nan).name
        return QuotedIndex(name, self.curve(path, spec), calendar=terms[0], fixing_days=terms[1], days_a_year=terms[2])

    def curve(self, path: KeyPath, spec: CurveSpec) -> Curve | None:
        if spec.curve:
            return self.doubted(path, PillarCurve.from_zero_rates(*self.pillars((*path, "curve"), spec.curve)))
        if spec.discount_factors:
            times, factors = self.pillars((*path, "discount_factors"), spec.discount_factors)
            return self.doubted(path, PillarCurve.from_zero_rates(times, -np.log(factors) / times))
        return None

    def doubted(self, path: KeyPath, curve: Curve) -> Curve:
        highest = float(np.abs(curve.forward(np.array([0.0, 1.0, 5.0]))).max())
        self.doubt(highest > _HIGH_RATE, path, f"its rates reach {highest:.0%} a year; if they are percentages, add %")
        return curve

    def valuation_date(self, text: str) -> datetime.date:
        try:
            today = values.date(text, values.date_order([text], self.dialect.date_order))
        except ValueError as error:
            raise self.error(("valuation_date",), str(error)) from None
        if today is None:
            raise self.error(("valuation_date",), f"{text!r} is not a date such as 2026-12-18")
        if not 1950 <= today.year <= 2200:
            raise self.error(("valuation_date",), f"{text!r} is not between 1950 and 2200")
        return today

    def pillars(self, path: KeyPath, quotes: dict[str, float]) -> tuple[Floats, Floats]:
        """Times in years, ascending, and their quotes."""
        order = values.date_order(quotes, self.dialect.date_order)
        found: dict[float, float] = {}
        for term, quote in quotes.items():
            try:
                if (day := values.date(term, order)) is None:
                    time = values.pillar(term)
                elif self.today is None:
                    raise ValueError("a date needs valuation_date in the market file")
                else:
                    time = (day - self.today).days / DAYS_A_YEAR
                if time == 0 and len(quotes) > 1 and (path[-1] == "curve" or quote == 1):
                    continue  # today's discount factor is 1 whatever the rate
                if not 0 < time <= 2 * limits.YEARS:
                    raise ValueError(f"a term must lie after today and within {2 * limits.YEARS} years")
                if round(time, 9) in found:
                    raise ValueError("this term is given twice")
            except ValueError as error:
                raise self.error((*path, term), str(error)) from None
            found[round(time, 9)] = quote
        times = np.array(sorted(found))
        return times, np.array([found[time] for time in times])

    def currency(self, name: str, spec: CurrencySpec, is_reference: bool) -> Currency:
        path, rate = ("currencies", name), spec.rate
        curve = self.curve(path, spec) or self.doubted(path, VasicekCurve(**dict(rate)))
        if is_reference and spec.fx and (spec.fx.spot, spec.fx.vol) != (1, 0):
            raise self.error((*path, "fx"), "the reference currency has no FX rate")
        if not is_reference and not spec.fx:
            raise self.error(path, "a foreign currency needs fx: {spot, vol}")
        spot, fx_vol = (spec.fx.spot, spec.fx.vol) if spec.fx else (1.0, 0.0)
        return Currency(name, curve, rate.reversion, rate.vol, spot, fx_vol)

    def with_todays_spot(self, foreign: Currency, home: Currency, spec: CurrencySpec) -> Currency:
        """A spot that settles in some days is a short forward. The model starts from the rate for exchange today."""
        if not (days := spec.fx.spot_days if spec.fx else 0):
            return foreign
        if self.today:
            today = np.array([self.today], "datetime64[D]").astype(np.int64)
            days = int((calendars.numbered(calendars.centres(home.name, foreign.name)).moved(today, days) - today)[0])
        carry = home.curve.log_discount(days / DAYS_A_YEAR) - foreign.curve.log_discount(days / DAYS_A_YEAR)
        return dataclasses.replace(foreign, spot=foreign.spot * float(np.exp(carry)))

    def doubt(self, is_implausible: bool, path: KeyPath, cause: str) -> None:
        if is_implausible and self.doubts_values:
            notices.warn(self.message(path, cause))

    def credit(self, path: tuple[str, ...], spec: CreditSpec, discount: Curve) -> Credit:
        """A client's, or the bank's own."""
        name, survival, recovery = path[-1], None, spec.recovery or 0.0
        if spec.hazard:
            survival = PillarCurve.from_forwards(*self.pillars((*path, "hazard"), spec.hazard))
        elif spec.cds:
            terms, spreads = self.pillars((*path, "cds"), spec.cds)
            try:
                survival = bootstrap_cds(terms=terms, spreads=spreads, recovery=recovery, discount=discount)
            except ValueError as error:
                raise self.error((*path, "cds"), str(error)) from None
        client = Credit(name, Cir(**dict(spec.intensity or {})), survival, recovery)
        hazard = float((survival or client.cir).forward(0.0))
        self.doubt(
            hazard >= _HIGH_HAZARD, path, f"its hazard is {hazard:.0%} a year; if a unit is missing, add % or bp"
        )
        if survival and spec.intensity and client.negative_share(max(10.0, survival.times[-1])) > 2e-3:
            raise self.error(
                (*path, "intensity"),
                "shifted down to fit the curve, this intensity would often be negative; lower its initial, mean or vol",
            )
        return client

    def netting_set(self, name: str, spec: NettingSetSpec, clients: dict[str, int]) -> NettingSet:
        path = ("netting_sets", name)
        if spec.client is None and self.ore_sets is None:
            raise self.error((*path, "client"), "is missing")
        if spec.client is not None and spec.client not in clients:
            raise self.error((*path, "client"), unknown("client", spec.client, clients))
        client = clients.get(spec.client or "", -1)
        if spec.model_fields_set <= {"client"}:
            return NettingSet(name, client, unsupported=(self.ore_sets or {}).get(name, ""))
        self.doubt(spec.margin_period == 1, path, "its margin period is a year; for a day, write 1D")
        threshold, minimum = spec.threshold or 0.0, spec.minimum_transfer or 0.0
        terms = Collateral(
            threshold=threshold,
            own_threshold=threshold if spec.own_threshold is None else spec.own_threshold,
            independent_amount=spec.independent_amount or 0.0,
            margin_period=spec.margin_period or 0.0,
            minimum_transfer=minimum,
            own_minimum_transfer=minimum if spec.own_minimum_transfer is None else spec.own_minimum_transfer,
            balance=spec.balance,
        )
        return NettingSet(name, client, terms)

    def correlation(self, spec: MarketSpec, currencies: list[str], clients: list[str]) -> Correlation:
        names = [f"rate.{name}" for name in currencies] + [f"fx.{name}" for name in currencies[1:]]
        markets = len(names)
        names += [f"intensity.{name}" for name in clients]
        has_spread, can_default = bool(spec.bank and spec.bank.spread), bool(spec.bank and spec.bank.can_default)
        names += ["spread.bank" * has_spread, "hazard.bank"][: 1 + can_default]  # the spread's row is always there
        index = {name.casefold(): i for i, name in enumerate(names)} | {name: i for i, name in enumerate(names)}
        pairs: Pairs = {}
        for row, (*factors, value) in enumerate(spec.correlations):
            path = ("correlations", row)
            found = [index.get(name, index.get(name.casefold(), -1)) for name in factors]
            if -1 in found:
                raise self.error(path, unknown("factor", factors[found.index(-1)], names))
            i, j = sorted(found)
            if i == j and value != 1:
                raise self.error(path, f"the correlation of {names[i]} with itself is 1")
            if i != j and pairs.setdefault((i, j), value) != value:
                raise self.error(path, f"{names[i]} and {names[j]} already have another correlation")
        try:
            return factorise(pairs, markets=markets, credits=len(names) - markets)
        except NotPositiveError as error:
            shown = ", ".join(names[i] for i in error.factors[:SHOWN_PROBLEMS])
            more = f" and {n} more" if (n := len(error.factors) - SHOWN_PROBLEMS) > 0 else ""
            cause = f"the matrix is not positive semi-definite among {shown}{more} (pairs not listed are 0)"
            raise self.error(("correlations",), cause) from None
