"""Which netting set each trade is in."""

from dataclasses import replace

import numpy as np

from hiersim_dist import notices
from hiersim_dist.arrays import Ints
from hiersim_dist.inputs import values
from hiersim_dist.inputs.table import Table
from hiersim_dist.model.market import Market, NettingSet


def netting_sets_of(table: Table, market: Market, client: Ints) -> tuple[tuple[NettingSet, ...], Ints]:
    """A client's trades that name no set net together, under the client's name.

    A set whose client the market does not give belongs to that of its first trade.
    """
    names = [values.clean_name(name) for name in table.distinct("netting_set")]
    named = table.encoded("netting_set").indices.to_numpy()
    pairs, first, index = np.unique(client * len(names) + named, return_index=True, return_inverse=True)
    listed = {item.name.casefold(): item for item in market.netting_sets}
    listed |= {item.name: item for item in market.netting_sets}
    found, causes, owners = dict[int, NettingSet](), {}, dict[str, int]()
    for k in np.argsort(first).tolist():
        owner, name = max(int(client[first[k]]), 0), names[pairs[k] % len(names)]
        item = listed.get(name or market.clients[owner].name) or listed.get(name.casefold())
        source = "an earlier trade" if item and item.client < 0 else "the market file"
        if item and item.client < 0 <= client[first[k]]:
            item = replace(item, client=owners.setdefault(item.name, owner))
        if item and item.client != owner and name:
            causes[k] = f"{name!r} belongs to client {market.clients[item.client].name} in {source}"
        found[k] = item if item and item.client == owner else NettingSet(name or market.clients[owner].name, owner)
    table.reject(np.isin(index, list(causes)) & (client >= 0), "netting_set", lambda row: causes[index[row]])
    refused = [k for k, item in found.items() if item.unsupported]
    table.refuse(np.isin(index, refused), "netting_set", lambda row: found[index[row]].unsupported)
    ordered = sorted(set(found.values()), key=lambda item: (item.client, item.name))
    _doubt_unlisted(table.name, market, [item for item in ordered if item.name in owners], ordered)
    position = {item: i for i, item in enumerate(ordered)}
    return tuple(ordered), np.array([position[found[k]] for k in range(len(found))])[index]


def _doubt_unlisted(file: str, market: Market, claimed: list[NettingSet], used: list[NettingSet]) -> None:
    """A set with collateral that no trade names, beside trades in a set that is not listed, is most likely misspelt."""
    unlisted = {item.client: item.name for item in sorted(set(used) - {*market.netting_sets, *claimed}, key=str)}
    taken = {item.name for item in claimed}
    for item in sorted(set(market.netting_sets) - set(used), key=lambda item: item.name):
        if item.collateral and item.client in unlisted:
            notices.warn(
                f"{file}: no trade names the netting set {item.name}, "
                f"and its client's trades in {unlisted[item.client]} have no collateral",
            )
    if unlisted and any(item.client < 0 and item.collateral and item.name not in taken for item in market.netting_sets):
        names = ", ".join(sorted(unlisted.values())[:20])
        notices.warn(f"{file}: these netting sets are not among the market's, so they have no collateral: {names}")
