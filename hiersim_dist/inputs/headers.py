"""What a header means: one of a table's columns, something like one, a term that changes a value, or nothing."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from hiersim_dist.inputs.units import Kind
from hiersim_dist.inputs.values import keyword

_SPELLED_OUT = {
    short: full
    for full, shorts in {
        "float": "flt floating",
        "fixed": "fix fxd",
        "frequency": "freq",
        "currency": "ccy",
        "date": "dt",
        "amount": "amt",
        "payment": "pmt pymt",
        "notional": "ntl notl nominal",
        "spread": "sprd spd",
        "convention": "conv",
        "day count": "daycount dcc dcf daycounter",
        "calendar": "cal calendars",
        "": "leg the of",
    }.items()
    for short in shorts.split()
}
# A header with one of these reports on a trade, or comments on it, and is no term of it.
_REPORTS = re.compile(
    r"\b(mtm|n?pv|[dp]v ?01|delta|gamma|vega|theta|pnl|accrued|equiv(alent)?|comments?|notes?|remarks?|sales|bucket)\b"
    r"|\b(next|last|previous|prev|trade|deal|agreement|booking|status|report|valuation|as)\b.*\b(date|time)$"
    r"|^(next|last) (reset|payment|coupon)$|\b(days|years|time) to\b"
)
# With one of these it gives another view of a column that the table already has: `Par Rate` beside `fixed_rate`.
_ASIDES = re.compile(
    r"\b(par|market|mid|bid|ask|spot|fx|forward|reporting|report|base|original|orig|remaining|residual|cds|credit|"
    r"rating|source|implied|breakeven|discount|fee|premium|change|eur|usd|gbp|chf|jpy)\b"
)


def words(header: str) -> str:
    """In lower case, with spaces between, and abbreviations spelled out: `FltLegFreq` is `float frequency`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", header).casefold()
    return " ".join(filter(None, (_SPELLED_OUT.get(word, word) for word in re.findall(r"[^\W_]+", spaced))))


def _any_order(header: str) -> str:
    return " ".join(sorted(words(header).split()))


def is_slip(typed: str, meant: str) -> bool:
    """Whether one letter is wrong, missing or added, or two neighbours are swapped."""
    same = next((i for i, (a, b) in enumerate(zip(typed, meant)) if a != b), min(len(typed), len(meant)))
    a, b = typed[same:], meant[same:]
    return a[1:] == b[1:] or a[1:] == b or a == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])


@dataclass(frozen=True)
class Column:
    kind: Kind
    synonyms: str = ""  # separated by spaces
    like: str = ""  # a pattern on a header's `words`: it may be meant for this column
    is_strict: bool = False  # a product that does not read it refuses any cell but those that are
    assumed: str = "0"  # this number, or `no`
    is_common_word: bool = False  # then a longer header that holds its name, such as `Capital`, is something else

    @property
    def assumed_cells(self) -> str:
        return rf"[+-]?0*{self.assumed}([.,]0*)?\s*(%|bps?|b?d)?|no?|none|false|f|nil|nan|not applicable"


@dataclass(frozen=True)
class Term:
    """Something that would change a value, and that we do not read. Patterns on cells match their `keyword`."""

    like: str  # a pattern on a header's `words`
    assumed: str = ""  # cells that say what we assume; so do blanks and, unless this is a `state`, 0, no and none
    same_as: tuple[str, ...] = ()  # columns whose cell, in the same row, we assume
    only: str = ""  # if given, every cell passes but those that hold this
    state: bool = False  # then `no` is not harmless, as under `Active`


@dataclass(frozen=True)
class Schema:
    columns: Mapping[str, Column]
    terms: tuple[Term, ...] = ()
    filled: str = ""  # a column that only a total row leaves blank
    more: Callable[[str], tuple[str, Kind] | None] = field(default=lambda header: None)  # such as `cds.5Y`
    currency: str = ""  # of every amount, if there is one; a header or a row of units may then name it
    passes_others: bool = False  # other columns are neither checked nor listed

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {word: name for name, column in self.columns.items() for word in [name, *column.synonyms.split()]}

    @cached_property
    def _known(self) -> dict[str, str]:
        return {form(word): name for form in (_any_order, keyword) for word, name in self._spellings.items()}

    def column_of(self, header: str) -> tuple[str, Kind] | None:
        """By its name or a synonym, in any case, spacing and order of words."""
        if name := self._known.get(keyword(header)) or self._known.get(_any_order(header)):
            return name, self.columns[name].kind
        return self.more(header)

    def suspects(self, header: str, present: set[str]) -> list[Term]:
        """What a header that is not ours may stand for. A look-alike of a column must agree with that column.

        `present` are the columns that hold anything.
        """
        spoken = words(header)
        if _REPORTS.search(spoken):
            return []
        spellings = [spoken, *self._mended(spoken)]
        terms = [term for term in self.terms if any(re.search(term.like, text) for text in spellings)]
        alike = [
            name
            for name, column in self.columns.items()
            if (name not in present and self._is_misspelt(header, name))
            or (column.like and any(re.search(column.like, text) for text in spellings) and not _ASIDES.search(spoken))
        ]
        if terms:  # `Settlement Date` is judged as a term, and `Fixing Lag` is not a fixing
            return terms
        return [Term("", same_as=tuple(alike))] if alike else []

    def _is_misspelt(self, header: str, name: str) -> bool:
        """A slip in any of its longer spellings, or its own name with something put before or after it."""
        typed, own = keyword(header), keyword(name.rpartition(".")[2])
        known = [keyword(word) for word, column in self._spellings.items() if column == name]
        is_decorated = (typed.startswith(own) or typed.endswith(own)) and not _ASIDES.search(words(header))
        is_decorated &= not self.columns[name].is_common_word
        return is_decorated or any(is_slip(typed, word) for word in known if len(word) > 4 or word == own)

    @cached_property
    def _vocabulary(self) -> set[str]:
        patterns = [term.like for term in self.terms] + [column.like for column in self.columns.values()]
        return set(re.findall(r"[a-z]{6,}", " ".join(patterns).replace(r"\b", " ")))

    def _mended(self, spoken: str) -> list[str]:
        """The header with a long word's slip put right."""
        long = [word for word in spoken.split() if len(word) > 4]
        return [spoken.replace(word, meant) for word in long for meant in self._vocabulary if is_slip(word, meant)]
