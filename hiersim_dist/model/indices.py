"""An index as the market file gives it: its forward curve, its past fixings, and any conventions of its own."""

from dataclasses import dataclass, field

import numpy as np

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.curves import Curve


@dataclass(frozen=True)
class QuotedIndex:
    name: str  # as inputs/indices.py spells it
    curve: Curve | None = None  # None takes its currency's
    days: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # since 1970, ascending, none after today
    rates: Floats = field(default_factory=lambda: np.zeros(0))
    calendar: str | None = None
    fixing_days: int | None = None
    days_a_year: int | None = None

    def fixings(self, days: Ints) -> Floats:
        """NaN where there is none."""
        found = np.searchsorted(self.days, days)
        return np.where(np.append(self.days, -1)[found] == days, np.append(self.rates, np.nan)[found], np.nan)
