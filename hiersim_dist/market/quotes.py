"""What the parts of a market's builder share: its errors, which name their lines, and its terms in years."""

import datetime
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from hiersim_dist import limits, notices
from hiersim_dist.arrays import Floats
from hiersim_dist.errors import InputError
from hiersim_dist.inputs import values
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.yamlfile import KeyPath, Places
from hiersim_dist.model.market import DAYS_A_YEAR

T = TypeVar("T")


@dataclass(frozen=True)
class Pillar:
    typed: str
    years: float
    is_date: bool
    quote: float


@dataclass(frozen=True)
class Fit:
    """A quote beside the fitted model's value of it. Times are years from today, and NaN where they do not apply."""

    path: KeyPath
    kind: str
    market: float
    model: float
    expiry: float
    start: float = np.nan
    maturity: float = np.nan
    strike: float = np.nan


class Quotes:
    def __init__(self, places: Places, reading: Reading) -> None:
        self.places, self.reading, self.fits = places, reading, list[Fit]()
        self.today: datetime.date | None = None
        self.fitted_parts: dict[Hashable, tuple[Any, Any]] = {}

    def kept(self, name: Hashable, sources: Sequence[object], fit: Callable[[], T]) -> T:
        """The very part that was last fitted from these very objects, so that a refit does only what has moved."""
        if (key := (name, *map(id, sources))) not in self.fitted_parts:
            self.fitted_parts[key] = fit(), sources
        return self.fitted_parts[key][0]  # type: ignore[no-any-return]

    @property
    def day(self) -> int | None:
        """Today, in days since 1970."""
        return None if self.today is None else int(np.datetime64(self.today, "D").astype(np.int64))

    def message(self, path: KeyPath, cause: str) -> str:
        loose = {tuple(values.keyword(str(key)) for key in known): at for known, at in self.places.items()}
        path = tuple(key for key in path if key != "")
        keys = tuple(values.keyword(str(key)) for key in path)
        found = (self.places.get(path[:n]) or loose.get(keys[:n]) for n in range(len(path), -1, -1))
        dotted = ".".join(map(str, path))
        return f"{next(at for at in found if at)}: {dotted}{': ' if dotted else ''}{cause}"

    def error(self, path: KeyPath, cause: str) -> InputError:
        return InputError(self.message(path, cause))

    def doubt(self, is_implausible: bool, path: KeyPath, cause: str) -> None:
        if is_implausible and self.reading.doubts_values:
            notices.warn(self.message(path, cause))

    def terms(self, path: KeyPath, quotes: dict[str, float]) -> list[Pillar]:
        """In order of time. One flat quote has the empty term, and holds for a year and on."""
        order, found = values.date_order(quotes, self.reading.dialect.date_order), dict[float, Pillar]()
        for term, quote in quotes.items():
            try:
                if (day := values.date(term, order)) is None:
                    time = values.pillar(term or "1")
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
            found[round(time, 9)] = Pillar(term, time, day is not None, quote)
        return [found[time] for time in sorted(found)]

    def pillars(self, path: KeyPath, quotes: dict[str, float]) -> tuple[Floats, Floats]:
        """Times in years, ascending, and their quotes."""
        terms = self.terms(path, quotes)
        return np.array([round(term.years, 9) for term in terms]), np.array([term.quote for term in terms])
