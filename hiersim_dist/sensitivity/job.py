"""A book's risk as a job for tasks."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hiersim_dist.sensitivity.spec import RiskSpec

if TYPE_CHECKING:
    import torch

    from hiersim_dist.sensitivity.process import RiskProcess


class RiskJob(RiskSpec):
    def on(self, device: torch.device) -> RiskProcess:
        from hiersim_dist.sensitivity.process import RiskProcess  # the driver holds a job, and never loads torch

        return RiskProcess(self, device)
