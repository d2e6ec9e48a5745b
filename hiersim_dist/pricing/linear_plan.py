"""The linear trades' part of the cube at one time: a kernel for the atoms, then one matrix product."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.pricing.step_flows import Events
from hiersim_dist.pricing.valuer import Plan
from hiersim_dist.pricing.variables import Variable

if TYPE_CHECKING:
    from torch import Tensor

    from hiersim_dist.simulation.state import Factors

_PAST = {kind: kind for kind in ("rate", "residual", "integral")} | {"cross": "log_fx", "cross_residual": "fx_residual"}


def is_of_leg(kind: str) -> bool:
    """Any other variable is its channel's base's, or for a `cross` the base's less the leg's."""
    return kind not in ("now", "variance") and not kind.startswith("cross")


@lru_cache(256)
def channel_matrix(variables: tuple[Variable, ...], pairs: tuple[tuple[int, int], ...], currencies: int) -> Any:
    """Returns the sparse matrix that takes [variable, currency] to [variable, channel], for channels of these
    (base, leg). The FX rate is read as one more variable, after these."""
    base, leg = np.transpose(pairs)
    channels = np.arange(len(pairs))
    matrix = np.zeros((len(variables) + 1, len(pairs), len(variables) + 1, currencies))
    for v, (kind, _) in enumerate(variables):
        matrix[v, channels, v, leg if is_of_leg(kind) else base] = 1.0
        if kind.startswith("cross"):
            matrix[v, channels, v, leg] -= 1.0
    matrix[-1, channels, -1, base] = 1.0
    return sparse.csr_array(matrix.reshape(len(matrix) * len(pairs), -1))


@dataclass(frozen=True)
class LinearPlan(Plan):
    """value[set] = weights[set, row] @ (fx (expm1(exponents[row, variable] . variables) + constant[row])).

    The rows are atoms. Inside a step, the last ones are single flows that count for only a part of it, or
    else the atoms of its `events`.
    """

    variables: tuple[Variable, ...]
    currency: Any  # [row]: its channel
    constant: Any
    exponents: Any
    weights: Any  # float32 [view, netting set, row]
    windows: Any = None  # [flow, 2]: the fractions of the step from which and until which each counts
    events: Events | None = None  # if the flows are too many to be rows
    pairs: Any = None  # [2, channel]: the base and the leg, unless every row's channel is a currency
    knots: Any = None  # the fractions of the step for `cross_at`
    to_channels: Any = None  # with `pairs`: its channel_matrix

    def rows(self, factors: Factors) -> Tensor:
        """[row, path]."""
        from hiersim_dist.kernels import launch

        variables, fx = self.read(factors)
        rows = launch.atoms(
            currency=self.currency, constant=self.constant, exponents=self.exponents, rates=variables, fx=fx
        )
        if self.windows is not None and factors.fraction is not None:
            launch.keep_within(self.windows, factors.fraction, rows[len(rows) - len(self.windows) :])
        return rows

    def values(self, factors: Factors, views: int) -> Tensor:
        return self.combined(self.rows(factors), factors.fraction, views)

    def combined(self, rows: Tensor, fraction: Tensor | None, views: int) -> Tensor:
        """[view, netting set, path], which is linear in the rows."""
        import torch

        values, dense = rows.new_empty(views, self.weights.shape[1], rows.shape[1]), self.weights.shape[2]
        for some in [slice(0, 1), slice(1, views)][:views]:  # so that the first is rounded alike however many follow
            torch.mm(self.weights[some].flatten(0, 1), rows[:dense], out=values[some].flatten(0, 1))
        if self.events and fraction is not None:
            self.events.add_values(rows[dense:], fraction, values[0])
        return values

    def live(self) -> tuple[Ints, LinearPlan]:
        """The netting sets that have anything in it, and the plan of those alone."""
        is_live, events = self.weights[0].any(1), self.events
        sets = np.flatnonzero(is_live | (np.diff(events.amounts.indptr) > 0) if events else is_live)
        return sets, replace(
            self, weights=self.weights[:, sets], events=events and replace(events, amounts=events.amounts[sets])
        )

    def sources(self, factors: Factors) -> list[Tensor]:
        """Each variable's [currency, path]."""
        passed, found = factors.passed, []
        at_knots = passed.log_fx_at(self.knots) if passed and self.knots is not None and len(self.knots) else None
        for kind, back in self.variables:
            values: Any = {"now": factors.rate, "leg_now": factors.rate, "variance": factors.rate_variance}.get(kind)
            if kind in _PAST:
                values = factors.history.recalled(_PAST[kind], back)
            elif kind == "cross_now":
                values = factors.log_fx
            elif kind == "cross_at" and at_knots is not None:
                values = at_knots[back]
            elif kind == "accrued":
                values = factors.accrued
            elif kind == "left" and factors.fraction is not None:
                values = (1 - factors.fraction).expand_as(factors.rate)
            found.append(values)
        return found

    def read(self, factors: Factors) -> tuple[Tensor, Tensor]:
        """Returns the variables [variable, channel, path], and the value of a unit of each channel's base."""
        import torch

        sources = self.sources(factors)
        if self.pairs is None:
            return torch.stack(sources) if len(sources) > 1 else sources[0][None], factors.fx
        found = self.to_channels.times(torch.cat([*sources, factors.fx])).unflatten(0, (len(sources) + 1, -1))
        return found[:-1], found[-1]

    def sizes(self) -> Floats:
        moves = 0.01 * self.exponents[:, :1] + 0.1 * self.constant[:, None]
        by_currency = np.eye(self.currency.max(initial=0) + 1)[self.currency] * moves
        return np.abs(self.weights[0] @ by_currency).sum(1)

    @property
    def width(self) -> int:
        return len(self.currency)

    def observed(self) -> set[tuple[str, int, int]]:
        rows, columns = np.nonzero(self.exponents)
        found = set()
        for column, channel in set(zip(columns.tolist(), self.currency[rows].tolist())):
            (kind, back), pair = self.variables[column], [channel] if self.pairs is None else self.pairs[:, channel]
            if kind in _PAST:
                currencies = [e for e in pair if e] if kind.startswith("cross") else pair[-1:]
                found |= {(_PAST[kind], back, int(e)) for e in currencies}
        return found

    def fixing_weights(self, view: int, currencies: int) -> Floats:
        """[variable after the first, currency, 1]: how much of the running coupons each has set."""
        result, weights = np.zeros((len(self.variables) - 1, currencies, 1)), self.weights[view].astype(float)
        for currency in np.unique(self.currency[self.currency < currencies]):
            atoms = self.currency == currency
            moves = np.linalg.norm(weights[:, atoms] @ self.exponents[atoms], axis=0)
            if moves[1:].sum() > 1e-4 * moves[0]:
                result[:, currency, 0] = moves[1:] / moves[1:].sum()
        return result
