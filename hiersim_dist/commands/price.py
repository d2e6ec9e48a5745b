"""`hiersim price`."""

from typing import Any

import numpy as np
import pyarrow as pa

from hiersim_dist import files
from hiersim_dist.commands.load import load_inputs
from hiersim_dist.errors import HiersimError, InputError
from hiersim_dist.pricing.flow_report import flow_table
from hiersim_dist.pricing.netting import trade_values
from hiersim_dist.settings import PriceSettings
from hiersim_dist.store.export import Export


def price(settings: PriceSettings | None = None, /, **changes: Any) -> pa.Table:
    """Today's value of each trade in the reference currency: `id, client, value`. Writes `out` and `flows`."""
    settings = PriceSettings.of(settings, **changes)
    export = Export(settings.out) if settings.out else None
    flows = Export(settings.flows, "flows") if settings.flows else None
    if settings.flows and settings.out and files.resolve(settings.flows)[1] == files.resolve(settings.out)[1]:
        raise InputError("flows and out name the same file")
    inputs = load_inputs(settings)
    book, market = inputs.book, inputs.market
    values = trade_values(book, market, include_due=settings.due_flows == "include")
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise HiersimError(f"{book.place(bad[0])}: its value is not a finite number; check its terms and the market")
    owners = pa.array([market.clients[netting_set.client].name for netting_set in book.netting_sets])
    table = pa.table({"id": book.ids, "client": owners.take(book.netting_set), "value": values})
    if flows:
        flows.write(flow_table(book, market, include_due=settings.due_flows == "include"))
    if export:
        export.write(table)
    return table
