"""The fitted market and the netted flows in a run folder, so that reopening it parses no input.

The JSON names each object's class and fields, and points into the safetensors file for its arrays. Nothing is
unpickled: only the classes listed here are made.
"""

import dataclasses
import datetime
import json
import math
from typing import Any

import numpy as np
import safetensors.numpy
from scipy import sparse

from hiersim_dist.errors import InputError
from hiersim_dist.model import correlation, credit, curves, growth, indices, market, rates
from hiersim_dist.pricing import ledger, netting
from hiersim_dist.pricing.rate_options import valuer
from hiersim_dist.store.folder import Folder

STRUCTURE, ARRAYS = "case/market.json", "case/flows.safetensors"


def _classes() -> dict[str, Any]:
    found = [
        item
        for module in (correlation, credit, curves, growth, indices, market, rates, ledger, netting, valuer)
        for item in vars(module).values()
    ]
    return {
        item.__name__: item
        for item in [*found, *netting.VALUERS]
        if isinstance(item, type) and dataclasses.is_dataclass(item)
    }


def case_files(fitted: market.Market, book: netting.NettedBook) -> dict[str, bytes]:
    arrays: dict[str, np.ndarray] = {}

    def saved(value: Any) -> Any:
        if dataclasses.is_dataclass(value):
            fields = {
                field.name: saved(getattr(value, field.name)) for field in dataclasses.fields(value) if field.init
            }
            return {"class": type(value).__name__, "fields": fields}
        if sparse.issparse(value):
            return {"sparse": saved((value.data, value.indices, value.indptr)), "shape": list(map(int, value.shape))}
        if isinstance(value, np.ndarray) and value.ndim:
            arrays[name := str(len(arrays))] = np.array(value, order="C")
            return {"array": name}
        if isinstance(value, dict):
            return {"pairs": saved(tuple(value.items()))}
        if isinstance(value, tuple | list):
            return list(map(saved, value))
        if isinstance(value, datetime.date):
            return {"date": value.isoformat()}
        value = value.item() if isinstance(value, np.generic | np.ndarray) else value
        return {"float": str(value)} if isinstance(value, float) and not math.isfinite(value) else value

    structure = json.dumps({"market": saved(fitted), "book": saved(book)}, allow_nan=False)
    return {ARRAYS: safetensors.numpy.save(arrays), STRUCTURE: structure.encode()}


def read_case(folder: Folder) -> tuple[market.Market, netting.NettedBook]:
    structure, classes = folder.read_json(STRUCTURE), _classes()
    content = None if folder.is_local and folder.has(ARRAYS) else folder.read(ARRAYS)  # a local file is mapped

    def made(value: Any) -> Any:
        match value:
            case {"class": name, "fields": fields}:
                return classes[name](**{key: made(item) for key, item in fields.items()})
            case {"sparse": parts, "shape": shape}:
                return sparse.csr_array(made(parts), shape=tuple(shape))
            case {"array": name}:
                return arrays[name]
            case {"pairs": pairs}:
                return dict(made(pairs))
            case {"date": text}:
                return datetime.date.fromisoformat(text)
            case {"float": text}:
                return float(text)
        return tuple(map(made, value)) if isinstance(value, list) else value

    try:
        arrays = (
            safetensors.numpy.load_file(folder.path_of(ARRAYS)) if content is None else safetensors.numpy.load(content)
        )
        return made(structure["market"]), made(structure["book"])
    except (OSError, KeyError, TypeError, ValueError, safetensors.SafetensorError) as error:
        raise InputError(f"{folder}: {STRUCTURE} or {ARRAYS} is damaged: {error}") from None
