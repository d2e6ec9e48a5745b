"""Everything that the market file says, in a fixed order that does not depend on the file's."""

import datetime
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hiersim_dist.model.correlation import Correlation
from hiersim_dist.model.credit import Credit
from hiersim_dist.model.curves import Floats
from hiersim_dist.model.rates import Currency, decayed

DAYS_A_YEAR = 365.0  # model time is ACT/365F from the valuation date
SAME_TIME = 1e-7  # years; two times this close are one date


@dataclass(frozen=True)
class Collateral:
    """Amounts are in the reference currency, and the margin period in years."""

    threshold: float
    own_threshold: float
    independent_amount: float
    margin_period: float


@dataclass(frozen=True)
class NettingSet:
    name: str
    client: int
    collateral: Collateral | None = None


@dataclass(frozen=True)
class Market:
    """Market factors are each currency's rate, then each foreign currency's FX rate."""

    currencies: tuple[Currency, ...]  # the reference currency first
    clients: tuple[Credit, ...]
    bank: Credit | None
    netting_sets: tuple[NettingSet, ...]
    correlation: Correlation
    valuation_date: datetime.date | None = None

    @property
    def credits(self) -> tuple[Credit, ...]:
        """The clients, then the bank."""
        return (*self.clients, self.bank or Credit("bank"))

    def forward_fx_variance(self, currency: int, term: ArrayLike) -> Floats:
        """The variance of the log forward FX rate over the last `term` years before its delivery."""
        home, foreign = self.currencies[0], self.currencies[currency]
        nodes, weights = np.polynomial.legendre.leggauss(48)
        term = np.asarray(term, float)
        left = term[..., None] * (nodes + 1) / 2
        vols = np.stack(
            [
                home.vol * decayed(home.reversion, left),
                -foreign.vol * decayed(foreign.reversion, left),
                np.full_like(left, foreign.fx_vol),
            ],
            axis=-1,
        )
        factors = [0, currency, len(self.currencies) + currency - 1]
        rate = ((vols @ self.correlation.market[np.ix_(factors, factors)]) * vols).sum(-1)
        return np.maximum(rate @ weights * term / 2, 0.0)
