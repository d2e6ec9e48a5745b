"""Adds up the tasks' sums, and makes the tables of sensitivities and contributions."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from hiersim_dist.arrays import Floats
from hiersim_dist.errors import HiersimError
from hiersim_dist.products.book import Book
from hiersim_dist.sensitivity.quotes import Quote
from hiersim_dist.sensitivity.sums import Found, Owners, RiskSums, summed_by_key
from hiersim_dist.simulation.streams import scramble_sizes
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.exposure_sums import standard_errors


class Results:
    def __init__(self, case: Case, book: Book, paths: int) -> None:
        self._book, self._paths, self._sides = book, paths, list(case.sides)
        self._clients, self._owner = [own.name for own in case.market.clients], case.sides["cva"].credit
        self._owners = Owners.of(case)
        self._total = RiskSums.of([], self._owners)

    def add(self, found: RiskSums | Found) -> None:
        self._total += found if isinstance(found, RiskSums) else RiskSums.of(found, self._owners)

    def sensitivities(
        self, quotes: Sequence[Quote], risks: Iterable[str], through_vols: dict[int, dict[int, float]]
    ) -> pa.Table:
        """The book's rows first, and then each client's."""
        direct, slopes = self._total.keys, self._total.slopes
        quote, client = np.divmod(direct, len(self._clients))
        links = [(q, vol, slope) for q, own in through_vols.items() for vol, slope in own.items()]
        keys = [direct, *(q * len(self._clients) + client[quote == vol] for q, vol, _ in links)]
        key, sums = summed_by_key(
            np.concatenate(keys),
            np.concatenate([slopes, *(slope * slopes[quote == vol] for _, vol, slope in links)]),
        )
        quote, client = np.divmod(key, len(self._clients))
        whole, totals = summed_by_key(quote, sums)
        quote, client, sums = np.append(whole, quote), np.append(0 * whole, client + 1), np.concatenate([totals, sums])
        _check(sums)
        is_wanted = np.array([own.kind.risk in risks for own in quotes], bool)[quote]
        row, side = np.nonzero(sums.any(2) & is_wanted[:, None])
        row, side = (each[np.lexsort((quote[row], client[row], side))] for each in (row, side))
        counts, own = scramble_sizes(self._paths), sums[row, side]
        errors = standard_errors(np.stack([own.sum(1)] * 2), np.vstack([own, counts]), self._paths)
        return pa.table(
            {
                "metric": pa.array(self._sides).take(side),
                "client": pa.array(["", *self._clients]).take(client[row]),
                "quote": pa.array([each.name for each in quotes], pa.string()).take(quote[row]),
                "value": own.sum(1) / self._paths,
                "stderr": pa.array(errors, mask=np.full(len(row), self._paths < 2)),
            }
        )

    def contributions(self, by_client: Floats) -> pa.Table:
        """What no trade's value explains is shared by the sizes of their shares. `by_client` is [client, side]."""
        book, sets = self._book, self._book.netting_set
        by_set, by_trade = self._total.losses, self._total.shares
        assert by_set is not None and by_trade is not None
        _check(by_trade)
        walked = np.stack([np.bincount(self._owner, own, len(self._clients)) for own in by_set.T], 1)
        losses = by_set * (by_client * self._paths / np.where(walked, walked, 1.0))[self._owner]  # but for rounding, 1
        columns = {}
        for side, shares, total in zip(self._sides, by_trade.T, losses.T):
            sizes = np.where(np.bincount(sets, np.abs(shares))[sets] > 0, np.abs(shares), 1.0)
            rest = (total - np.bincount(sets, shares)) / np.bincount(sets, sizes)
            columns[side] = (shares + sizes * rest[sets]) / self._paths
        names = {
            "id": book.ids,
            "client": pa.array(self._clients).take(self._owner[sets]),
            "netting_set": pa.array([own.name for own in book.netting_sets]).take(sets),
        }
        return pa.table(names | columns)


def _check(sums: Floats) -> None:
    if not np.isfinite(sums).all():
        raise HiersimError("the simulated values overflow; check the vols, the notionals and the horizon")


def quote_table(quotes: Sequence[Quote]) -> pa.Table:
    texts = {"quote": [own.name for own in quotes], "risk": [own.kind.risk for own in quotes]}
    texts |= {name: [getattr(own, name) for own in quotes] for name in ("parameter", "owner", "term")}
    numbers = {
        name: pa.array([getattr(own, name) for own in quotes], pa.float64(), from_pandas=True)
        for name in ("years", "level", "move")
    }
    return pa.table({name: pa.array(own, pa.string()) for name, own in texts.items()} | numbers)
