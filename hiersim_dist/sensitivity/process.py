"""A risk job on one device. Each attribute does one kind of task, and returns sums over its paths."""

from collections.abc import Sequence
from functools import cached_property

import torch

from hiersim_dist.sensitivity.credit_risk import CreditRisk
from hiersim_dist.sensitivity.linearising import Linearising
from hiersim_dist.sensitivity.probing import Probing
from hiersim_dist.sensitivity.rerunning import Rerunning
from hiersim_dist.sensitivity.spec import RiskSpec, Slopes


class RiskProcess:
    def __init__(self, job: RiskSpec, device: torch.device) -> None:
        self._job, self._device, base = job, device, job.base.on(device)
        self._engine = base.engine
        self.exposure, self.credits, self.rerun = base.exposure, CreditRisk(job, base.engine), Rerunning(job, device)

    @cached_property
    def weighed(self) -> Probing:
        return Probing(self._job, self._device)

    @cached_property
    def _linearising(self) -> Linearising:
        return Linearising(self._job, self._engine)

    def through_paths(self, numbers: Sequence[int], paths: range) -> list[Slopes]:
        return self._linearising.through_paths(numbers, paths)

    def through_plans(self, numbers: Sequence[int], paths: range) -> list[Slopes]:
        return self._linearising.through_plans(numbers, paths)
