"""Single values as people type them. Each parser raises ValueError with the cause."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable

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
UNITS = {"%": 100.0, "bps": 1e4, "bp": 1e4}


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
    """`0.033`, `1e-3`, `3.3%`, `80bp`, `1,000,000` or `inf`."""
    bare = re.sub(r"[\s_]", "", text).lower().replace("\u2212", "-")
    divisor = 1.0
    for unit, size in UNITS.items():
        if bare.endswith(unit):
            bare, divisor = bare.removesuffix(unit), size
            break
    if re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", bare):
        bare = bare.replace(",", "")
    try:
        value = float(bare.replace(".inf", "inf")) / divisor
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
