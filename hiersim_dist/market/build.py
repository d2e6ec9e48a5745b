"""The market file to a Market."""

import datetime
from functools import partial

from pydantic import ValidationError

from hiersim_dist.errors import SHOWN_PROBLEMS, problem_list
from hiersim_dist.inputs import values
from hiersim_dist.inputs.fixings import read_fixings
from hiersim_dist.inputs.market_schema import CreditSpec, MarketSpec, NettingSetSpec
from hiersim_dist.inputs.market_tables import inline_tables, opened
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import OpenTable, Source
from hiersim_dist.inputs.values import unknown
from hiersim_dist.inputs.yamlfile import load_yaml
from hiersim_dist.market.currencies import Currencies
from hiersim_dist.market.quotes import Fit, Quotes
from hiersim_dist.model.correlation import Correlation, NotPositiveError, Pairs, factorise
from hiersim_dist.model.credit import Cir, Credit, bootstrap_cds
from hiersim_dist.model.curves import Curve, PillarCurve
from hiersim_dist.model.indices import QuotedIndex
from hiersim_dist.model.market import Collateral, Market, NettingSet

_HIGH_HAZARD = 0.5
_CAUSES = {"missing": "is missing", "extra_forbidden": "is not a known key", "too_short": "is empty"}


class MarketFile(Quotes):
    """Its numbers are checked when it is made, and its meaning when it is fitted."""

    def __init__(self, source: Source, *, open_table: OpenTable, reading: Reading) -> None:
        document, places = load_yaml(source, encoding=reading.dialect.encoding)
        super().__init__(places, reading)
        self.ore_sets = inline_tables(document, places, open_table=open_table, reading=reading)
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
        self.spec, self.fixings = spec, self._fixings(spec, open_table)

    def fitted(self, spec: MarketSpec | None = None) -> tuple[Market, list[Fit]]:
        """From the file's numbers; or from others in their places, and then without the fits that stay the same."""
        if spec is None:
            self.fitted_parts.clear()
        spec, self.fits, rates = spec or self.spec, [], Currencies(self, self.fixings)
        spelled = {name.upper(): name for name in spec.currencies}
        if len(spelled) < len(spec.currencies):
            raise self.error(("currencies",), "two currencies differ only in letter case")
        reference = spelled.pop(spec.reference_currency.upper(), None)
        if reference is None:
            raise self.error(("reference_currency",), unknown("currency", spec.reference_currency, spelled))
        names = [reference, *(spelled[name] for name in sorted(spelled))]
        specs = [(name, spec.currencies[name]) for name in names]
        currencies = [
            self.kept(name, [own], partial(rates.currency, name, own, name == reference)) for name, own in specs
        ]
        for e, name in enumerate(names[1:], 1):
            currencies[e] = rates.with_todays_spot(currencies[e], currencies[0], spec.currencies[name])
        clients = [
            self.credit(("clients", name), spec.clients[name], currencies[0].curve)
            for name in sorted(spec.clients, key=values.natural_order)
        ]
        correlation = self.correlation(spec, names, [client.name for client in clients])
        position = {client.name: c for c, client in enumerate(clients)}
        market = Market(
            currencies=tuple(currencies),
            clients=tuple(clients),
            bank=Credit("bank", Cir(**dict(spec.bank.spread))) if spec.bank and spec.bank.spread else None,
            netting_sets=tuple(self.netting_set(*item, position) for item in spec.netting_sets.items()),
            correlation=correlation,
            valuation_date=self.today,
            bank_default=self.credit(("bank",), spec.bank, currencies[0].curve)
            if spec.bank and spec.bank.can_default
            else None,
            indices=rates.indices(spec.indices, currencies),
        )
        for e, name in enumerate(names[1:], 1):
            market = rates.with_fx(market, e, spec.currencies[name].fx)  # type: ignore[arg-type]
        return market, self.fits

    def _fixings(self, spec: MarketSpec, open_table: OpenTable) -> dict[str, QuotedIndex]:
        if not spec.fixings:
            return {}
        if self.day is None:
            raise self.error(("fixings",), "these need valuation_date in the market file")
        source = opened(open_table, spec.fixings, f"{self.places.get(('fixings',), self.places[()])}: fixings")
        found = read_fixings(source, list(spec.currencies), self.reading, self.day)
        return {name: QuotedIndex(name, days=days, rates=rates) for name, (days, rates) in found.items()}

    def valuation_date(self, text: str) -> datetime.date:
        try:
            today = values.date(text, values.date_order([text], self.reading.dialect.date_order))
        except ValueError as error:
            raise self.error(("valuation_date",), str(error)) from None
        if today is None:
            raise self.error(("valuation_date",), f"{text!r} is not a date such as 2026-12-18")
        if not 1950 <= today.year <= 2200:
            raise self.error(("valuation_date",), f"{text!r} is not between 1950 and 2200")
        return today

    def credit(self, path: tuple[str, ...], spec: CreditSpec, discount: Curve) -> Credit:
        """A client's, or the bank's own."""
        return self.kept(path, [spec, spec.cds and discount], lambda: self._credit(path, spec, discount))

    def _credit(self, path: tuple[str, ...], spec: CreditSpec, discount: Curve) -> Credit:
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
