"""What a minimum transfer adds to the Gaussian start: the balance stays where it is while the value stays in a band."""

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.simulation.simulator import as_float32
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.scene import Scene

_NO_LIMIT = 1e18


class StuckBalance:
    def __init__(self, case: Case, device: torch.device) -> None:
        groups = {g: group for g, group in enumerate(case.margins) if group.minimum is not None}
        self._groups = list(groups)
        self.sets = np.concatenate([group.sets for group in groups.values()])
        self._members = torch.tensor(self.sets, device=device)
        terms = np.hstack([np.vstack([group.terms, group.minimum]) for group in groups.values()])  # type: ignore[list-item]
        # [set, 5]: the two thresholds, the independent amount, and the least rise and fall of the balance.
        self._agreed = as_float32(np.minimum(terms, _NO_LIMIT).T, device)

    def terms(
        self, scene: Scene, tables: tuple[Tensor, Tensor, Tensor], *, bonds: Tensor, moments: Tensor, usual: Tensor
    ) -> Tensor:
        """Returns [2, netting set, path]: the loss while no call is made, and the `usual` loss whose place that takes.

        The arguments are those of the Gaussian start's kernel, and its results.
        """
        held = torch.cat([scene.snapshot.calls[g][-1] for g in self._groups])
        return launch.stuck_terms(
            self._members,
            self._agreed,
            tables,
            discount=bonds,
            levels=scene.state.credit,
            held=held,
            moments=moments,
            usual=usual,
        )
