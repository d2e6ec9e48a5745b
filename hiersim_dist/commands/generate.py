"""`hiersim generate`."""

from typing import Any

from hiersim_dist import files
from hiersim_dist.errors import InputError
from hiersim_dist.inputs.synthetic import SyntheticBank
from hiersim_dist.settings import GenerateSettings
from hiersim_dist.store.folder import Folder


def generate(settings: GenerateSettings | None = None, /, **changes: Any) -> dict[str, str]:
    """Writes a synthetic bank. Returns its `market` and `book`, ready to pass to the other commands."""
    settings = GenerateSettings.of(settings, **changes)
    folder, names = Folder(settings.out), {"market": "market.yaml", "book": "book.parquet"}
    folder.create()
    if present := [name for name in names.values() if name in folder.names()]:
        raise InputError(f"out={folder}: {present[0]} already exists; choose another folder")
    bank = SyntheticBank(clients=settings.clients, currencies=settings.currencies, seed=settings.seed)
    folder.write_table(names["book"], bank.book(trades=settings.trades, years=settings.years))
    folder.write(names["market"], bank.market().encode())
    return {role: files.join(folder.location, name) for role, name in names.items()}
