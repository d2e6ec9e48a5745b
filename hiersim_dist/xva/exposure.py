"""Exposure statistics and today's CVA and DVA, gathered block by block so that memory does not grow with the paths."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.simulation.simulator import Source
from hiersim_dist.simulation.streams import SCRAMBLES, Purpose
from hiersim_dist.xva.engine import Engine
from hiersim_dist.xva.exposure_sums import BINS, PFE_LEVEL, PILOT_PATHS, ExposureSums
from hiersim_dist.xva.scene import FutureLoss, Scene

_GPU_THREADS = 1 << 15  # that add up one date's exposures


def histogram_bounds(engine: Engine, *, paths: int, seed: int) -> Tensor:
    """[date, client, 2]: a histogram's lower edge and bin width.

    The first paths bracket the PFE: from five standard errors below it to their maximum.
    """
    pilot = torch.arange(min(paths, PILOT_PATHS), device=engine.device)
    above = max(1, round((1 - PFE_LEVEL + 0.05) * len(pilot)))
    bounds = []
    for scene in engine.walk(engine.source(pilot, Purpose.TRAINING, seed)):
        top = engine.by_client(scene.uncovered.clamp_min(0)).topk(above, sorted=False).values
        bounds.append(torch.stack([top.amin(1), (top.amax(1) - top.amin(1)) / BINS], 1))
    return torch.stack(bounds)


class ExposureMeter:
    def __init__(self, engine: Engine, bounds: Tensor) -> None:
        self._engine, self._bounds, self._paths = engine, bounds, 0
        dates, clients, device = engine.steps + 1, engine.clients, engine.device
        self._profile = torch.zeros(dates, clients, 3, dtype=torch.float64, device=device)
        self._histogram = torch.zeros(dates, clients, BINS + 2, dtype=torch.int32, device=device)
        self._lanes = max(32, _GPU_THREADS // max(clients, 32)) if device.type == "cuda" else 1
        owners = np.array([netting_set.client for netting_set in engine.case.netting_sets])
        starts = np.append(0, np.bincount(owners, minlength=clients).cumsum())
        self._members = torch.tensor(starts, device=device), torch.tensor(owners.argsort(kind="stable"), device=device)
        self._losses = torch.zeros(len(engine.case.sides), 2, clients + 1, dtype=torch.float64, device=device)
        self._scrambles = self._losses.new_zeros(len(self._losses), clients + 2, SCRAMBLES)

    def measure(self, source: Source, visit: Callable[[Scene], None] | None = None) -> dict[str, Tensor]:
        """Walks one block of training paths; returns each one's expected loss [netting set, path], by side."""
        engine, paths = self._engine, source.paths
        if visit is None and engine.fused:
            sums = (*self._members, self._bounds, self._histogram, self._profile)
            start, origin = engine.simulator.start(1), torch.zeros_like(paths)
            losses = engine.fused.losses(source, start, origin, sides=list(engine.case.sides), sums=sums)
        else:
            losses = self._walk(source, visit or (lambda scene: None))
        for moments, scrambles, loss in zip(self._losses, self._scrambles, losses.values()):
            by_client = engine.by_client(loss).double()
            values = torch.cat([by_client, by_client.sum(0, keepdim=True), torch.ones_like(by_client[:1])])
            moments += torch.stack([values[:-1].sum(1), values[:-1].square().sum(1)])
            scrambles.index_add_(1, paths % SCRAMBLES, values)
        self._paths += len(paths)
        return losses

    def _walk(self, source: Source, visit: Callable[[Scene], None]) -> dict[str, Tensor]:
        engine, before, future = self._engine, None, dict[str, FutureLoss]()
        profile = torch.zeros(*self._profile.shape, self._lanes, device=engine.device)
        for date, scene in enumerate(engine.walk(source)):
            if before is None:
                future = {side: FutureLoss(scene.mtm) for side in engine.case.sides}
            else:
                for side, period in engine.periods(before, scene, future).items():
                    future[side].add(period)
            launch.tally(
                self._members,
                bounds=self._bounds[date],
                discount=scene.state.log_discount.exp(),
                mtm=scene.mtm,
                uncovered=scene.uncovered,
                histogram=self._histogram[date],
                sums=profile[date],
            )
            visit(before := scene)
        self._profile += profile.sum(-1, dtype=torch.float64)
        return {side: loss.total.clone() for side, loss in future.items()}

    def sums(self) -> ExposureSums:
        histogram, losses = self._histogram.cpu().numpy().view("uint32"), self._losses.cpu().numpy()
        profile, bounds = (each.permute(2, 0, 1).double().cpu().numpy() for each in (self._profile, self._bounds))
        case, scrambles = self._engine.case, self._scrambles.cpu().numpy()
        return ExposureSums(self._paths, profile, histogram, bounds, tuple(case.sides), losses, scrambles, case.sobol)
