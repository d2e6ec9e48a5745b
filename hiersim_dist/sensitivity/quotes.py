"""The numbers of a market file that move the CVA and the DVA, by their names."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel

from hiersim_dist.inputs import values
from hiersim_dist.inputs.market_schema import CreditSpec, CurveSpec
from hiersim_dist.inputs.yamlfile import KeyPath
from hiersim_dist.market.build import MarketFile

_BP, _POINT = 1e-4, 0.01


@dataclass(frozen=True)
class Kind:
    """A difference is taken over `share` of the level each way, or over `least` if that is more."""

    risk: str
    share: float
    least: float
    move: float  # that a desk quotes the risk for
    bounds: tuple[float, float] = (0.0, np.inf)


_RATE, _HAZARD = Kind("curve", 0, 2 * _BP, _BP, (-np.inf, np.inf)), Kind("credit", 0.02, _BP, _BP)
KINDS = dict.fromkeys(("curve", "swaps", "rate.initial", "rate.mean"), _RATE) | {
    "discount_factors": Kind("curve", 2 * _BP, 0, _BP),
    "fx.spot": Kind("spot", 0.002, 0, _POINT),
    "rate.vol": Kind("vol", 0.02, 0.2 * _BP, _BP),
    "rate.swaptions": Kind("vol", 0.01, 0.2 * _BP, _BP),
    "fx.vol": Kind("vol", 0.02, 5 * _BP, _POINT),
    "fx.implied_vols": Kind("vol", 0.01, 5 * _BP, _POINT),
    "rate.reversion": Kind("reversion", 0.02, 0.002, _POINT),
    "correlations": Kind("correlation", 0, 0.02, _POINT, (-1.0, 1.0)),
    **dict.fromkeys(("hazard", "cds", "intensity.initial", "intensity.mean"), _HAZARD),
    "intensity.reversion": Kind("credit", 0.02, 0.004, _POINT),
    "intensity.vol": Kind("credit", 0.02, 0.002, _POINT),
    "recovery": Kind("credit", 0, 0.01, _POINT, (0.0, 1.0)),
}


@dataclass(frozen=True)
class Quote:
    name: str
    paths: tuple[KeyPath, ...]  # in the MarketSpec; a correlation may be listed twice
    parameter: str  # in KINDS
    owner: str  # its currency, index or client
    term: str
    years: float  # NaN if it has no term
    level: float

    @property
    def kind(self) -> Kind:
        return KINDS[self.parameter]

    @property
    def step(self) -> float:
        span = min(max(self.years, 0.25), 1.0) if self.parameter == "discount_factors" else 1.0
        return max(self.kind.share * abs(self.level) * span, self.kind.least)

    @property
    def move(self) -> float:
        """A discount factor's is that of a basis point on its zero rate, and a spot's is 1%."""
        scales = {"discount_factors": -self.years * self.level, "fx.spot": self.level}
        return self.kind.move * scales.get(self.parameter, 1.0)


def changed(part: Any, path: KeyPath, level: float) -> Any:
    """A copy of a spec with this number, which shares all else with it."""
    if not path:
        return level
    key, rest = path[0], path[1:]
    if isinstance(part, BaseModel):
        return part.model_copy(update={str(key): changed(getattr(part, str(key)), rest, level)})
    if isinstance(part, dict):
        return part | {key: changed(part[key], rest, level)}
    return type(part)(changed(each, rest, level) if number == key else each for number, each in enumerate(part))


def quotes_of(file: MarketFile) -> list[Quote]:
    return list(_Finder(file).every())


class _Finder:
    def __init__(self, file: MarketFile) -> None:
        self._file = file
        self._typed = {tuple(values.keyword(str(key)) for key in path): path for path in file.places}

    def every(self) -> Iterator[Quote]:
        spec = self._file.spec
        for name, own in spec.currencies.items():
            yield from self._of(("currencies", name), own, *CurveSpec.model_fields, "rate.initial", "rate.mean")
            yield from self._of(("currencies", name), own, "rate.reversion", "rate.vol")
            yield from self._swaptions(("currencies", name, "rate", "swaptions"), own.rate.swaptions or [])
            if name.upper() != spec.reference_currency.upper():
                yield from self._of(("currencies", name), own, "fx.spot", "fx.vol", "fx.implied_vols")
        for name, index in spec.indices.items():
            yield from self._of(("indices", name), index, *CurveSpec.model_fields)
        yield from self._correlations()
        credits: dict[KeyPath, CreditSpec | None] = {("clients", name): own for name, own in spec.clients.items()}
        parameters = [parameter for parameter, kind in KINDS.items() if kind.risk == "credit"]
        for path, credit in (credits | {("bank",): spec.bank}).items():
            yield from self._of(path, credit, *parameters)

    def _name(self, path: KeyPath, *more: str) -> str:
        """Keys match in any case, and the name has them as they were typed."""
        if path not in self._file.places:
            keys = tuple(values.keyword(str(key)) for key in path)
            known = next(n for n in range(len(path), -1, -1) if keys[:n] in self._typed)
            typed = self._typed[keys[:known]]
            path = (*(own if n == 1 else key for n, (key, own) in enumerate(zip(typed, path))), *path[known:])
        return ".".join(map(str, (*path, *filter(None, more))))

    def _of(self, owner: KeyPath, spec: Any, *parameters: str) -> Iterator[Quote]:
        for parameter in parameters:
            found, path = spec, (*owner, *parameter.split("."))
            for key in parameter.split("."):
                found = getattr(found, key, None)
            if isinstance(found, dict):
                for term in self._file.terms(path, found):
                    where, years = (*path, term.typed), term.years if term.typed else np.nan
                    yield Quote(
                        self._name(path, term.typed), (where,), parameter, str(owner[-1]), term.typed, years, term.quote
                    )
            elif found is not None:
                yield Quote(self._name(path), (path,), parameter, str(owner[-1]), "", np.nan, found)

    def _swaptions(self, path: KeyPath, rows: list[tuple[str, str, float]]) -> Iterator[Quote]:
        for row, (expiry, tenor, level) in enumerate(rows):
            years, term = self._file.terms((*path, row), {expiry: level})[0].years, f"{expiry} into {tenor}"
            yield Quote(
                self._name(path, expiry, tenor), ((*path, row, 2),), "rate.swaptions", str(path[1]), term, years, level
            )

    def _correlations(self) -> Iterator[Quote]:
        rows, alike = self._file.spec.correlations, dict[frozenset[str], list[int]]()
        exact = {f"intensity.{name}" for name in self._file.spec.clients}  # these may differ only in case
        spelled = {name.casefold(): name for name in exact}
        for row, (first, second, _) in enumerate(rows):
            factors = (
                name if name in exact else spelled.get(name.casefold(), name.casefold()) for name in (first, second)
            )
            alike.setdefault(frozenset(factors), []).append(row)
        for pair, own in alike.items():
            if len(pair) == 2 and "spread.bank" not in pair:
                (first, second, level), paths = rows[own[0]], tuple(("correlations", row, 2) for row in own)
                yield Quote(
                    self._name(("correlations",), first, second), paths, "correlations", first, second, np.nan, level
                )
