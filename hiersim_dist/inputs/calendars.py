"""Settlement calendars by name: public holidays from the `holidays` library, and the days on which only banks close."""

import datetime
import re
from collections.abc import Callable
from functools import cache

import numpy as np
from dateutil.easter import easter

from hiersim_dist.inputs.values import keyword

Day = datetime.date


def _monday_from(year: int, month: int, day: int) -> Day:
    first = Day(year, month, day)
    return first + datetime.timedelta(-first.weekday() % 7)


def _denmark(year: int) -> list[Day]:
    """The Friday after Ascension, Constitution Day, Christmas Eve and New Year's Eve."""
    return [easter(year) + datetime.timedelta(40), Day(year, 6, 5), Day(year, 12, 24), Day(year, 12, 31)]


def _sofr(year: int) -> list[Day]:
    """Beyond the Federal Reserve's: Good Friday, and the Friday before a summer or Christmas holiday on a Saturday."""
    eves = [Day(year, 7, 3), Day(year, 12, 24), *[Day(year, 6, 18)] * (year >= 2022)]
    return [easter(year) - datetime.timedelta(2), *(day for day in eves if day.weekday() == 4)]


# Each centre's names, then the library's code, subdivision and kind of holiday, then the closures that it lacks.
_CENTRES: dict[str, tuple[str, str | None, str, Callable[[int], list[Day]] | None]] = {
    "target target2 t2 eur ecb euta": ("XECB", None, "public", None),
    "us usd usa unitedstates newyork nyc ny usny": ("US", None, "public", None),
    "fed fedwire federalreserve": ("XFED", None, "public", None),
    "sofr ussofr": ("XFED", None, "public", _sofr),
    "uk gb gbp unitedkingdom london lon ldn gblo": ("GB", "ENG", "public", None),
    "jp jpy japan tokyo tky jpto": ("JP", None, "bank", None),
    "ch chf switzerland zurich chzu": ("CH", "TG", "public", None),  # Zurich's own list lacks 2 January
    "ca cad canada toronto cato": ("CA", "ON", "government", lambda year: [_monday_from(year, 8, 1)]),  # Civic Holiday
    "au aud australia sydney ausy": ("AU", "NSW", "bank", None),
    "se sek sweden stockholm sest": ("SE", None, "de_facto", None),
    "no nok norway oslo noos": ("NO", None, "public", lambda year: [Day(year, 12, 24)]),
    "dk dkk denmark copenhagen dkco": ("DK", None, "public", _denmark),
    "nz nzd newzealand wellington nzwe": ("NZ", None, "public", lambda year: [_monday_from(year, 1, 19)]),
}
_ALIASES = {alias: centre for aliases, centre in _CENTRES.items() for alias in aliases.split()}
_YEARS = range(1990, 2101)
_UNADJUSTED = ("", "none", "null", "nullcalendar", "unadjusted", "na")


def of_currencies(*names: str) -> np.busdaycalendar:
    """Closed when any of these currencies' centres is. One that we do not know closes only at weekends."""
    found = business_days("+".join(["weekends", *(name for name in names if keyword(name) in _ALIASES)]))
    assert found is not None
    return found


@cache
def business_days(name: str, *, bank_closures: bool = True) -> np.busdaycalendar | None:
    """None means no adjustment. `TARGET+US` is closed when either is. Raises ValueError if unknown."""
    if keyword(name) in _UNADJUSTED:
        return None
    import holidays

    closed: list[object] = []
    for part in map(keyword, re.split(r"[+,&]", name)):
        if part in ("weekend", "weekends", "weekendsonly"):
            continue
        code, subdivision, kind, more = _ALIASES.get(part, (part.upper(), None, "public", None))
        try:
            closed.extend(holidays.country_holidays(code, subdivision, years=_YEARS, categories={"public", kind}))
        except (NotImplementedError, TypeError):
            raise ValueError(
                f"{name!r} is not a known calendar; use TARGET, US, SOFR, UK, weekends, none, "
                "an ISO country code, or several joined by +"
            ) from None
        if more and bank_closures:
            closed.extend(day for year in _YEARS for day in more(year))
    return np.busdaycalendar(holidays=np.array(closed, "datetime64[D]"))
