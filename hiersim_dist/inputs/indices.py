"""What the name of an index says, and the conventions by which it is usually fixed."""

import math
import re
from dataclasses import dataclass

from hiersim_dist.inputs import values
from hiersim_dist.inputs.values import UnsupportedError

# By currency, the usual one first: each family's spellings, its calendar if not the currency's, and its days a year.
_OVERNIGHT = {
    "EUR": [("ester estr €str eurostr", "", 360), ("eonia", "", 360)],
    "USD": [("sofr", "SOFR", 360), ("fedfunds effr ff", "FED", 360)],
    "GBP": [("sonia", "", 365)],
    "JPY": [("tonar tona mutan", "", 365)],
    "CHF": [("saron", "", 360), ("tois", "", 360)],
    "CAD": [("corra", "", 365)],
    "AUD": [("aonia", "", 365)],
    "SEK": [("swestr", "", 360)],
    "NOK": [("nowa", "", 365)],
    "DKK": [("destr", "", 360)],
    "NZD": [("ocr nzonia", "", 365)],
    "SGD": [("sora", "", 365)],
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
_SAME_DAY = ("GBP", "AUD", "CAD", "NZD", "HKD", "ZAR")  # whose term rates have no fixing lag
_ON_365 = (*_SAME_DAY, "PLN", "SGD", "INR", "KRW", "THB", "MYR", "ILS", "TWD")
_UNPRICED = re.compile(r"cms|swaprate|cpi|hicp|rpi|infl|av(era)?g|arith|arrears|prime|sifma|bma|cmt|cdi$")
_STANDARD = re.compile(r"([a-z]{3})-([a-z€][a-z\d€]*)(?:-((?:\d+[dwmy])+|on))?")
_FX = re.compile(r"FX-([^-]+)-([A-Z\d]{3})-([A-Z\d]{3})")


@dataclass(frozen=True)
class Index:
    currency: str  # empty if the name does not say, as is the family
    family: str
    tenor: float  # years; NaN if the name gives none, and for an overnight rate
    is_overnight: bool

    def completed(self, currency: str, tenor: float) -> "Index":
        """With what the name leaves out taken from its leg."""
        currency = self.currency or currency.upper()
        if self.is_overnight:
            usual = _OVERNIGHT.get(currency, [("on", "", 0)])[0][0]
            return Index(currency, self.family or usual.split()[0].upper(), math.nan, True)
        family = self.family or _TERM.get(currency, "libor").split()[0].upper()
        return Index(currency, family, tenor if math.isnan(self.tenor) else self.tenor, False)

    @property
    def name(self) -> str:
        """One for all its spellings."""
        if not math.isfinite(self.tenor):
            return f"{self.currency}-{self.family}"
        months = self.tenor * 12
        tenor = f"{round(months)}M" if abs(months - round(months)) < 1e-3 else f"{round(self.tenor * 365)}D"
        return f"{self.currency}-{self.family}-{tenor}"

    def conventions(self) -> tuple[str, int, int]:
        """(its calendar, empty for its currency's; the business days from a fixing to its start; its days a year)."""
        lag = 0 if self.is_overnight or self.currency in _SAME_DAY else 2
        for spellings, calendar, days_a_year in _OVERNIGHT.get(self.currency, []):
            if self.family.lower() in spellings.split():
                return calendar, lag, days_a_year
        is_on_365 = self.currency in _ON_365 or self.family == "TIBOR"
        return "UK" if self.family == "LIBOR" and self.currency != "EUR" else "", lag, 365 if is_on_365 else 360


def index_named(text: str, currencies: list[str]) -> Index:
    """Such as `EUR-EURIBOR-6M`, `Libor3M` or `ESTR compounded`. Raises UnsupportedError if we cannot price it."""
    lower = re.sub(r"fed\W*funds?", "fedfunds", text.casefold().replace("o/n", "on"))
    words, tenors = re.findall(r"[a-z€]{2,}", lower), re.findall(r"(?<![\w.])(?:\d+\s?[dwmy])+(?![a-z])", lower)
    tenors = tenors or re.findall(r"(?<![\d.])\d+\s?[dwmy](?![a-z])", lower)
    if _UNPRICED.search(values.keyword(text)):
        raise UnsupportedError(f"{text!r} is not a term rate or an overnight rate, which are all that hiersim prices")
    standard = _STANDARD.fullmatch(lower)
    named = [name.upper() for name in currencies if any(word[:3] == name.casefold() for word in words)]
    named = [standard[1].upper()] if standard else named
    bare = {*words, *(word[3:] for word in words if word[:3].upper() in named)}
    tenor = values.years(tenors[0]) if tenors else math.nan
    is_term = "term" in words or bool(standard and tenor > 0.01)

    def among(spellings: str) -> str:
        return spellings.split()[0].upper() if bare & set(spellings.split()) else ""

    for currency, families in _OVERNIGHT.items():
        if family := next(filter(None, (among(spellings) for spellings, _, _ in families)), ""):
            return Index(currency, family, tenor if is_term else math.nan, not is_term)
    known = [(currency, among(spellings)) for currency, spellings in _TERM.items() if among(spellings)]
    offered = min((word for word in bare if word.endswith("ibor")), key=len, default="")
    currency, family = known[0] if known else (next(iter(named), ""), (standard[2] if standard else offered).upper())
    if bare & {"ois", "overnight", "on"} or tenor < 0.01:
        return Index(currency, "" if family in ("OIS", "ON", "OVERNIGHT") else family, math.nan, True)
    if standard and not (tenors or known or offered):
        return Index(currency, family, math.nan, True)
    if tenor > 1.001 or not (tenors or known or "ibor" in lower):
        raise UnsupportedError(f"{text!r} is not an index that hiersim knows, such as EURIBOR-6M or SOFR")
    return Index(currency, family, tenor, False)


def fx_index_named(text: str) -> tuple[str, str, str] | None:
    """(source, base, quote) of `FX-ECB-EUR-USD`, which is so many USD for one EUR."""
    found = _FX.fullmatch(text.strip().upper())
    return (found[1], found[2], found[3]) if found else None
