"""The linear trades' part of the cube at one time: a kernel for the atoms, then one matrix product."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hiersim_dist.arrays import Floats
from hiersim_dist.pricing.atoms import Variable
from hiersim_dist.pricing.step_flows import Events
from hiersim_dist.pricing.valuer import Plan

if TYPE_CHECKING:
    from torch import Tensor

    from hiersim_dist.simulation.state import Factors

VARIANCE: Variable = ("variance", 0)


@dataclass(frozen=True)
class LinearPlan(Plan):
    """value[set] = weights[set, row] @ (fx (expm1(exponents[row, variable] . variables) + constant[row])).

    The rows are atoms. Inside a step, the last ones are single flows that count for only a part of it, or
    else the atoms of its `events`.
    """

    variables: tuple[Variable, ...]
    currency: Any  # [row]
    constant: Any
    exponents: Any
    weights: Any  # float32 [view, netting set, row]
    windows: Any = None  # [flow, 2]: the fractions of the step from which and until which each counts
    events: Events | None = None  # if the flows are too many to be rows

    def values(self, factors: Factors, views: int) -> Tensor:
        import torch

        from hiersim_dist.kernels import launch

        history = factors.history
        known: dict[str, Any] = {"now": [factors.rate], "variance": [factors.rate_variance]}
        known |= {"rate": (history.rates, *history.lags), "residual": history.residuals}
        variables = [known[kind][lag] for kind, lag in self.variables]
        rows = launch.atoms(
            currency=self.currency,
            constant=self.constant,
            exponents=self.exponents,
            rates=torch.stack(variables) if len(variables) > 1 else variables[0][None],
            fx=factors.fx,
        )
        if self.windows is not None and factors.fraction is not None:
            launch.keep_within(self.windows, factors.fraction, rows[len(rows) - len(self.windows) :])
        dense = self.weights.shape[2]
        values = (self.weights[:views].flatten(0, 1) @ rows[:dense]).unflatten(0, (views, -1))
        if self.events and factors.fraction is not None:
            self.events.add_values(rows[dense:], factors.fraction, values[0])
        return values

    def sizes(self) -> Floats:
        moves = 0.01 * self.exponents[:, :1] + 0.1 * self.constant[:, None]
        by_currency = np.eye(self.currency.max(initial=0) + 1)[self.currency] * moves
        return np.abs(self.weights[0] @ by_currency).sum(1)

    @property
    def width(self) -> int:
        return len(self.currency)

    def observed(self) -> set[tuple[str, int, int]]:
        rows, columns = np.nonzero(self.exponents)
        read = set(zip(columns.tolist(), self.currency[rows].tolist()))
        return {(*self.variables[column], e) for column, e in read if self.variables[column][0] in ("rate", "residual")}

    def fixing_weights(self, view: int, currencies: int) -> Floats:
        """[variable after the first, currency, 1]: how much of the running coupons each has set."""
        result, weights = np.zeros((len(self.variables) - 1, currencies, 1)), self.weights[view].astype(float)
        for currency in np.unique(self.currency):
            atoms = self.currency == currency
            moves = np.linalg.norm(weights[:, atoms] @ self.exponents[atoms], axis=0)
            if moves[1:].sum() > 1e-4 * moves[0]:
                result[:, currency, 0] = moves[1:] / moves[1:].sum()
        return result
