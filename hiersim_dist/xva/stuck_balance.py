"""What a minimum transfer adds to the Gaussian start: the balance stays where it is while the value stays in a band."""

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.simulation.simulator import as_float32
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.scene import Scene

_NO_LIMIT = 1e18


class StuckBalance:
    def __init__(self, case: Case, device: torch.device) -> None:
        groups = {g: group for g, group in enumerate(case.margins) if group.minimum is not None}
        self._groups, self.sets = (
            list(groups),
            torch.tensor(np.concatenate([g.sets for g in groups.values()]), device=device),
        )
        terms = np.hstack([np.vstack([group.terms, group.minimum]) for group in groups.values()])  # type: ignore[list-item]
        self._terms = as_float32(np.minimum(terms, _NO_LIMIT), device)[..., None, None]

    def terms(
        self, scene: Scene, sign: float, mean: Tensor, deviation: Tensor, weight: Tensor, usual: Tensor
    ) -> Tensor:
        """[2, set, path]: the loss while no call is made, and the `usual` loss whose place that takes.

        The arguments are [set, window, path], and `weight` turns an exposure into a loss.
        """
        threshold, own_threshold, independent, rise, fall = self._terms
        held = torch.cat([scene.snapshot.calls[g][-1] for g in self._groups])[:, None]
        high, low = (
            edge + torch.where(edge > 0, threshold, -own_threshold)
            for edge in (held - independent + rise, held - independent - fall)
        )
        cut = torch.minimum(torch.maximum(held, low), high)
        z = ((torch.stack([low, cut, high]) - mean) / deviation).clamp_(-8, 8)
        below, density = torch.special.ndtr(z), z.square().mul_(-0.5).exp_().mul_(0.39894228)
        first, last = (1, 2) if sign > 0 else (0, 1)
        exposure = sign * ((mean - held) * (below[last] - below[first]) + deviation * (density[first] - density[last]))
        stays = (below[2] - below[0]).cumprod(1)
        so_far = torch.cat([torch.ones_like(stays[:, :1]), stays[:, :-1]], 1)
        return torch.stack([(weight * so_far * exposure).sum(1), (stays * usual).sum(1)])
