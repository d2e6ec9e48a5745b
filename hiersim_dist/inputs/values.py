"""Single values as people type them. Each parser raises ValueError with the cause."""

import contextlib
import datetime
import difflib
import math
import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import lru_cache

from hiersim_dist.model.market import DAYS_A_YEAR

_TENOR = re.compile(r"(-?\d+(?:\.\d+)?)\s*(d|days?|w|weeks?|m|mo|months?|y|yrs?|years?)\s*", re.I)
_YEARS_IN = {"d": 1 / DAYS_A_YEAR, "w": 7 / DAYS_A_YEAR, "m": 1 / 12, "y": 1.0}
_MONTH_NAMES = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_CLOCK = re.compile(r"[T ]\d{1,2}:\d\d(:\d\d(\.\d+)?)?\s*([AP]M)?\s*(Z|[+-]\d\d:?\d\d)?$", re.I)
_NUMERIC_DATE = re.compile(r"(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d\d)")
# What a number with this suffix is divided by. `x` comes only from a header that says `(decimal)`.
UNITS = {"%": 100.0, "bps": 1e4, "bp": 1e4, "x": 1.0}
MULTIPLES = {"mm": 1e6, "k": 1e3, "bn": 1e9}
_SHORT_TERMS = {"on": "1D", "overnight": "1D", "tn": "2D", "tomnext": "2D", "sn": "3D", "spotnext": "3D", "sw": "1W"}
_SERIAL = re.compile(r"(\d{5})(?:[.,]\d+)?")  # a spreadsheet's count of days, which is far above any term in years
_SERIAL_ORIGIN, _SERIAL_RANGE = datetime.date(1899, 12, 30), range(25569, 100_000)  # from 1970


class UnsupportedError(ValueError):
    """What is asked for may well exist, but we cannot price it."""


def synonyms(names: dict[str, str]) -> Callable[[str], str | None]:
    """Maps a text to its word; `names` gives each word's other spellings, separated by spaces."""
    known = {keyword(word): name for name, more in names.items() for word in [name, *more.split()]}
    return lambda text: known.get(keyword(text))


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Says that `name` is not in the market file, with the closest name that is."""
    options = list(known)
    close = difflib.get_close_matches(name, options, 1) if len(options) < 500 else []
    return f"{name!r} is not a {kind} of the market file" + "".join(f"; did you mean {c}?" for c in close)


@lru_cache(1 << 14)
def keyword(text: str) -> str:
    """Without case, spacing or punctuation: `Trade Id` and `trade_id` are one keyword."""
    return re.sub(r"[\W_]", "", text.casefold())


def clean_name(text: str) -> str:
    return unicodedata.normalize("NFC", text.replace("\xa0", " ").strip())


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """Sorts C2 before C10."""
    parts = re.split(r"([0-9]+)", name)
    return [(len(part) if i % 2 else 0, part) for i, part in enumerate(parts)], name


def number(text: str) -> float:
    """`0.033`, `1e-3`, `3.3%`, `80bp`, `1,000,000`, `50mm` or `inf`."""
    bare = re.sub(r"[\s_]", "", text).lower().replace("\u2212", "-")
    unit = next((unit for unit in UNITS | MULTIPLES if bare.endswith(unit)), "")
    bare = bare.removesuffix(unit)
    if re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", bare):
        bare = bare.replace(",", "")
    try:
        value = float(bare.replace(".inf", "inf")) / UNITS.get(unit, 1.0) * MULTIPLES.get(unit, 1.0)
    except ValueError:
        value = math.nan
    if math.isnan(value):
        raise ValueError(f"{text!r} is not a number")
    return value


def tenor(text: str) -> float | None:
    """Years in `6M`, `10Y` or `1Y6M`; None for any other text."""
    if not text or _TENOR.sub("", text):
        return None
    return sum(float(count) * _YEARS_IN[unit[0].lower()] for count, unit in _TENOR.findall(text))


def years(text: str) -> float:
    span = tenor(text)
    try:
        return number(text) if span is None else span
    except ValueError:
        raise ValueError(f"{text!r} is not years (0.5) or a tenor (6M)") from None


def pillar(text: str) -> float:
    """Years, a tenor, or a money-market term such as `ON`, which counts calendar days."""
    return years(_SHORT_TERMS.get(keyword(text), text))


def meanings(text: str) -> set[object]:
    """All that a cell could say. Two cells agree if these overlap."""
    found: set[object] = (
        {keyword(text)} if re.search(r"[^\W\d]{2}", text) and not re.search(r"\d[.,]|-", text) else {text}
    )
    for parse in (
        years,
        lambda t: years(t.replace(",", ".")),
        lambda t: date(t, "day_first"),
        lambda t: date(t, "month_first"),
    ):
        with contextlib.suppress(ValueError):
            value = parse(text)
            found.add(float(f"{value:.12g}") if isinstance(value, float) else value)
    return found - {None}


def date_order(texts: Iterable[str], setting: str) -> str:
    """`day_first` or `month_first` if the setting or any of the dates settles it, else `auto`."""
    if setting != "auto":
        return setting
    found = [match for text in texts if (match := _NUMERIC_DATE.fullmatch(_CLOCK.sub("", text)))]
    day_first = any(int(match[1]) > 12 or match[2] == "." for match in found)
    month_first = any(int(match[3]) > 12 for match in found)
    return "auto" if day_first == month_first else "day_first" if day_first else "month_first"


def date(text: str, order: str) -> datetime.date | None:
    """None if the text does not look like a date."""
    bare = _CLOCK.sub("", text)
    if (serial := _SERIAL.fullmatch(bare)) and int(serial[1]) in _SERIAL_RANGE:
        return _SERIAL_ORIGIN + datetime.timedelta(int(serial[1]))
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", bare.lower()))
    names = [part for part in parts if part.isalpha()]
    if re.fullmatch(r"\d{4}([/.-])\d{1,2}\1\d{1,2}", bare):
        year, month, day = parts
    elif re.fullmatch(r"(19|20|21)\d{6}", bare):
        year, month, day = bare[:4], bare[4:6], bare[6:]
    elif _NUMERIC_DATE.fullmatch(bare):
        day, month, year = parts
        if order == "auto" and int(day) != int(month):
            raise ValueError(
                f"{text!r} could be day-first or month-first, and the file's dates do not settle it; "
                "set date_order=day_first or date_order=month_first"
            )
        if order == "month_first":
            day, month = month, day
    elif len(parts) == 3 and len(names) == 1 and len(names[0]) >= 3:
        months = [i for i, name in enumerate(_MONTH_NAMES, 1) if name.startswith(names[0])]
        if not months:
            return None
        month, (day, year) = str(months[0]), [part for part in parts if part.isdigit()]
        if len(day) == 4:
            day, year = year, day
    else:
        return None
    century = 0 if len(year) > 2 else 1900 if int(year) >= 90 else 2000
    try:
        return datetime.date(int(year) + century, int(month), int(day))
    except (ValueError, OverflowError):
        raise ValueError(f"{text!r} is not a date of the calendar") from None
