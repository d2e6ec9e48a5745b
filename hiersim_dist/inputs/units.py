"""Units that a header, or a row of units under it, gives to a whole column."""

import re
from enum import Enum

from hiersim_dist.inputs.values import keyword


class Kind(Enum):
    """What a column holds, which settles the units that it may have."""

    RATE = "rate"  # `rate_unit` applies to its bare numbers
    SHARE = "share"  # a recovery, a vol or a discount factor
    AMOUNT = "amount"
    TERM = "term"  # years, a tenor or a date
    DAYS = "days"
    NUMBER = "number"
    TEXT = "text"
    LABEL = "label"  # it names a row and changes no value, so of two such columns one may be left unread

    @property
    def is_numeric(self) -> bool:
        return self not in (Kind.TEXT, Kind.LABEL)


# Each unit is the suffix that a cell would carry. PLAIN says that bare numbers mean what they show.
PLAIN = "x"
_RATIOS = {"%": "percent pct pc perc", "bp": "bp bps basispoints", PLAIN: "decimal decimals"}
_UNITS = {
    Kind.RATE: _RATIOS,
    Kind.SHARE: _RATIOS,
    Kind.AMOUNT: {
        "mm": "mm m mn mio mln million millions",
        "k": "k 000 000s thousand thousands",
        "bn": "bn billion billions",
    },
    Kind.TERM: {
        "D": "d day days calendardays",
        "W": "weeks",
        "M": "month months",
        "Y": "y yr yrs year years",
        "/Y": "peryear",
    },
    Kind.DAYS: {"": "d day days bd businessdays"},
}
_WORDS = {word for units in _UNITS.values() for words in units.values() for word in words.split()}
_NO_UNIT = {
    "",
    "text",
    "date",
    "name",
    "id",
    "code",
    "ccy",
    "currency",
    "tenor",
    "number",
    "amount",
    "units",
    "unit",
    "na",
}
_SIGNS = {"€": "EUR", "$": "USD", "£": "GBP", "¥": "JPY"}
_DATE_FORMS = {"yyyymmdd", "iso"}
_BRACKETS = re.compile(r"(.*?)[\s,_]*[(\[]([^()\[\]]*)[)\]]\s*", re.S)
_TRAILING = re.compile(
    r"(.*?\S)(?:[\s,]*(%)|[\s,_/-]+(?:in[\s_]+)?(per[\s_]year|[a-z]+)|(?-i:(Bps?|Pct)))\s*", re.I | re.S
)


def _word(text: str) -> str:
    """`in %` and `% p.a.` are `percent`."""
    return keyword(re.sub(r"^\s*in\b|\bp\.?a\b\.?", "", text.lower()).replace("%", "percent"))


def split_header(header: str) -> tuple[str, str] | None:
    """(the name, the unit's word) of `Spread (bp)` or `Fixed Rate %`; None if the header does not end in a unit."""
    if found := re.fullmatch(r"\s*%\s*(\S.*)", header):
        return found[1], "percent"
    for pattern in (_BRACKETS, _TRAILING):
        found = pattern.fullmatch(header)
        if found and (word := _word(next(filter(None, found.groups()[1:]), ""))) in _WORDS | _DATE_FORMS:
            return found[1], "" if word in _DATE_FORMS else word
    return None


def suffix(word: str, kind: Kind) -> str | None:
    """What each bare cell of such a column gains; None if it cannot have this unit."""
    if not word:
        return ""
    return next((unit for unit, words in _UNITS.get(kind, {}).items() if word in words.split()), None)


def without_currency(text: str, currency: str) -> str:
    """`Threshold (EUR mm)` as `Threshold (mm)`, if amounts are in EUR anyway."""
    if not currency:
        return text
    names = [re.escape(currency), *(re.escape(sign) for sign, code in _SIGNS.items() if code == currency.upper())]
    bare = re.sub(rf"(?i)(?<![a-z])(?:in )?(?:{'|'.join(names)})(?![a-z])", "", text)
    return re.sub(r"[(\[]\s*[)\]]", "", bare).strip()


def of_row(cells: list[str], currency: str) -> list[str] | None:
    """Each column's unit word, if this is a row of units and not of data. A foreign currency is a word too."""
    words = []
    for cell in (without_currency(cell, currency) for cell in cells):
        if cell in _SIGNS or cell in _SIGNS.values():
            words.append(cell)
        elif (word := _word(cell)) in _WORDS | _NO_UNIT | _DATE_FORMS:
            words.append(word if word in _WORDS else "")
        else:
            return None
    return words if cells else None
