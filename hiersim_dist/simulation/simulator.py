"""The one stepping rule, for training, mirror, twin and nested paths alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.arrays import Floats
from hiersim_dist.kernels import launch
from hiersim_dist.model.exercise import EXERCISED, NEVER
from hiersim_dist.simulation.exercise import Exercises
from hiersim_dist.simulation.scheme import Scheme, StepRule
from hiersim_dist.simulation.sobol import Leading, SobolFactors
from hiersim_dist.simulation.state import State
from hiersim_dist.simulation.streams import BRIDGE, SCRAMBLES

STRATA = 16  # so many neighbouring paths spread their default times evenly over a step


def as_float32(values: Floats, device: torch.device) -> Tensor:
    return torch.from_numpy(np.array(values, np.float32, order="C")).to(device)


class _Rule:
    """A StepRule on a device."""

    def __init__(self, rule: StepRule, scheme: Scheme, device: torch.device) -> None:
        substeps, is_mixed = scheme.substeps, scheme.credit_mix is not None
        self.normals, self.rows, self.stops = rule.normals, rule.bridge.shape[0], len(rule.stops)
        self.transition, self.bridge = (launch.SparseRows.of(m, device) for m in (rule.transition, rule.bridge))
        self.credit_bridge = launch.SparseRows.of(rule.credit_bridge, device) if rule.credit_bridge.nnz else None
        self.on_residual = None if rule.on_residual is None else launch.SparseRows.of(rule.on_residual, device)
        self.integrals = None if rule.integrals is None else launch.SparseRows.of(rule.integrals, device)
        self.credit_terms = as_float32(rule.credit_terms, device)
        # No normals are made for intensities that are not random.
        is_read = np.bincount(rule.transition.indices, minlength=rule.normals)[: rule.normals] > 0
        if rule.integrals is not None:
            is_read[rule.integrals.indices[rule.integrals.indices < rule.normals]] = True
        is_read[: substeps * len(rule.credit_terms)] |= is_mixed | np.tile(rule.credit_terms[:, 2] > 0, substeps)
        groups, places = scheme.layout(rule.normals)
        self.groups = torch.tensor(groups * np.isin(np.arange(len(groups)), places[is_read] // 4), device=device)
        self.places = torch.tensor(places, device=device) if scheme.narrowing else None


@dataclass(frozen=True)
class Shocks:
    """The random numbers of one step, each made when it is first asked for. A mirror step takes them negated."""

    rule: _Rule
    source: "Source"
    step: int

    def _normals(self, count: int, stream: int, **tables: Any) -> Tensor:
        source = self.source
        return launch.normals(
            source.paths, count=count, step=self.step, stream=source.stream | stream, seed=source.seed, **tables
        )

    @cached_property
    def normals(self) -> Tensor:
        """[normal, path]: those that lead to the step's end."""
        rule = self.rule
        made = self._normals(4 * len(rule.groups), 0, groups=rule.groups, leading=self.source.leading_at(self.step))
        return made[: rule.normals] if rule.places is None else made.index_select(0, rule.places)

    @cached_property
    def _bridge_normals(self) -> Tensor:
        return self._normals(self.rule.rows, BRIDGE)

    @cached_property
    def residual(self) -> Tensor:
        """[2E, path]: independent of the step's ends, with the covariance of its move."""
        return self.rule.bridge.times(self._bridge_normals)

    @cached_property
    def integrals(self) -> Tensor:
        """[E, path]: StepRule.integrals."""
        assert self.rule.integrals is not None
        return self.rule.integrals.affine(offset=None, sign=1.0, normals=self.normals, state=self._bridge_normals)

    @cached_property
    def call_residual(self) -> Tensor:
        """Another such, for the margin call that comes before a default."""
        return self.rule.bridge.times(self._normals(2 * self.rule.rows, BRIDGE)[self.rule.rows :])

    @cached_property
    def credit_residual(self) -> Tensor | None:
        """[credit, path]: the part of each intensity's bridge normal that goes with `residual`; None if none does."""
        return self.rule.credit_bridge.times(self._bridge_normals) if self.rule.credit_bridge else None

    @cached_property
    def fraction(self) -> Tensor:
        """[path]: how far into the step a default is valued. It is uniform, and the same in a mirror step."""
        source = self.source
        key = {"step": self.step, "stream": source.stream | BRIDGE, "seed": source.seed}
        return launch.fractions(source.neighbours, strata=source.strata, **key)


@dataclass(frozen=True)
class Source:
    """Where one block of paths gets its shocks."""

    paths: Tensor  # global indices
    stream: int
    seed: int
    strata: int
    neighbours: Tensor  # other indices, in which each run of `strata` lies in one independent group of paths
    leading: Leading | None = None

    @cached_property
    def _changes(self) -> Tensor:
        assert self.leading is not None
        return self.leading.into_changes(self.paths, stream=self.stream, seed=self.seed)

    def leading_at(self, step: int) -> tuple[Tensor, Tensor, Tensor, Tensor] | None:
        if (own := self.leading) is None:
            return None
        return own.rows, own.scale, own.components[step - own.first_step], self._changes


