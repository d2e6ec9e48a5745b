"""A risk job on one device. Each attribute does one kind of task, and returns sums over its paths."""

from functools import cached_property

import torch

from hiersim_dist.sensitivity.credit_risk import CreditRisk
from hiersim_dist.sensitivity.probing import Probing
from hiersim_dist.sensitivity.rerunning import Rerunning
from hiersim_dist.sensitivity.spec import RiskSpec


class RiskProcess:
    def __init__(self, job: RiskSpec, device: torch.device) -> None:
        self._job, self._device, base = job, device, job.base.on(device)
        self.exposure, self.credits, self.rerun = base.exposure, CreditRisk(job, base.engine), Rerunning(job, device)

    @cached_property
    def weighed(self) -> Probing:
        return Probing(self._job, self._device)
