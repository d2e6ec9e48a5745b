"""`hiersim calibrate`."""

from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist import files, limits, notices
from hiersim_dist.errors import InputError
from hiersim_dist.inputs.reading import Reading
from hiersim_dist.inputs.source import Source
from hiersim_dist.market.build import MarketFile
from hiersim_dist.market.fitted_file import fitted_files
from hiersim_dist.market.quotes import Fit
from hiersim_dist.model.market import Market
from hiersim_dist.pricing.flow_report import as_dates
from hiersim_dist.report.fit_page import fit_page
from hiersim_dist.settings import CalibrateSettings
from hiersim_dist.store.folder import Folder


def calibrate(settings: CalibrateSettings | None = None, /, **changes: Any) -> pa.Table:
    """Fits the model to a market's quotes, and returns each beside the model's value.

    With `out`, it writes that table as fit.parquet, the fitted market.yaml, and report.html.
    """
    settings = CalibrateSettings.of(settings, **changes)
    folder, location, tables = (
        settings.out and Folder(settings.out),
        settings.market or settings.example("market.yaml"),
        dict[str, Source](),
    )
    if folder and folder.names():
        raise InputError(f"out={folder}: is not empty; choose another folder")

    def open_table(name: str) -> Source:
        return tables.setdefault(name, Source.read(files.beside(location, name), limit=limits.TABLE_BYTES))

    source = Source.read(location, limit=limits.YAML_BYTES)
    market, fits = MarketFile(source, open_table=open_table, reading=Reading(settings)).fitted()
    if not fits:
        notices.warn(f"{source.name}: there are no swaps, swaptions or implied_vols to fit")
    table = _table(fits, market)
    if folder:
        contents = fitted_files(source, tables, market, fits, settings.encoding)
        contents["report.html"] = fit_page(source.name, market, table)
        folder.create()
        folder.write_table("fit.parquet", table)
        for name, content in contents.items():
            folder.write(name, content)
    return table


def _table(fits: list[Fit], market: Market) -> pa.Table:
    def numbers(name: str) -> np.ndarray:
        return np.array([getattr(fit, name) for fit in fits], float)

    return pa.table(
        {
            "quote": pa.array([".".join(map(str, fit.path)) for fit in fits], pa.string()),
            "kind": pa.array([fit.kind for fit in fits], pa.string()),
            "market": numbers("market"),
            "model": numbers("model"),
            **{name: as_dates(numbers(name), market) for name in ("expiry", "start", "maturity")},
            "strike": numbers("strike"),
        }
    )