class Simulator:
    """Turns shocks into paths. A state remembers so many of each kind of State.past."""

    def __init__(
        self, scheme: Scheme, depths: Mapping[str, int], device: torch.device, exercises: Exercises | None = None
    ) -> None:
        self.scheme, self.device, self.exercises = scheme, device, exercises
        self._depths = {kind: depth for kind, depth in depths.items() if depth and kind != EXERCISED}
        self._integral_drift = as_float32(scheme.integral_drift, device)[..., None]
        self.rules = [_Rule(rule, scheme, device) for rule in scheme.rules]
        self._mix = None if scheme.credit_mix is None else launch.SparseRows.of(scheme.credit_mix, device)
        self._drift = [as_float32(drift, device) for drift in scheme.drift]
        self._hazard_drift = as_float32(scheme.hazard_drift, device)
        self.shift = as_float32(scheme.intensity_shift, device)

    def start(self, paths: int) -> State:
        gaussian = as_float32(self.scheme.gaussian_start, self.device)[:, None].repeat(1, paths)
        credit = as_float32(self.scheme.credit_start, self.device)[:, None].repeat(1, paths)
        zeros = gaussian[: len(gaussian) // 2]  # x starts at 0
        past = {kind: (zeros,) * depth for kind, depth in self._depths.items()}
        if self.exercises:
            past[EXERCISED] = (gaussian.new_full((self.exercises.options, paths), NEVER),)
        return State(0, gaussian, past, credit, torch.zeros_like(credit))

    def source(self, paths: Tensor, *, stream: int, seed: int, sobol: bool = False) -> Source:
        """For paths from today."""
        if not sobol:
            return Source(paths, stream, seed, STRATA, paths)
        scramble, point = paths % SCRAMBLES, paths // SCRAMBLES
        leading = self._sobol.leading(scramble=scramble, point=point, first_step=0, stream=stream, seed=seed)
        neighbours = (point // STRATA * SCRAMBLES + scramble) * STRATA + point % STRATA
        return Source(paths, stream, seed, STRATA, neighbours, leading)

    def inner_source(
        self, paths: Tensor, *, group: int, first_step: int, stream: int, seed: int, sobol: bool
    ) -> Source:
        """For paths from a later date, of which each `group` in a row is independent of all others."""
        leading = None
        if sobol and first_step < self.scheme.grid.steps:
            points = {"scramble": paths // group, "point": paths % group}
            leading = self._sobol.leading(**points, first_step=first_step, stream=stream, seed=seed)
        return Source(paths, stream, seed, math.gcd(group, STRATA), paths, leading)

    @cached_property
    def _sobol(self) -> SobolFactors:
        return SobolFactors(self.scheme, self.device)

    def shocks(self, source: Source, step: int) -> Shocks:
        return Shocks(self.rules[self.scheme.rule_of_step[step]], source, step)

    def intensity(self, state: State) -> Tensor:
        """[credit, path], in the order of Market.credits."""
        return (state.credit + self.shift[state.step, :, None]).clamp_min_(0)

    def step(self, state: State, shocks: Shocks, sign: float = 1.0) -> tuple[State, Tensor]:
        """The next state under sign x shocks, and the Gaussian state [stop, 2E, path]."""
        rule, normals = shocks.rule, shocks.normals
        stops = rule.transition.affine(offset=self._drift[state.step], sign=sign, normals=normals, state=state.gaussian)
        if rule.on_residual:
            stops.add_(rule.on_residual.times(shocks.residual[: state.currencies]), alpha=sign)
        stops = stops.view(rule.stops, *state.gaussian.shape)
        credit, hazard = self.credits_after(state, shocks, sign)
        past = {**state.past}
        past |= {kind: (self._latest(kind, state, shocks, sign), *past[kind][:-1]) for kind in self._depths}
        if self.exercises and self.exercises.decides(state.step):
            rates = state.rates, stops[0, : state.currencies], self._latest("residual", state, shocks, sign)
            past[EXERCISED] = (self.exercises.after(state.step, past[EXERCISED][0], rates),)
        return State(state.step + 1, stops[0], past, credit, hazard), stops

    def credits_after(self, state: State, shocks: Shocks, sign: float = 1.0) -> Tensor:
        """[2, credit, path]: the next state's `credit` and `hazard`. The shocks may be another market's."""
        own = shocks.normals[: self.scheme.substeps * len(state.credit)]
        return launch.credit(
            terms=self.rules[self.scheme.rule_of_step[state.step]].credit_terms,
            drift=self._hazard_drift[state.step],
            sign=sign,
            shocks=own if self._mix is None else self._mix.times(own),
            level=state.credit,
            hazard=state.hazard,
        )

    def _latest(self, kind: str, state: State, shocks: Shocks, sign: float) -> Tensor:
        """What the step from `state` adds to the past."""
        if kind == "integral":
            return torch.add(self._integral_drift[state.step], shocks.integrals, alpha=sign)
        if kind in ("residual", "fx_residual"):
            return sign * shocks.residual.unflatten(0, (2, -1))[int(kind == "fx_residual")]
        return state.recalled(kind, 0)
