"""The one stepping rule, for training, mirror, twin and nested paths alike."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from hiersim_dist.arrays import Floats
from hiersim_dist.kernels import launch
from hiersim_dist.simulation.scheme import Scheme, StepRule
from hiersim_dist.simulation.state import State
from hiersim_dist.simulation.streams import BRIDGE

STRATA = 16  # so many neighbouring paths spread their default times evenly over a step


def as_float32(values: Floats, device: torch.device) -> Tensor:
    return torch.tensor(values, dtype=torch.float32, device=device).contiguous()


class _Rule:
    """A StepRule on a device."""

    def __init__(self, rule: StepRule, device: torch.device) -> None:
        self.normals, self.rows, self.stops = rule.normals, rule.bridge.shape[0], len(rule.stops)
        self.transition, self.bridge = (launch.SparseRows.of(m, device) for m in (rule.transition, rule.bridge))
        self.credit_bridge = launch.SparseRows.of(rule.credit_bridge, device) if rule.credit_bridge.nnz else None
        self.on_residual = None if rule.on_residual is None else launch.SparseRows.of(rule.on_residual, device)
        self.credit_terms = as_float32(rule.credit_terms, device)


@dataclass(frozen=True)
class Shocks:
    """The random numbers of one step, each made when it is first asked for. A mirror step takes them negated."""

    rule: _Rule
    paths: Tensor
    step: int
    stream: int
    seed: int
    strata: int

    def _normals(self, count: int, stream: int) -> Tensor:
        return launch.normals(self.paths, count=count, step=self.step, stream=stream, seed=self.seed)

    @cached_property
    def normals(self) -> Tensor:
        """[normal, path]: those that lead to the step's end."""
        return self._normals(self.rule.normals, self.stream)

    @cached_property
    def _bridge_normals(self) -> Tensor:
        return self._normals(self.rule.rows, self.stream | BRIDGE)

    @cached_property
    def residual(self) -> Tensor:
        """[2E, path]: independent of the step's ends, with the covariance of its move."""
        return self.rule.bridge.times(self._bridge_normals)

    @cached_property
    def call_residual(self) -> Tensor:
        """Another such, for the margin call that comes before a default."""
        return self.rule.bridge.times(self._normals(2 * self.rule.rows, self.stream | BRIDGE)[self.rule.rows :])

    @cached_property
    def credit_residual(self) -> Tensor | None:
        """[credit, path]: the part of each intensity's bridge normal that goes with `residual`; None if none does."""
        return self.rule.credit_bridge.times(self._bridge_normals) if self.rule.credit_bridge else None

    @cached_property
    def fraction(self) -> Tensor:
        """[path]: how far into the step a default is valued. It is uniform, and the same in a mirror step."""
        key = {"step": self.step, "stream": self.stream | BRIDGE, "seed": self.seed}
        return launch.fractions(self.paths, strata=self.strata, **key)


class Simulator:
    """Turns shocks into paths. A state remembers so many `lags` of its rates, and so many `residuals`."""

    def __init__(self, scheme: Scheme, *, lags: int, residuals: int, device: torch.device) -> None:
        self.scheme, self.lags, self.residuals, self.device = scheme, lags, residuals, device
        self._rules = [_Rule(rule, device) for rule in scheme.rules]
        self._mix = None if scheme.credit_mix is None else launch.SparseRows.of(scheme.credit_mix, device)
        self._drift = [as_float32(drift, device) for drift in scheme.drift]
        self._hazard_drift = as_float32(scheme.hazard_drift, device)
        self._shift = as_float32(scheme.intensity_shift, device)[..., None]

    def start(self, paths: int) -> State:
        gaussian = as_float32(self.scheme.gaussian_start, self.device)[:, None].repeat(1, paths)
        credit = as_float32(self.scheme.credit_start, self.device)[:, None].repeat(1, paths)
        zeros = gaussian[: len(gaussian) // 2]  # x starts at 0
        return State(0, gaussian, (zeros,) * self.lags, (zeros,) * self.residuals, credit, torch.zeros_like(credit))

    def shocks(self, paths: Tensor, *, step: int, stream: int, seed: int, strata: int = STRATA) -> Shocks:
        return Shocks(self._rules[self.scheme.rule_of_step[step]], paths, step, stream, seed, strata)

    def intensity(self, state: State) -> Tensor:
        """[credit, path], in the order of Market.credits."""
        return (state.credit + self._shift[state.step]).clamp_min_(0)

    def step(self, state: State, shocks: Shocks, sign: float = 1.0) -> tuple[State, Tensor]:
        """The next state under sign x shocks, and the Gaussian state [stop, 2E, path]."""
        rule, normals = shocks.rule, shocks.normals
        stops = rule.transition.affine(offset=self._drift[state.step], sign=sign, normals=normals, state=state.gaussian)
        if rule.on_residual:
            stops.add_(rule.on_residual.times(shocks.residual[: state.currencies]), alpha=sign)
        stops = stops.view(rule.stops, *state.gaussian.shape)
        own = normals[: self.scheme.substeps * len(state.credit)]
        credit, hazard = launch.credit(
            terms=rule.credit_terms,
            drift=self._hazard_drift[state.step],
            sign=sign,
            shocks=own if self._mix is None else self._mix.times(own),
            level=state.credit,
            hazard=state.hazard,
        )
        lags = (state.rates, *state.lags)[: self.lags]
        residuals = (sign * shocks.residual[: state.currencies], *state.residuals[:-1]) if self.residuals else ()
        return State(state.step + 1, stops[0], lags, residuals, credit, hazard), stops
