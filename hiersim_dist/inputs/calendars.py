"""Settlement calendars by name: public holidays from the `holidays` library, and the days on which only banks close."""

import copyreg
import datetime
import re
from collections.abc import Callable
from functools import cache

import numpy as np
from dateutil.easter import easter

from hiersim_dist.arrays import Ints
from hiersim_dist.inputs.dates import day_in, month_and_day
from hiersim_dist.inputs.values import UnsupportedError, keyword, synonyms

ADJUSTMENT_DAYS = 4  # a period's start may be moved so far to a business day, and still be the same period
Day = datetime.date
CONVENTIONS = {  # named as NumPy names them
    "modifiedfollowing": "mf modfollowing modfoll modf modifiedfoll modfol",
    "following": "f foll fol",
    "modifiedpreceding": "mp modpreceding modprec",
    "preceding": "p prec previous",
    "unadjusted": "u none noadjust noadjustment unadj actual",
}
convention_named = synonyms(CONVENTIONS)

# A book holds these, and travels to the workers.
copyreg.pickle(np.busdaycalendar, lambda own: (np.busdaycalendar, (own.weekmask, own.holidays)))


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
    "target target2 t2 eur ecb euta tgt": ("XECB", None, "public", None),
    "us usd usa unitedstates newyork nyc ny usny usset ussettlement nyb": ("US", None, "public", None),
    "fed fedwire federalreserve usfed nyfd": ("XFED", None, "public", None),
    "sofr ussofr usgs": ("XFED", None, "public", _sofr),
    "uk gb gbp unitedkingdom london lon ldn gblo lnb uksettlement": ("GB", "ENG", "public", None),
    "jp jpy japan tokyo tky jpto tkb": ("JP", None, "bank", None),
    "ch chf switzerland zurich chzu zub": ("CH", "TG", "public", None),  # Zurich's own list lacks 2 January
    "ca cad canada toronto cato trb": (
        "CA",
        "ON",
        "government",
        lambda year: [_monday_from(year, 8, 1)],
    ),  # Civic Holiday
    "au aud australia sydney ausy syb": ("AU", "NSW", "bank", None),
    "se sek sweden stockholm sest": ("SE", None, "de_facto", None),
    "no nok norway oslo noos": ("NO", None, "public", lambda year: [Day(year, 12, 24)]),
    "dk dkk denmark copenhagen dkco": ("DK", None, "public", _denmark),
    "nz nzd newzealand wellington nzwe": ("NZ", None, "public", lambda year: [_monday_from(year, 1, 19)]),
}
_ALIASES = {alias: centre for aliases, centre in _CENTRES.items() for alias in aliases.split()}
_YEARS = range(1990, 2101)
_UNADJUSTED = ("", "none", "null", "nullcalendar", "unadjusted", "na", "noholidays")


def centres(*currencies: str) -> str:
    """The calendar that is closed when any of these is. A currency that we do not know closes only at weekends."""
    return "+".join(["weekends", *(name for name in currencies if keyword(name) in _ALIASES)])


class BusinessDays:
    """A calendar's open days, numbered, for arithmetic on many dates. Dates are days since 1970."""

    def __init__(self, open_days: np.busdaycalendar | None) -> None:
        every = np.arange("1840", "2320", dtype="datetime64[D]")
        is_open = np.ones(len(every), bool) if open_days is None else np.is_busday(every, busdaycal=open_days)
        self.days, self._first = every[is_open].astype(np.int64), int(every[0].astype(np.int64))
        self._before = np.cumsum(is_open) - is_open

    def before(self, days: Ints) -> Ints:
        """How many open days come before each, which is an open day's own number."""
        return np.asarray(self._before[days - self._first])

    def moved(self, days: Ints, count: Ints | int) -> Ints:
        """So many open days later or earlier; by 0, a closed day moves to the next open one."""
        return np.asarray(self.days[self.before(days + (count > 0)) + count - (count > 0)])

    def preceding(self, days: Ints) -> Ints:
        return np.asarray(self.days[self.before(days + 1) - 1])

    def month_end(self, days: Ints) -> Ints:
        return self.preceding(day_in(month_and_day(days)[0], 0 * days + 31))


def are_alike(first: str, second: str) -> bool:
    return np.array_equal(numbered(first).days, numbered(second).days)


@cache
def numbered(name: str) -> BusinessDays:
    return BusinessDays(business_days(name))


@cache
def business_days(name: str, *, bank_closures: bool = True) -> np.busdaycalendar | None:
    """None means no adjustment. `TARGET+US` is closed when either is. Raises UnsupportedError if unknown."""
    if keyword(name) in _UNADJUSTED:
        return None
    import holidays

    closed: list[object] = []
    for part in map(keyword, re.split(r"[+,&]", re.sub(r"^JoinHolidays\((.*)\)$", r"\1", name))):
        if part in ("weekend", "weekends", "weekendsonly", "satsun"):
            continue
        code, subdivision, kind, more = _ALIASES.get(part, (part.upper(), None, "public", None))
        try:
            closed.extend(holidays.country_holidays(code, subdivision, years=_YEARS, categories={"public", kind}))
        except (NotImplementedError, TypeError):
            raise UnsupportedError(
                f"{name!r} is not a known calendar; use TARGET, US, SOFR, UK, weekends, none, "
                "an ISO country code, or several joined by +"
            ) from None
        if more and bank_closures:
            closed.extend(day for year in _YEARS for day in more(year))
    return np.busdaycalendar(holidays=np.array(closed, "datetime64[D]"))
