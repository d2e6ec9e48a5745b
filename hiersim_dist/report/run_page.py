"""A run's report.html, from its folder alone."""

from typing import Any

import pyarrow as pa

from hiersim_dist.report import figures
from hiersim_dist.report.figures import where
from hiersim_dist.report.page import BLUE, GREY, ORANGE, Grid, Section, amount, draw, percent, render, short
from hiersim_dist.report.risk_sections import risk_sections
from hiersim_dist.store.runfolder import RunFolder, flattened, todays_values
from hiersim_dist.validation.tables import is_material

_LISTED_CLIENTS, _DRAWN_CLIENTS, _WORST_CLIENTS = 15, 6, 5


def write_run_page(folder: RunFolder, summary: dict[str, Any]) -> None:
    names = ("exposure", "profile", "validation", "validation_by_client", "nested", "nested_quantiles", "exceedance")
    tables = {name: folder.read_table(f"{name}.parquet") for name in names if folder.has(f"{name}.parquet")}
    record, unit = folder.record(), summary.get("currency", "")
    metrics = tables["profile"]["metric"].unique().to_pylist() if "profile" in tables else []
    ranked = {
        metric: sorted(summary[f"{metric}_by_client"].items(), key=lambda item: -item[1]["value"])
        for metric in todays_values(summary)
        if f"{metric}_by_client" in summary
    }
    sections = [_by_client(metric.upper(), own, summary[metric]["value"], unit) for metric, own in ranked.items()]
    clients = next(iter(ranked.values()), [])
    if folder.has("sensitivities.parquet"):
        sections += risk_sections(folder, unit)
    if "profile" in tables:
        sections += [_fans(tables, metrics, unit), _validation(tables["validation"])]
    if "validation_by_client" in tables:
        sections.append(_client_errors(tables["validation"], tables["validation_by_client"], unit))
    if "exceedance" in tables:
        sections.append(_exceedance(tables["exceedance"]))
    if "nested" in tables:
        sections.append(_nested(tables))
    if clients:
        sections.append(_exposure(tables["exposure"], [name for name, _ in clients], unit))
    lead = " ".join(
        f"{metric.upper()} today: {amount(summary[metric]['value'])} {unit}".rstrip()
        + ("." if summary[metric]["stderr"] is None else f", standard error {amount(summary[metric]['stderr'])}.")
        for metric in todays_values(summary)
    )
    if summary.get("warnings"):
        sections.insert(0, Section("Warnings", notes=summary["warnings"]))
    folder.write(
        "report.html",
        render(f"hiersim {record['command']} report", lead, sections + _provenance(record, summary)),
    )


def _by_client(metric: str, clients: list[tuple[str, Any]], total: float, unit: str) -> Section:
    rows = [
        [name, amount(c["value"]), amount(c["stderr"]), f"{c['value'] / total:.1%}" if total else ""]
        for name, c in clients
    ]
    headers = ["Client", f"{metric}, {unit}", "Standard error", "Share"]
    tables = [Grid(headers, rows[:_LISTED_CLIENTS])]
    if len(rows) > _LISTED_CLIENTS:
        tables.append(
            Grid(headers, rows[_LISTED_CLIENTS:], folded=f"The other {len(rows) - _LISTED_CLIENTS:,} clients")
        )
    return Section(
        f"Today's {metric} by client", "Over the training paths, with the defaults integrated out.", None, tables
    )


def _fans(tables: dict[str, pa.Table], metrics: list[str], unit: str) -> Section:
    def paint(axes: Any, metric: str) -> None:
        nested = where(tables["nested_quantiles"], metric=metric) if "nested_quantiles" in tables else None
        figures.fan(axes, where(tables["profile"], metric=metric), nested)
        axes.set_ylabel(f"{metric.upper()}, {unit}" if unit else metric)
        axes.legend()

    text = "The mean and quantiles of the learned value over fresh paths and draws."
    if "nested" in tables:
        text += " The points are the same statistics of nested Monte Carlo, on fewer states."
    return Section("The learned value through time", text, draw(paint, metrics, columns=2))


def _validation(errors: pa.Table) -> Section:
    def paint(axes: Any, metric: str) -> None:
        figures.errors_by_date(axes, where(errors, metric=metric))
        axes.set_title(metric.upper())

    rows = [
        [
            row["metric"].upper(),
            row["method"] + ", one step" * row["one_step"],
            f"{row['time']:.4g}",
            ("" if row["resolved"] else "at most ") + percent(row["error"]),
        ]
        + [f"{percent(row['low'])} to {percent(row['high'])}", f"{row['states']:,}", f"{row['inner']:,}"]
        for row in errors.to_pylist()
    ]
    text = (
        "The root-mean-square gap between the learned and the true value on fresh states, relative to the "
        "true value's, with its 95% interval. Where the interval reaches zero, its upper bound is reported."
    )
    headers = ["Metric", "Method", "Years", "Error", "95% interval", "States", "Inner paths"]
    figure = draw(paint, errors["metric"].unique().to_pylist(), columns=2, height=2.8)
    if any(errors["one_step"].to_pylist()):
        text += " A one-step row takes the next date's learned value as true, so it measures only that step's error."
    return Section("Validated error", text, figure, [Grid(headers, rows, text_columns=2)])


