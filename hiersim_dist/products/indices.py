"""What the name of a floating index says: its currency, its tenor, and whether it is an overnight rate."""

import math
import re
from dataclasses import dataclass

from hiersim_dist.inputs import values

_OVERNIGHT = {
    "EUR": "estr ester €str eonia eurostr",
    "USD": "sofr fedfunds effr ff",
    "GBP": "sonia",
    "JPY": "tona tonar mutan",
    "CHF": "saron tois",
    "CAD": "corra",
    "AUD": "aonia",
    "SEK": "swestr",
    "NOK": "nowa",
    "DKK": "destr",
    "NZD": "nzonia ocr",
    "SGD": "sora",
    "": "ois overnight on",
}
_TERM = {
    "EUR": "euribor eurib",
    "SEK": "stibor",
    "NOK": "nibor",
    "DKK": "cibor",
    "AUD": "bbsw",
    "CAD": "cdor",
    "NZD": "bkbm",
}
_UNPRICED = re.compile(r"cms|swaprate|cpi|hicp|rpi|infl|av(era)?g|arith|arrears|prime|sifma|bma|cmt")


@dataclass(frozen=True)
class Index:
    currency: str  # empty if the name does not say
    tenor: float  # years; NaN if the name gives none, and for an overnight rate
    is_overnight: bool


def index_named(text: str, currencies: list[str]) -> Index:
    """Such as `EUR-EURIBOR-6M`, `Libor3M` or `ESTR compounded`. Raises ValueError for one that we cannot price."""
    lower = re.sub(r"fed\W*funds", "fedfunds", text.casefold().replace("o/n", "on"))
    words, tenors = re.findall(r"[a-z€]{2,}", lower), re.findall(r"(?<![\d.])\d+\s?[dwmy](?![a-z])", lower)
    if _UNPRICED.search(values.keyword(text)):
        raise ValueError(
            f"{text!r} is not a term rate or a compounded overnight rate, which are all that hiersim prices"
        )
    named = [name for name in currencies if any(word[:3] == name.casefold() for word in words)]

    def family(names: dict[str, str]) -> str | None:
        bare = {*words, *(word[3:] for word in words if word[:3].upper() in named)}
        return next((currency for currency, own in names.items() if bare & set(own.split())), None)

    overnight, term = family(_OVERNIGHT), family(_TERM)
    tenor = values.years(tenors[0]) if tenors else math.nan
    currency = overnight or term or next(iter(named), "")
    if (overnight is not None and "term" not in words) or tenor < 0.01:
        return Index(currency, math.nan, True)
    if tenor > 1.001 or not (tenors or term or "ibor" in lower):
        raise ValueError(f"{text!r} is not an index that hiersim knows, such as EURIBOR-6M or SOFR")
    return Index(currency, tenor, False)
