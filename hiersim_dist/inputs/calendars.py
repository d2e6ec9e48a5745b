"""Holiday calendars by name, from the `holidays` library."""

import re
from functools import cache

import numpy as np

from hiersim_dist.inputs.values import keyword

# Settlement centres: the library's code, its subdivision, and the kind of holiday that banks add to public ones.
_CENTRES = {
    ("XECB", None, "public"): "target target2 t2 eur ecb euta",
    ("US", None, "public"): "us usd usa unitedstates newyork nyc ny usny",
    ("XFED", None, "public"): "fed fedwire federalreserve",
    ("GB", "ENG", "public"): "uk gb gbp unitedkingdom london lon ldn gblo",
    ("JP", None, "bank"): "jp jpy japan tokyo tky jpto",
    ("CH", "TG", "public"): "ch chf switzerland zurich chzu",  # Zurich's own list lacks 2 January
    ("CA", "ON", "government"): "ca cad canada toronto cato",
    ("AU", "NSW", "bank"): "au aud australia sydney ausy",
    ("SE", None, "de_facto"): "se sek sweden stockholm",
    ("NO", None, "public"): "nok norway oslo",
    ("DK", None, "public"): "dkk denmark copenhagen",
    ("NZ", None, "public"): "nzd newzealand",
}
_ALIASES = {alias: centre for centre, aliases in _CENTRES.items() for alias in aliases.split()}
_YEARS = range(1990, 2101)
_UNADJUSTED = ("", "none", "null", "nullcalendar", "unadjusted", "na")


@cache
def business_days(name: str) -> np.busdaycalendar | None:
    """None means no adjustment. `TARGET+US` is closed when either is. Raises ValueError if unknown."""
    if keyword(name) in _UNADJUSTED:
        return None
    import holidays

    closed: list[object] = []
    for part in map(keyword, re.split(r"[+,&]", name)):
        if part in ("weekend", "weekends", "weekendsonly"):
            continue
        code, subdivision, kind = _ALIASES.get(part, (part.upper(), None, "public"))
        try:
            closed.extend(holidays.country_holidays(code, subdivision, years=_YEARS, categories={"public", kind}))
        except (NotImplementedError, TypeError):
            raise ValueError(
                f"{name!r} is not a known calendar; use TARGET, US, UK, weekends, none, "
                "an ISO country code, or several joined by +"
            ) from None
    return np.busdaycalendar(holidays=np.array(closed, "datetime64[D]"))
