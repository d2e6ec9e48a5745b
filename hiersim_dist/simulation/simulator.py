"""The one stepping rule, for training, mirror, twin and nested paths alike."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from hiersim_dist.arrays import Floats
from hiersim_dist.kernels import launch
from hiersim_dist.simulation.scheme import Scheme


@dataclass(frozen=True)
class State:
    """The market Y at one date. Every tensor is float32 with the path last, and never changes."""

    step: int
    gaussian: Tensor  # [2E, path]: x by currency, the log discount factor, the log FX rates
    lags: tuple[Tensor, ...]  # each [E, path]: x one, two, ... dates earlier
    credit: Tensor  # [client + bank, path]: the CIR part of each intensity
    hazard: Tensor  # [client + bank, path]: the intensity's integral so far

    @property
    def rates(self) -> Tensor:
        return self.gaussian[: len(self.gaussian) // 2]

    @property
    def log_discount(self) -> Tensor:
        return self.gaussian[len(self.gaussian) // 2]

    def map(self, change: Callable[[Tensor], Tensor]) -> "State":
        lags = tuple(map(change, self.lags))
        return State(self.step, change(self.gaussian), lags, change(self.credit), change(self.hazard))


def as_float32(values: Floats, device: torch.device) -> Tensor:
    return torch.tensor(values, dtype=torch.float32, device=device).contiguous()


class Simulator:
    """Turns given normals into paths; it owns no generator."""

    def __init__(self, scheme: Scheme, *, lags: int, device: torch.device) -> None:
        self.scheme, self.lags, self.device = scheme, lags, device
        self.normals_a_step = scheme.normals
        self._transition = launch.SparseRows.of(scheme.transition, device)
        self._mix = None if scheme.credit_mix is None else launch.SparseRows.of(scheme.credit_mix, device)
        self._drift = as_float32(scheme.drift, device)
        self._terms = as_float32(scheme.credit_terms, device)
        self._hazard_drift = as_float32(scheme.hazard_drift, device)
        self._shift = as_float32(scheme.intensity_shift, device)[..., None]

    def start(self, paths: int) -> State:
        gaussian = as_float32(self.scheme.gaussian_start, self.device)[:, None].repeat(1, paths)
        credit = as_float32(self.scheme.credit_start, self.device)[:, None].repeat(1, paths)
        return State(0, gaussian, (gaussian[: len(gaussian) // 2],) * self.lags, credit, torch.zeros_like(credit))

    def intensity(self, state: State) -> Tensor:
        """[client + bank, path]: default intensities, then the bank's spread."""
        return (state.credit + self._shift[state.step]).clamp_min_(0)

    def step(self, state: State, normals: Tensor, sign: float = 1.0) -> tuple[State, Tensor]:
        """The next state under sign x normals[normal, path], and the Gaussian state [stop, 2E, path]."""
        stops = self._transition.affine(
            offset=self._drift[state.step], sign=sign, normals=normals, state=state.gaussian
        )
        stops = stops.view(len(self.scheme.stops), *state.gaussian.shape)
        shocks = normals[: self.scheme.substeps * len(state.credit)]
        if self._mix is not None:
            shocks = self._mix.affine(offset=shocks.new_zeros(len(shocks)), sign=1.0, normals=shocks, state=shocks)
        drift = self._hazard_drift[state.step]
        credit, hazard = launch.credit(
            terms=self._terms, drift=drift, sign=sign, shocks=shocks, level=state.credit, hazard=state.hazard
        )
        lags = (state.rates, *state.lags)[: self.lags]
        return State(state.step + 1, stops[0], lags, credit, hazard), stops
