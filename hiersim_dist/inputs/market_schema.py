"""The shape of the market file. Every scalar arrives as text."""

import math
import re
from collections.abc import Callable
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from hiersim_dist import limits
from hiersim_dist.inputs import values


def _hint(text: str, low: float, high: float, parser: Callable[[str], float]) -> str:
    """Only a bare number can be short of a unit, and only one that brings it into range is suggested."""
    units = {"D": "in days"} if parser is values.years else {"%": "a percentage", "bp": "in basis points"}
    for unit, meaning in units.items() if high <= 5 and re.fullmatch(r"-?[\d.]+", text) else []:
        if low <= parser(text + unit) <= high:
            return f"; if it is {meaning}, write {text}{unit}"
    return " years" if parser is values.years else ""


def _number(low: float, high: float, parser: Callable[[str], float] = values.number) -> BeforeValidator:
    def check(text: Any) -> float:
        if not isinstance(text, str):
            raise ValueError("expected a number")
        value = parser(text)
        if value < 0 <= low:
            raise ValueError(f"{text} is negative")
        if not low <= value <= high:
            hint = _hint(text, low, high, parser)
            raise ValueError(f"{text} is outside [{low:g}, {high:g}]{hint}")
        return value

    return BeforeValidator(check)


def _flat_or_terms(value: Any) -> Any:
    return {"": value} if isinstance(value, str) else value


Rate = Annotated[float, _number(-0.5, 1)]
Intensity = Annotated[float, _number(0, 5)]
Share = Annotated[float, _number(0, 1)]
Vol = Annotated[float, _number(0, 3)]
Threshold = Annotated[float, _number(0, math.inf)]
RateVol = Annotated[float, _number(0, 0.25)]
NotEmpty, FlatOrTerms = Field(min_length=1), BeforeValidator(_flat_or_terms)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _keywords(cls, given: Any) -> Any:
        """Keys match whatever their case and spacing, and an empty value is an absent one."""
        if not isinstance(given, dict):
            raise ValueError(f"expected keys from: {', '.join(cls.model_fields)}")
        known = {values.keyword(name): name for name in cls.model_fields}
        names = [known.get(values.keyword(key), key) for key in given]
        if len(set(names)) < len(names):
            raise ValueError(f"the key {max(names, key=names.count)} is repeated")
        return {name: value for name, value in zip(names, given.values()) if value is not None}

    def one_of(self, *names: str, required: bool = True) -> Self:
        if len(given := [name for name in names if getattr(self, name)]) > 1:
            raise ValueError(f"give {given[0]} or {given[1]}, not both")
        if required and not given:
            raise ValueError(f"{names[0]} is missing; give it, or {names[1]}")
        return self


class RateSpec(Section):
    initial: Rate | None = None
    reversion: Annotated[float, _number(0, 50)]
    mean: Rate | None = None
    vol: Annotated[dict[str, RateVol], NotEmpty, FlatOrTerms] | None = None
    swaptions: Annotated[list[tuple[str, str, Annotated[float, _number(0, 0.08)]]], NotEmpty] | None = None

    @model_validator(mode="after")
    def _one_vol(self) -> Self:
        return self.one_of("vol", "swaptions")


class FxSpec(Section):
    spot: Annotated[float, _number(1e-9, 1e9)]
    vol: Annotated[dict[str, Vol], NotEmpty, FlatOrTerms] | None = None
    implied_vols: Annotated[dict[str, Vol], NotEmpty] | None = None
    spot_days: Annotated[int, _number(0, 10)] = 0

    @model_validator(mode="after")
    def _one_vol(self) -> Self:
        return self.one_of("vol", "implied_vols")


class CurveSpec(Section):
    curve: Annotated[dict[str, Rate], NotEmpty, FlatOrTerms] | None = None
    discount_factors: Annotated[dict[str, Annotated[float, _number(1e-12, 5)]], NotEmpty] | None = None
    swaps: Annotated[dict[str, Rate], NotEmpty] | None = None

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        return self.one_of("curve", "discount_factors", "swaps", required=False)


class IndexSpec(CurveSpec):
    calendar: str | None = None
    fixing_days: Annotated[int, _number(0, 10)] | None = None
    day_count: str | None = None
    fixed_frequency: Annotated[float, _number(0.08, 1, values.years)] = 1.0
    fixed_day_count: str | None = None


class CurrencySpec(CurveSpec):
    rate: RateSpec
    fx: FxSpec | None = None

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        vasicek = [self.rate.initial is not None, self.rate.mean is not None]
        if (self.curve or self.discount_factors or self.swaps) and any(vasicek):
            raise ValueError("a curve already fixes rate.initial and rate.mean; give one or the other")
        if not (self.curve or self.discount_factors or self.swaps or all(vasicek)):
            raise ValueError("needs a curve, or both rate.initial and rate.mean")
        if all(vasicek) and len(self.rate.vol or ()) != 1:
            raise ValueError("Vasicek's rate has one vol; for vols by term or for swaptions, give a curve")
        return self


class CirSpec(Section):
    initial: Intensity
    reversion: Annotated[float, _number(0, 50)]
    mean: Intensity
    vol: Vol


class CreditSpec(Section):
    intensity: CirSpec | None = None
    hazard: Annotated[dict[str, Intensity], NotEmpty, FlatOrTerms] | None = None
    cds: Annotated[dict[str, Share], NotEmpty, FlatOrTerms] | None = None
    recovery: Share | None = None

    @property
    def can_default(self) -> bool:
        return bool(self.intensity or self.hazard or self.cds)

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        self.one_of("hazard", "cds", required=False)
        if self.recovery is not None and not self.can_default:
            raise ValueError("needs intensity, hazard or cds")
        if self.recovery is None and self.can_default:
            raise ValueError("a default curve needs its recovery")
        return self


class ClientSpec(CreditSpec):
    recovery: Share


def _constant_spread(value: Any) -> Any:
    return {"initial": value, "reversion": "0", "mean": value, "vol": "0"} if isinstance(value, str) else value


class BankSpec(CreditSpec):
    spread: Annotated[CirSpec, BeforeValidator(_constant_spread)] | None = None

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not (self.spread or self.can_default):
            raise ValueError("needs a spread, or a default curve: intensity, hazard or cds")
        return self


class NettingSetSpec(Section):
    client: str | None = None
    threshold: Threshold | None = None
    own_threshold: Threshold | None = None
    independent_amount: Annotated[float, _number(-limits.AMOUNT, limits.AMOUNT)] | None = None
    margin_period: Annotated[float, _number(0, 1.0001, values.years)] | None = None
    minimum_transfer: Annotated[float, _number(0, limits.AMOUNT)] | None = None
    own_minimum_transfer: Annotated[float, _number(0, limits.AMOUNT)] | None = None
    balance: Annotated[float, _number(-limits.AMOUNT, limits.AMOUNT)] | None = None


class MarketSpec(Section):
    valuation_date: str | None = None
    reference_currency: str
    currencies: Annotated[dict[str, CurrencySpec], Field(min_length=1, max_length=limits.CURRENCIES)]
    indices: dict[str, IndexSpec] = {}
    fixings: str | None = None
    bank: BankSpec | None = None
    clients: Annotated[dict[str, ClientSpec], Field(min_length=1, max_length=limits.CLIENTS)]
    netting_sets: dict[str, NettingSetSpec] = {}
    correlations: list[tuple[str, str, Annotated[float, _number(-1, 1)]]] = []
