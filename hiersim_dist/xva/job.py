"""An XVA run as the engine's Job."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hiersim_dist.xva.spec import XvaSpec

if TYPE_CHECKING:
    import torch

    from hiersim_dist.xva.process import XvaProcess


class XvaJob(XvaSpec):
    def on(self, device: torch.device) -> XvaProcess:
        from hiersim_dist.xva.process import XvaProcess  # the driver holds a job, and never loads torch

        return XvaProcess(self, device)
