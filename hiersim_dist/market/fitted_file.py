"""The market file again, with the fitted parameters in place of their quotes."""

import posixpath
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import yaml

from hiersim_dist.inputs import values
from hiersim_dist.inputs.indices import index_named
from hiersim_dist.inputs.source import Source
from hiersim_dist.inputs.yamlfile import load_yaml
from hiersim_dist.market.quotes import Fit
from hiersim_dist.model.curves import PillarCurve
from hiersim_dist.model.market import DAYS_A_YEAR, Market
from hiersim_dist.model.stepped import Stepped


class _Dumper(yaml.SafeDumper):
    """Every scalar is text to us, so only one that would be read as absent needs quotes."""

    yaml_implicit_resolvers = {
        first: [("tag:yaml.org,2002:null", re.compile("^(~|null|)$"))] for first in ("~", "n", "")
    }

    def ignore_aliases(self, data: Any) -> bool:
        return True


def fitted_files(
    source: Source, tables: Mapping[str, Source], market: Market, fits: list[Fit], encoding: str | None
) -> dict[str, bytes]:
    """`market.yaml`, and a copy of each table that it names."""
    document, last = load_yaml(source, encoding=encoding)[0], {fit.path[:4]: fit.expiry for fit in fits}

    def by_term(times: Iterable[float], numbers: Iterable[float]) -> dict[str, str]:
        return {_term(time, market): repr(float(number)) for time, number in zip(times, numbers)}

    def put_curve(owner: dict[str, Any], curve: object) -> None:
        if _taken(owner, "swaps"):
            assert isinstance(curve, PillarCurve)
            owner["discount_factors"] = by_term(curve.times[1:], np.exp(curve.logs[1:]))

    def put_vols(name: str, owner: dict[str, Any], section: str, quotes: str, vols: Stepped) -> None:
        if _taken(own := _section(owner, section), quotes):
            own["vol"] = by_term([*vols.knots, last["currencies", name, section, quotes]], vols.levels)

    for currency in market.currencies:
        put_curve(owner := _section(document, "currencies")[currency.name], currency.curve)
        put_vols(currency.name, owner, "rate", "swaptions", currency.vols)
        put_vols(currency.name, owner, "fx", "implied_vols", currency.fx_vols)
    for typed, owner in _section(document, "indices").items():
        index = market.index(index_named(typed, [each.name for each in market.currencies]).completed("", np.nan).name)
        put_curve(owner or {}, index and index.curve)
    names = {path: f"table-{n}{posixpath.splitext(path.partition('?')[0])[1]}" for n, path in enumerate(tables, 1)}
    text = yaml.dump(
        _renamed(document, names),
        Dumper=_Dumper,
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
        width=110,
    )
    return {names[path]: table.content for path, table in tables.items()} | {"market.yaml": text.encode()}


def _section(owner: dict[str, Any], name: str) -> Any:
    return next((value for key, value in owner.items() if values.keyword(key) == values.keyword(name)), None) or {}


def _taken(owner: dict[str, Any], name: str) -> bool:
    return any([owner.pop(key) for key in list(owner) if values.keyword(key) == values.keyword(name)])  # noqa: C419


def _term(years: float, market: Market) -> str:
    days = round(years * DAYS_A_YEAR)
    if market.valuation_date and abs(days / DAYS_A_YEAR - years) < 1e-9:
        return str(np.datetime64(market.today + days, "D"))
    return np.format_float_positional(years, 9, trim="-")


def _renamed(value: Any, names: Mapping[str, str]) -> Any:
    if isinstance(value, dict):
        return {key: _renamed(item, names) for key, item in value.items() if item is not None}
    return names.get(value, value) if isinstance(value, str) else value
