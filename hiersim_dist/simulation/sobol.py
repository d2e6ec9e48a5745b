"""Scrambled Sobol points on the leading components of each factor's path.

Let e be a factor's pseudo-random normals, one a step, and U the first few principal components of a Brownian motion on
these dates, as orthonormal columns. The path takes z = e + U (s - U'e), where s are normals made from a Sobol point.
So z is standard normal like e, its leading components U'z are s, and the others stay pseudo-random.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.arrays import Floats
from hiersim_dist.kernels import launch
from hiersim_dist.simulation.scheme import Scheme
from hiersim_dist.simulation.streams import SOBOL

COMPONENTS = 4  # of a rate, an FX rate, and an intensity that moves with them
_CREDIT_COMPONENTS = 2  # of any other intensity
_DIMENSIONS = 1024  # later ones take these again, with the points in another order


@cache
def _directions() -> Tensor:
    """[dimension, bit]: Joe and Kuo's direction numbers, with their bits reversed."""
    numbers = torch.quasirandom.SobolEngine(_DIMENSIONS).sobolstate
    bits = torch.arange(numbers.shape[1])
    return (((numbers[..., None] >> bits.flip(0)) & 1) << bits).sum(-1)


def brownian_components(times: Floats) -> Floats:
    """[step, component]: on the normals of the steps between these times. Beyond the number of steps they are 0."""
    lengths, count = np.diff(times), min(COMPONENTS, len(times) - 1)
    middle = (times[:-1] + lengths / 2 - times[0]) / (times[-1] - times[0])
    waves = np.sqrt(lengths)[:, None] * np.cos(np.pi * middle[:, None] * (np.arange(count) + 0.5))
    return np.pad(np.linalg.qr(waves)[0], ((0, 0), (0, COMPONENTS - count)))


@dataclass(frozen=True)
class Leading:
    """The Sobol points of one block of paths."""

    first_step: int
    components: Tensor  # [step, component]: U
    rows: Tensor  # [normal, 2]: its factor's first row in `points`, and how many it has
    scale: Tensor  # [normal]: its share of its factor's normal, which an intensity spreads over sub-steps
    groups: Tensor  # Scheme.layout's
    slots: Tensor  # [normal x component]: its row in `points`, or else the last
    points: Tensor  # [factor x component + 1, path]: s, and a row that is not read

    def into_changes(self, paths: Tensor, *, stream: int, seed: int) -> Tensor:
        """s - U'e, in place of the `points`. It takes a pass over every step's normals."""
        own = launch.components(
            paths,
            self.rows,
            self.scale,
            self.components,
            groups=self.groups,
            first_step=self.first_step,
            stream=stream,
            seed=seed,
        )
        return self.points.index_add_(0, self.slots, own.flatten(0, 1), alpha=-1)


class SobolFactors:
    """Which of a step's normals drive which factor, and each component's dimension of the Sobol point."""

    def __init__(self, scheme: Scheme, device: torch.device) -> None:
        self._times, self._device = scheme.grid.times, device
        credits, currencies, substeps = len(scheme.credit_start), len(scheme.gaussian_start) // 2, scheme.substeps
        rule, first_market = scheme.rule(0), substeps * credits
        moves_market = np.bincount(rule.transition.indices, minlength=rule.normals) > 0
        market = [first_market + row for row in range(2 * currencies) if row != currencies]  # not the discount factor
        # Each factor's normals and number of components, the more important first.
        factors = [([row], COMPONENTS) for row in market if moves_market[row]]
        own = [list(range(c, first_market, credits)) for c in range(credits)]
        factors += [(rows, COMPONENTS) for rows in own if moves_market[rows[0]]]
        main = len(factors)
        factors += [
            (rows, _CREDIT_COMPONENTS) for rows in own if rule.credit_terms[rows[0], 2] and not moves_market[rows[0]]
        ]
        groups, places = scheme.layout(first_market + 2 * currencies)
        rows, scale = np.zeros((places[-1] + 1, 2), np.int64), np.ones(places[-1] + 1)
        skipped = scheme.narrowing.skipped if scheme.narrowing else np.zeros(credits + 1, np.int64)
        others, dimensions = len(factors) - main + skipped[-1], list[int]()
        for number, (normals, count) in enumerate(factors):
            rows[places[normals]], scale[places[normals]] = (len(dimensions), count), len(normals) ** -0.5
            first = number if number < main else main * COMPONENTS + number - main + skipped[normals[0]]
            dimensions += [first + component * (main if number < main else others) for component in range(count)]
        self._dimensions = torch.tensor([*dimensions, 0], dtype=torch.int64, device=device)
        self._groups = torch.tensor(groups, device=device)
        self._rows, self._scale = torch.tensor(rows, device=device), torch.tensor(scale, device=device).float()
        self._directions = _directions().to(device)
        slots = rows[:, :1] + np.arange(COMPONENTS)
        self._slots = torch.tensor(
            np.where(slots < rows.sum(1, keepdims=True), slots, len(dimensions)).ravel(), device=device
        )

    def leading(self, *, scramble: Tensor, point: Tensor, first_step: int, stream: int, seed: int) -> Leading:
        """Each path takes this `point` of this `scramble`, for the steps from `first_step` on."""
        components = torch.tensor(brownian_components(self._times[first_step:]), device=self._device).float()
        points = launch.sobol(
            self._directions, self._dimensions, scramble=scramble, point=point, stream=stream | SOBOL, seed=seed
        )
        return Leading(first_step, components.contiguous(), self._rows, self._scale, self._groups, self._slots, points)
