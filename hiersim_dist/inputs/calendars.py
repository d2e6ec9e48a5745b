"""Holiday calendars by name, from the `holidays` library."""

import re
from functools import cache

import numpy as np

from hiersim_dist.inputs.values import keyword

# Settlement centres as (the library's code, its subdivision).
_CENTRES = {
    ("XECB", None): "target target2 t2 eur ecb euta",
    ("US", None): "us usd usa unitedstates newyork nyc ny usny",
    ("GB", "ENG"): "uk gb gbp unitedkingdom london lon ldn gblo",
    ("JP", None): "jp jpy japan tokyo tky jpto",
    ("CH", "ZH"): "ch chf switzerland zurich chzu",
    ("CA", "ON"): "ca cad canada toronto cato",
    ("AU", "NSW"): "au aud australia sydney ausy",
    ("SE", None): "sek sweden stockholm",
    ("NO", None): "nok norway oslo",
    ("DK", None): "dkk denmark copenhagen",
    ("NZ", None): "nzd newzealand",
}
_ALIASES = {alias: centre for centre, aliases in _CENTRES.items() for alias in aliases.split()}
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
        code, subdivision = _ALIASES.get(part, (part.upper(), None))
        try:
            offered = holidays.country_holidays(code, subdivision).supported_categories
        except (NotImplementedError, TypeError):
            raise ValueError(
                f"{name!r} is not a known calendar; use TARGET, US, UK, weekends, none, "
                "an ISO country code, or several joined by +"
            ) from None
        kinds = [kind for kind in ("public", "bank", "government") if kind in offered]
        closed += holidays.country_holidays(code, subdivision, years=range(1990, 2101), categories=kinds)
    return np.busdaycalendar(holidays=np.array(closed, "datetime64[D]"))
