"""`hiersim price`."""

from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist.commands.load import load_inputs
from hiersim_dist.errors import HiersimError
from hiersim_dist.pricing.netting import trade_values
from hiersim_dist.settings import PriceSettings
from hiersim_dist.store.export import Export


def price(settings: PriceSettings | None = None, /, **changes: Any) -> pa.Table:
    """Today's value of each trade in the reference currency: `id, client, value`. Writes `out` if given."""
    settings = PriceSettings.of(settings, **changes)
    export = Export(settings.out) if settings.out else None
    inputs = load_inputs(settings)
    book, market = inputs.book, inputs.market
    values = trade_values(book, market, include_due=settings.due_flows == "include")
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise HiersimError(f"{book.place(bad[0])}: its value is not a finite number; check its terms and the market")
    owners = pa.array([market.clients[netting_set.client].name for netting_set in book.netting_sets])
    table = pa.table({"id": book.ids, "client": owners.take(book.netting_set), "value": values})
    if export:
        export.write(table)
    return table
