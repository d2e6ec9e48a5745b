"""Small books that the tests treat as large, and cores that behave as Ray's do without starting it."""

import contextlib
import pickle
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

import hiersim_dist as hs
from hiersim_dist.cores import Cores
from hiersim_dist.products import book_parts

AGREEMENTS = """\
netting_sets:
  Plain: {client: C2, threshold: 100000, margin_period: 14D}
  Sticky: {client: C3, minimum_transfer: 50000, margin_period: 10D}
"""


@contextlib.contextmanager
def in_parts(rows):
    """Every book is large, with so many rows in a part."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(book_parts, "LARGE_BOOK", 0)
        patch.setattr(book_parts, "ROWS_A_PART", rows)
        yield


def as_from_ray(value):
    """A copy whose arrays cannot be written to."""
    buffers = []
    sent = pickle.dumps(value, 5, buffer_callback=buffers.append)
    return pickle.loads(sent, buffers=[bytes(each.raw()) for each in buffers])


class Apart(Cores):
    """Its calls share no object with the caller or with each other."""

    def __init__(self, count=3):
        self.count, self.calls = count, 0

    def call(self, function, *arguments):
        self.calls += 1
        function, arguments = as_from_ray((function, arguments))
        return as_from_ray(function(*arguments))

    def call_for(self, results, function, *arguments):
        found = list(self.call(function, *arguments))
        assert len(found) == results
        return found


def mixed_bank(folder, products="all"):
    """Every product, with resetting notionals, two collateral agreements, and three rates that are warned of."""
    files = hs.generate(trades=140, seed=4, clients=5, currencies=2, years=3, products=products, out=str(folder))
    Path(files["market"]).write_text(Path(files["market"]).read_text() + AGREEMENTS)
    book = pq.read_table(files["book"])
    sets = [{"C2": "Plain", "C3": "Sticky"}.get(client, "") for client in book["client"].to_pylist()]
    swaps = np.flatnonzero(pc.equal(book["type"], "swap"))
    rates = pc.if_else(np.isin(np.arange(len(book)), swaps[[len(swaps) // 2, -2, -1]]), 0.2, book["fixed_rate"])
    book = book.set_column(book.column_names.index("fixed_rate"), "fixed_rate", rates)
    resets = pc.if_else(pc.equal(book["type"], "cross_currency_swap"), "yes", "")
    book = book.set_column(book.column_names.index("fx_reset"), "fx_reset", resets)
    pq.write_table(book.append_column("netting_set", pa.array(sets)), files["book"])
    return files
