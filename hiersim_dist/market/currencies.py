"""The market file's currencies and indices, with whatever is quoted fitted."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from hiersim_dist.inputs import calendars, day_counts, values
from hiersim_dist.inputs.day_counts import DayCount
from hiersim_dist.inputs.indices import Index, index_named
from hiersim_dist.inputs.market_schema import CurrencySpec, CurveSpec, FxSpec, IndexSpec
from hiersim_dist.inputs.values import unknown
from hiersim_dist.inputs.yamlfile import KeyPath
from hiersim_dist.market.quotes import Fit, Pillar, Quotes
from hiersim_dist.market.swaps import QuotedSwap, SwapRules, UnfitError, bootstrap
from hiersim_dist.market.vols import QuotedSwaption, fit_fx_vols, fit_rate_vols, stepped, with_fx_vols
from hiersim_dist.model.curves import Curve, PillarCurve
from hiersim_dist.model.indices import QuotedIndex
from hiersim_dist.model.market import DAYS_A_YEAR, Market
from hiersim_dist.model.rates import Currency, VasicekCurve
from hiersim_dist.model.stepped import Stepped

_HIGH_RATE = 0.2
_DAYS_A_YEAR: dict[DayCount | None, int] = {DayCount.ACT_360: 360, DayCount.ACT_365F: 365}


class Currencies:
    def __init__(self, quotes: Quotes, fixings: dict[str, QuotedIndex]) -> None:
        self.quotes, self.fixings = quotes, fixings

    @contextlib.contextmanager
    def _fitting(self, paths: Sequence[KeyPath], names: Sequence[str]) -> Iterator[None]:
        try:
            yield
        except UnfitError as error:
            after = f" after {names[error.number - 1]}" if error.number else ""
            raise self.quotes.error(
                paths[error.number], f"{names[error.number]} cannot be fitted{after}: {error}"
            ) from None

    def _overnight_rules(self, currency: str) -> SwapRules:
        index = Index("", "", math.nan, True).completed(currency, math.nan)
        return SwapRules(index, self.fixings.get(index.name, QuotedIndex("")), self.quotes.day)

    def currency(self, name: str, spec: CurrencySpec, is_reference: bool) -> Currency:
        """With no FX vol yet."""
        quotes, path, rate, rules = self.quotes, ("currencies", name), spec.rate, self._overnight_rules(name)
        if (
            is_reference
            and spec.fx
            and (spec.fx.spot != 1 or any((spec.fx.vol or spec.fx.implied_vols or {}).values()))
        ):
            raise quotes.error((*path, "fx"), "the reference currency has no FX rate")
        if not is_reference and not spec.fx:
            raise quotes.error(path, "a foreign currency needs fx: {spot, vol}")
        vols, curve = self._given((*path, "rate", "vol"), rate.vol or {"": 0.0}), self._curve(path, spec, rules, None)
        curve = self._doubted(
            path, curve or VasicekCurve(rate.initial or 0.0, rate.reversion, rate.mean or 0.0, vols.first)
        )
        currency = Currency(
            name, curve, rate.reversion, vols.first, spec.fx.spot if spec.fx else 1.0, later_vols=vols.changes
        )
        return self._with_swaptions(currency, rate.swaptions, rules) if rate.swaptions else currency

    def _given(self, path: KeyPath, vols: dict[str, float]) -> Stepped:
        return stepped(*(each.tolist() for each in self.quotes.pillars(path, vols)))

    def _doubted(self, path: KeyPath, curve: Curve) -> Curve:
        highest = float(np.abs(curve.forward(np.array([0.0, 1.0, 5.0]))).max())
        self.quotes.doubt(
            highest > _HIGH_RATE, path, f"its rates reach {highest:.0%} a year; if they are percentages, add %"
        )
        return curve

    def _curve(self, path: KeyPath, spec: CurveSpec, rules: SwapRules, discount: Curve | None) -> Curve | None:
        sources = spec.curve, spec.discount_factors, spec.swaps, spec.swaps and discount
        return self.quotes.kept(path, sources, lambda: self._fitted_curve(path, spec, rules, discount))

    def _fitted_curve(self, path: KeyPath, spec: CurveSpec, rules: SwapRules, discount: Curve | None) -> Curve | None:
        if spec.curve:
            return PillarCurve.from_zero_rates(*self.quotes.pillars((*path, "curve"), spec.curve))
        if spec.discount_factors:
            times, factors = self.quotes.pillars((*path, "discount_factors"), spec.discount_factors)
            return PillarCurve.from_zero_rates(times, -np.log(factors) / times)
        if not spec.swaps:
            return None
        terms = self.quotes.terms(path := (*path, "swaps"), spec.swaps)
        pairs = sorted(
            ((self._swap((*path, t.typed), rules, 0.0, t), t) for t in terms), key=lambda pair: pair[0].fixed[-1]
        )
        with self._fitting([(*path, term.typed) for _, term in pairs], [f"the {term.typed} swap" for _, term in pairs]):
            curve = bootstrap([swap for swap, _ in pairs], [term.quote for _, term in pairs], discount)
        for swap, term in pairs:
            model = swap.par_rate(discount or curve, curve)
            self.quotes.fits.append(
                Fit((*path, term.typed), "swap", term.quote, model, np.nan, swap.fixed[0], swap.fixed[-1], term.quote)
            )
        return curve

    def _swap(self, path: KeyPath, rules: SwapRules, traded: float, term: Pillar) -> QuotedSwap:
        try:
            return self.quotes.kept(path, (), lambda: rules.swap(traded, term.years, term.is_date))
        except ValueError as error:
            raise self.quotes.error(path, str(error)) from None

    def _with_swaptions(self, currency: Currency, given: list[tuple[str, str, float]], rules: SwapRules) -> Currency:
        path, curve, found = ("currencies", currency.name, "rate", "swaptions"), currency.curve, []
        for row, (*typed, quote) in enumerate(given):
            expiry, tenor = (self.quotes.terms((*path, row), {each: quote})[0] for each in typed)
            time = rules.expiry(expiry.years, expiry.is_date)
            found.append((QuotedSwaption(time, self._swap((*path, row), rules, time, tenor)), quote, row, typed))
        options, quotes, rows, names = zip(*sorted(found, key=lambda each: each[0].expiry))
        with self._fitting([(*path, row) for row in rows], [f"the {a} into {b} swaption" for a, b in names]):
            vols = fit_rate_vols(options, quotes, curve, currency.reversion)
        currency = replace(currency, vol=vols.first, later_vols=vols.changes)
        for option, quote, typed in zip(options, quotes, names):
            model = option.normal_vol(curve, currency.reversion, math.sqrt(currency.variance(0.0, option.expiry)))
            terms = option.expiry, *option.swap.fixed[[0, -1]], option.swap.par_rate(curve, curve)
            self.quotes.fits.append(Fit((*path, *typed), "swaption", quote, model, *terms))
        return currency

    def with_todays_spot(self, foreign: Currency, home: Currency, spec: CurrencySpec) -> Currency:
        """A spot that settles in some days is a short forward. The model starts from the rate for exchange today."""
        if not (days := spec.fx.spot_days if spec.fx else 0):
            return foreign
        if (today := self.quotes.day) is not None:
            days = (
                int(calendars.numbered(calendars.centres(home.name, foreign.name)).moved(np.array([today]), days)[0])
                - today
            )
        carry = home.curve.log_discount(days / DAYS_A_YEAR) - foreign.curve.log_discount(days / DAYS_A_YEAR)
        return replace(foreign, spot=foreign.spot * float(np.exp(carry)))

    def with_fx(self, market: Market, e: int, spec: FxSpec) -> Market:
        own, home = market.currencies[e], market.currencies[0]
        if not spec.implied_vols:
            return with_fx_vols(market, e, self._given(("currencies", own.name, "fx", "vol"), spec.vol or {}))
        terms = self.quotes.terms(path := ("currencies", own.name, "fx", "implied_vols"), spec.implied_vols)
        expiries = [term.years for term in terms]
        with self._fitting([(*path, term.typed) for term in terms], [f"the {term.typed} option" for term in terms]):
            market = with_fx_vols(market, e, fit_fx_vols(market, e, expiries, [term.quote for term in terms]))
        forwards = own.spot * np.exp(own.curve.log_discount(expiries) - home.curve.log_discount(expiries))
        for term, model, forward in zip(terms, np.sqrt(market.forward_fx_variance(e, expiries) / expiries), forwards):
            self.quotes.fits.append(
                Fit((*path, term.typed), "fx_option", term.quote, model, term.years, strike=forward)
            )
        return market

    def indices(self, given: dict[str, IndexSpec], currencies: Sequence[Currency]) -> tuple[QuotedIndex, ...]:
        found: dict[str, QuotedIndex] = {}
        for typed, spec in given.items():
            if (index := self._index(typed, spec, {each.name.upper(): each for each in currencies})).name in found:
                raise self.quotes.error(("indices", typed), f"{index.name} is given twice")
            found[index.name] = index
        return tuple(own for _, own in sorted((self.fixings | found).items()))

    def _index(self, typed: str, spec: IndexSpec, currencies: dict[str, Currency]) -> QuotedIndex:
        path, error = ("indices", typed), self.quotes.error
        try:
            index = index_named(typed, list(currencies))
            calendars.business_days(spec.calendar or "")
        except ValueError as cause:
            raise error(path, str(cause)) from None
        if not index.currency or not (index.is_overnight or np.isfinite(index.tenor)):
            raise error(path, "the name lacks its currency or its tenor; write it as EUR-EURIBOR-6M or USD-SOFR")
        if index.currency not in currencies:
            raise error(path, unknown("currency", index.currency, currencies))
        own_count, fixed_count = (
            self._day_count((*path, key), getattr(spec, key)) for key in ("day_count", "fixed_day_count")
        )
        if own_count not in (None, *_DAYS_A_YEAR):
            raise error((*path, "day_count"), f"{spec.day_count!r} is not ACT/360 or ACT/365F")
        index = index.completed("", np.nan)
        own = self.fixings.get(index.name, QuotedIndex(index.name))
        own = replace(
            own, calendar=spec.calendar, fixing_days=spec.fixing_days, days_a_year=_DAYS_A_YEAR.get(own_count)
        )
        rules = SwapRules(index, own, self.quotes.day, (spec.fixed_frequency, fixed_count))
        curve = self._curve(path, spec, rules, currencies[index.currency].curve)
        return replace(own, curve=curve and self._doubted(path, curve))

    def _day_count(self, path: KeyPath, text: str | None) -> DayCount | None:
        if text and (name := values.synonyms(day_counts.NAMES)(text)) is None:
            raise self.quotes.error(path, f"{text!r} is not one of {', '.join(day_counts.NAMES)}")
        return DayCount(list(day_counts.NAMES).index(name or "")) if text else None
