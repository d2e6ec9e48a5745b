"""A market without the clients that a small book does not need, whose paths are still those of the whole market."""

from dataclasses import dataclass, replace

import numpy as np

from hiersim_dist.arrays import Ints
from hiersim_dist.model.correlation import Correlation
from hiersim_dist.model.market import Market


@dataclass(frozen=True)
class Narrowing:
    """Where its credits stand in the whole market, which numbers the normals and the Sobol dimensions."""

    rows: Ints  # in the whole Market.credits
    credits: int  # how many those are
    skipped: Ints  # [credit + 1]: how many random intensities are left out before each, and then in all

    def normals(self, substeps: int, count: int) -> Ints:
        """The whole market's row of each of a step's first `count` normals."""
        own = (np.arange(substeps)[:, None] * self.credits + self.rows).ravel()
        return np.append(own, substeps * self.credits + np.arange(count - len(own)))


def narrowed(market: Market, clients: Ints) -> tuple[Market, Narrowing]:
    """It keeps these clients, the bank, and any client that is correlated with anything."""
    whole, is_kept = market.correlation, market.correlation.is_linked
    is_kept[clients] = is_kept[len(market.clients) :] = True
    rows, number = np.flatnonzero(is_kept), (np.cumsum(is_kept) - 1).tolist()
    pairs = {(number[i], number[j]): value for (i, j), value in whole.credit_on_z.items() if is_kept[i]}
    own = replace(
        market,
        clients=tuple(market.clients[c] for c in rows[rows < len(market.clients)]),
        netting_sets=(),
        correlation=Correlation(whole.market, whole.market_on_z[:, rows], pairs),
    )
    skipped = np.cumsum(~is_kept & [credit.cir.vol > 0 for credit in market.credits])
    return own, Narrowing(rows, len(is_kept), skipped[np.append(rows, -1)])
