"""The sections of a risk folder's page. Each sensitivity is shown as money for the move that a desk quotes."""

from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hiersim_dist.report import figures
from hiersim_dist.report.figures import where
from hiersim_dist.report.page import BLUE, GREY, ORANGE, Grid, Section, amount, draw, short
from hiersim_dist.store.runfolder import RunFolder

Row = dict[str, Any]
_LISTED, _LARGEST_TRADES, _DRAWN_CURVES, _LABELS = 15, 20, 12, 8
_CURVES, _LEVELS = ("cds", "hazard"), ("intensity.initial", "intensity.mean")
_MOVES = {
    "fx.spot": "+1%",
    "rate.vol": "+1bp",
    "rate.swaptions": "+1bp",
    "fx.vol": "+1 point",
    "fx.implied_vols": "+1 point",
}
_NAMES = {"rate.initial": "initial rate", "rate.mean": "mean rate"}


def risk_sections(folder: RunFolder, unit: str) -> list[Section]:
    found, contributions = (folder.read_table(f"{name}.parquet") for name in ("sensitivities", "contributions"))
    metrics = [name for name in ("cva", "dva") if name in contributions.column_names]
    quotes = {row["quote"]: row for row in folder.read_table("quotes.parquet").to_pylist()}
    for row in where(found, client="").to_pylist():
        quote = quotes[row["quote"]]
        quote[row["metric"]] = row["value"] * quote["move"], row["stderr"] and row["stderr"] * abs(quote["move"])
    by_risk = defaultdict[str, list[Row]](list)
    for quote in quotes.values():
        by_risk[quote["risk"]] += [quote] * any(metric in quote for metric in metrics)
    page = _Page(metrics, unit)
    sections = [
        page.ladders(by_risk["curve"]),
        page.listed("FX risk", "a rise of 1% in each spot", by_risk["spot"]),
        page.credit(by_risk["credit"]),
        page.listed("Vegas", "a rise in each vol", by_risk["vol"]),
        page.listed(
            "Reversions and correlations", "a rise of 0.01 in each", by_risk["reversion"] + by_risk["correlation"]
        ),
        page.contributions(contributions),
    ]
    return [section for section in sections if section.tables]


def _tables(headers: list[str], rows: list[list[str]], text_columns: int, what: str) -> list[Grid]:
    listed = _LISTED if len(rows) > _LISTED + 5 else len(rows)
    rest = rows[listed:]
    folded = [Grid(headers, rest, text_columns, f"The other {len(rest):,} {what}")] * bool(rest)
    return [Grid(headers, rows[:listed], text_columns), *folded] if rows else []


