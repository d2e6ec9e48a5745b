"""A Problem as the engine's Job."""

import torch

from hiersim_dist.custom.process import ProblemProcess
from hiersim_dist.custom.spec import ProblemSpec


class ProblemJob(ProblemSpec):
    def on(self, device: torch.device) -> ProblemProcess:
        return ProblemProcess(self, device)