def _client_errors(errors: pa.Table, by_client: pa.Table, unit: str) -> Section:
    dates, worst = [], []
    for row in (row for row in errors.to_pylist() if row.get("material_clients")):
        what, years = [row["metric"].upper(), row["method"]], f"{row['time']:.4g}"
        found = [
            f"{row['material_clients']:,}",
            percent(row["median_client_error"]),
            percent(row["worst_client_error"]),
        ]
        dates.append([*what, row["worst_client"], years, *found])
        own = where(by_client, metric=row["metric"], method=row["method"], step=row["step"])
        own = own.filter(is_material(own["size"].to_numpy())).sort_by([("error", "descending")])
        worst += [
            [*what, c["client"], years, ("" if c["resolved"] else "at most ") + percent(c["error"]), amount(c["size"])]
            for c in own[:_WORST_CLIENTS].to_pylist()
        ]
    text = (
        "The same error for each client's own value. A client is material if its size, the true value's root mean "
        "square, is at least 1% of the largest client's. Upper bounds count as errors, so a small validation "
        "overstates these."
    )
    headers = ["Metric", "Method", "Worst client", "Years", "Material clients", "Median error", "Worst error"]
    listed = Grid(
        ["Metric", "Method", "Client", "Years", "Error", f"Size, {unit}"], worst, 3, "The worst clients at each date"
    )
    return Section("Validated error by client", text, tables=[Grid(headers, dates, text_columns=3), listed])


def _exceedance(table: pa.Table) -> Section:
    rows = []
    for overall in where(table, bucket=0).to_pylist():
        fifths = where(table, step=overall["step"], method=overall["method"]).sort_by("bucket")["rate"].to_pylist()[1:]
        interval = f"{percent(overall['low'])} to {percent(overall['high'])}"
        rows.append(
            [
                overall["method"],
                f"{overall['time']:.4g}",
                percent(overall["rate"]),
                interval,
                *map(percent, fifths),
            ]
        )
    text = (
        f"On fresh paths the learned quantile should be exceeded {percent(table['expected'][0].as_py())} of the time, "
        "overall and within each fifth of the states, from the lowest prediction to the highest."
    )
    headers = ["Method", "Years", "Overall", "95% interval", "Lowest", "2nd", "3rd", "4th", "Highest"]
    return Section("Exceedances of the quantile", text, tables=[Grid(headers, rows)])


def _nested(tables: dict[str, pa.Table]) -> Section:
    checks = where(tables["validation"], method="nested").to_pylist()
    panels = [where(tables["nested"], metric=row["metric"], step=row["step"]) for row in checks[:12]]
    measures = [
        [
            row["metric"].upper(),
            f"{row['time']:.4g}",
            *(percent(row[k]) for k in ("raw_error", "noise", "error", "pointwise_error")),
        ]
        for row in checks
    ]
    quantiles = [
        [
            row["metric"].upper(),
            row["statistic"],
            f"{row['time']:.4g}",
            amount(row["learned"]),
            amount(row["nested"]),
        ]
        for row in tables["nested_quantiles"].to_pylist()
    ]
    return Section(
        "Learned against nested Monte Carlo",
        "Each point is a fresh state. The raw and point-wise errors include the nested values' own noise.",
        draw(figures.against_nested, panels, columns=4, height=2.6),
        [
            Grid(["Metric", "Years", "Raw L2", "Nested noise", "L2 less noise", "Point-wise"], measures),
            Grid(
                ["Metric", "Statistic", "Years", "Learned", "Nested"],
                quantiles,
                2,
                "Means and quantiles on these states",
            ),
        ],
    )


def _exposure(exposure: pa.Table, clients: list[str], unit: str) -> Section:
    book = exposure.group_by("time").aggregate([(name, "sum") for name in ("epe", "ene", "mean_mtm")]).sort_by("time")
    panels = [("All clients", book.rename_columns([name.removesuffix("_sum") for name in book.column_names]))]
    drawn = clients[: _DRAWN_CLIENTS - 1] if len(clients) > 1 else []
    panels += [(short(name), where(exposure, client=name)) for name in drawn or clients]

    def paint(axes: Any, panel: tuple[str, pa.Table]) -> None:
        title, table = panel
        lines = [
            ("epe", "EPE", BLUE, "-"),
            ("ene", "ENE", ORANGE, "-"),
            ("mean_mtm", "mean MtM", GREY, "-"),
            ("pfe", "PFE 95%", BLUE, ":"),
        ]
        for name, label, colour, style in lines:
            if name in table.column_names:
                axes.plot(table["time"].to_numpy(), table[name].to_numpy(), style, color=colour, label=label)
        axes.set(title=title, xlabel="years")
        axes.locator_params(nbins=5)
        figures.thousands(axes.yaxis)
        if panel is panels[1]:
            axes.legend(fontsize=8)

    text = f"In {unit}, for the book and the clients with the largest CVA. EPE and ENE are discounted."
    return Section("Exposure", text, draw(paint, panels, columns=3, height=2.6))


def _provenance(record: dict[str, Any], summary: dict[str, Any]) -> list[Section]:
    seconds = Grid(["Phase", "Seconds"], [[phase, f"{value:,.1f}"] for phase, value in summary["seconds"].items()])
    settings = [[key, str(value)] for key, value in flattened(record["settings"]).items() if value is not None]
    inputs = [[item["name"], item["sha256"]] for item in record["inputs"].values()]
    tables = [
        Grid(["Setting", "Value"], settings, 2, "Settings"),
        Grid(["Package", "Version"], list(summary["versions"].items()), 2),
    ]
    if inputs:
        tables.insert(1, Grid(["File", "SHA-256"], inputs, 2, "Input files"))
    return [Section("Timings", tables=[seconds]), Section("Settings and versions", tables=tables)]
