"""A risk job on one device. Each public attribute does one kind of task, and returns sums over its paths."""

from collections import deque
from collections.abc import Sequence
from functools import cached_property

import torch

from hiersim_dist.sensitivity.blocks import sources
from hiersim_dist.sensitivity.credit_risk import CreditRisk
from hiersim_dist.sensitivity.linearising import Linearising
from hiersim_dist.sensitivity.probing import Probing
from hiersim_dist.sensitivity.rerunning import Rerunning
from hiersim_dist.sensitivity.spec import RiskSpec, Slopes
from hiersim_dist.sensitivity.steps import steps
from hiersim_dist.xva.engine import Engine


class RiskProcess:
    def __init__(self, job: RiskSpec, device: torch.device) -> None:
        self._job, self._device, base = job, device, job.base.on(device)
        self._engine, self.exposure, self.rerun = base.engine, base.exposure, Rerunning(job, device)

    @cached_property
    def _probing_engine(self) -> Engine:
        return Engine(self._job.probing_case, self._device)

    @cached_property
    def weighed(self) -> Probing:
        return Probing(self._job, self._probing_engine)

    def through_paths(self, numbers: Sequence[int], paths: range) -> list[Slopes]:
        return Linearising(self._job, self._probing_engine).through_paths(numbers, paths)

    def through_plans(self, numbers: Sequence[int], paths: range) -> list[Slopes]:
        return Linearising(self._job, self._probing_engine).through_plans(numbers, paths)

    def credits(self, numbers: Sequence[int], paths: range) -> list[Slopes]:
        risk = CreditRisk(self._job, numbers, self._device)
        for source in sources(self._engine, paths, self._job.base.settings.seed):
            deque(risk.beside(steps(self._engine, source), source.paths), maxlen=0)
        return risk.slopes()