class _Page:
    def __init__(self, metrics: list[str], unit: str) -> None:
        self._metrics, self._unit = metrics, unit
        self._headers = [header for metric in metrics for header in (metric.upper(), "Standard error")]

    def _text(self, move: str) -> str:
        return f"The change in the book's {' and '.join(map(str.upper, self._metrics))}, in {self._unit}, for {move}."

    def _cells(self, quote: Row) -> list[str]:
        return [amount(number) for metric in self._metrics for number in quote.get(metric, (0.0, 0.0))]

    def _size(self, quote: Row) -> float:
        return float(max(abs(quote.get(metric, (0.0,))[0]) for metric in self._metrics))

    def ladders(self, quotes: list[Row]) -> Section:
        curves = defaultdict[str, list[Row]](list)
        for quote in quotes:
            curves[quote["owner"]].append(quote | {"term": quote["term"] or _NAMES.get(quote["parameter"], "flat")})
        largest = sorted(curves, key=lambda name: -sum(map(self._size, curves[name])))[:_DRAWN_CURVES]

        def paint(axes: Any, name: str) -> None:
            own, width = curves[name], 0.8 / len(self._metrics)
            for k, (metric, colour) in enumerate(zip(self._metrics, (BLUE, ORANGE))):
                values, errors = np.array([quote.get(metric, (0.0, 0.0)) for quote in own], float).T
                position = np.arange(len(own)) + (k + 0.5) * width - 0.4
                axes.bar(position, values, width, yerr=2 * errors, color=colour, ecolor=GREY, label=metric.upper())
            every = -(-len(own) // _LABELS)
            terms = [short(quote["term"], 12) for quote in own[::every]]
            axes.set_xticks(range(0, len(own), every), terms, fontsize=8, rotation=35 * (len("".join(terms)) > 26))
            axes.set(title=short(name))
            axes.grid(axis="x", visible=False)
            figures.thousands(axes.yaxis)
            if name == largest[0] and len(self._metrics) > 1:
                axes.legend(fontsize=8)

        totals = [
            [name, *(amount(np.sum([quote.get(metric, (0.0,))[0] for quote in own])) for metric in self._metrics)]
            for name, own in curves.items()
        ]
        rows = [[name, quote["term"], *self._cells(quote)] for name, own in curves.items() for quote in own]
        tables = _tables(["Curve, all tenors together", *map(str.upper, self._metrics)], totals, 1, "curves")
        tables += [Grid(["Curve", "Tenor", *self._headers], rows, 2, "By tenor")] * bool(rows)
        text = self._text("a rise of one basis point in each quote, or in a discount factor's zero rate")
        text += f" The {_DRAWN_CURVES} largest ladders are drawn." * (len(curves) > _DRAWN_CURVES)
        figure = draw(paint, [name for name in curves if name in largest], columns=3, height=2.4) if curves else None
        return Section("Curve risk", f"{text} The whiskers are two standard errors.", figure, tables)

    def listed(self, title: str, move: str, quotes: list[Row]) -> Section:
        ranked = sorted(quotes, key=lambda quote: -self._size(quote))
        rows = [[quote["quote"], _MOVES.get(quote["parameter"], "+0.01"), *self._cells(quote)] for quote in ranked]
        return Section(
            title,
            f"{self._text(move)} The largest come first.",
            tables=_tables(["Quote", "Move", *self._headers], rows, 2, "quotes"),
        )

    def credit(self, quotes: list[Row]) -> Section:
        sums = defaultdict[tuple[str, str], np.ndarray](lambda: np.zeros(2))
        with_curves = {quote["owner"] for quote in quotes if quote["parameter"] in _CURVES}
        for quote in quotes:
            spreads = _CURVES if quote["owner"] in with_curves else _LEVELS
            for metric in set(self._metrics) & set(quote):
                sums[quote["owner"], metric] += quote[metric][0] * np.array(
                    [quote["parameter"] in spreads, quote["parameter"] == "recovery"]
                )
        ranked = sorted(sums.items(), key=lambda item: -abs(item[1][0]))
        rows = [[name, metric.upper(), *map(amount, own)] for (name, metric), own in ranked]
        text = (
            f"The change, in {self._unit}, for a rise of one basis point in all of a name's CDS spreads or hazards, or "
            "without those in its intensity's initial level and mean; and for a rise of one point in its recovery."
        )
        return Section(
            "Credit risk by client",
            text,
            tables=_tables(["Name", "Metric", "Spread +1bp", "Recovery +1 point"], rows, 2, "names"),
        )

    def contributions(self, table: pa.Table) -> Section:
        tables = []
        for metric in self._metrics:
            largest = pc.array_sort_indices(pc.abs(table[metric].combine_chunks()), order="descending")[
                :_LARGEST_TRADES
            ]
            rows = [
                [r["id"], r["client"], r["netting_set"], amount(r[metric])] for r in table.take(largest).to_pylist()
            ]
            tables.append(Grid(["Trade", "Client", "Netting set", f"{metric.upper()}, {self._unit}"], rows, 3))
        text = "The trades' shares add up to their netting set's figure. One that offsets its set has a negative share."
        return Section("The largest contributions", text, tables=tables)
