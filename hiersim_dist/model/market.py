"""Everything that the market file says, in a fixed order that does not depend on the file's."""

import datetime
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hiersim_dist.arrays import Floats
from hiersim_dist.model.correlation import Correlation
from hiersim_dist.model.credit import Credit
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
    bank: Credit | None  # its funding spread
    netting_sets: tuple[NettingSet, ...]
    correlation: Correlation
    valuation_date: datetime.date | None = None
    bank_default: Credit | None = None  # its own default, for the DVA

    @property
    def credits(self) -> tuple[Credit, ...]:
        """Every intensity that is simulated: the clients', the bank's spread, and its default's if it has one."""
        return (*self.clients, self.bank or Credit("bank"), *filter(None, [self.bank_default]))

    @property
    def spread_row(self) -> int:
        return len(self.clients)

    @property
    def credit_factors(self) -> list[str]:
        """The names of `credits`, in correlations and in states."""
        names = [*(f"intensity.{client.name}" for client in self.clients), "spread.bank", "hazard.bank"]
        return names[: len(self.credits)]

    def forward_fx_variance(self, currency: int, term: ArrayLike, counter: int = 0) -> Floats:
        """The variance of a log forward FX rate, in `counter` a unit, over the last `term` years before delivery."""
        nodes, weights = np.polynomial.legendre.leggauss(48)
        term = np.asarray(term, float)
        left = term[..., None] * (nodes + 1) / 2
        factors, vols = [], []
        for e, sign in [(currency, 1.0), (counter, -1.0)]:  # a bond in each currency, valued in the reference one
            own = self.currencies[e]
            factors += [e, len(self.currencies) + e - 1]
            vols += [-sign * own.vol * decayed(own.reversion, left), np.full_like(left, sign * own.fx_vol)]
        exposure = np.stack(vols, axis=-1)
        rate = ((exposure @ self.correlation.market[np.ix_(factors, factors)]) * exposure).sum(-1)
        return np.maximum(rate @ weights * term / 2, 0.0)
