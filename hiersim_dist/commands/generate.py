"""`hiersim generate`."""

from typing import Any

import pyarrow as pa
import pyarrow.csv

from hiersim_dist import files
from hiersim_dist.errors import InputError
from hiersim_dist.inputs.synthetic import SyntheticBank
from hiersim_dist.inputs.synthetic_products import MixedBank
from hiersim_dist.settings import GenerateSettings
from hiersim_dist.store.folder import Folder


def generate(settings: GenerateSettings | None = None, /, **changes: Any) -> dict[str, str]:
    """Writes a synthetic bank. Returns its `market` and `book`, ready to pass to the other commands."""
    settings = GenerateSettings.of(settings, **changes)
    folder, names = Folder(settings.out), {"market": "market.yaml", "book": "book.parquet"}
    folder.create()
    if present := [name for name in [*names.values(), "fixings.csv"] if name in folder.names()]:
        raise InputError(f"out={folder}: {present[0]} already exists; choose another folder")
    bank = SyntheticBank(clients=settings.clients, currencies=settings.currencies, seed=settings.seed)
    drawn = bank if settings.products == "swaps" else MixedBank(bank, has_options=settings.products == "all")
    folder.write_table(names["book"], drawn.book(trades=settings.trades, years=settings.years))
    if isinstance(drawn, MixedBank):
        pyarrow.csv.write_csv(drawn.fixings(), text := pa.BufferOutputStream())
        folder.write("fixings.csv", text.getvalue().to_pybytes())
    folder.write(names["market"], drawn.market().encode())
    return {role: files.join(folder.location, name) for role, name in names.items()}
