"""Exposure statistics and today's CVA and DVA, gathered block by block so that memory does not grow with the paths."""

from collections.abc import Callable

import torch
from torch import Tensor

from hiersim_dist.simulation.streams import Purpose, stream
from hiersim_dist.xva.engine import Engine
from hiersim_dist.xva.exposure_sums import BINS, PFE_LEVEL, ExposureSums
from hiersim_dist.xva.scene import FutureLoss, Scene

_PILOT_PATHS = 512


def histogram_bounds(engine: Engine, *, paths: int, seed: int) -> Tensor:
    """[2, date, client]. The first paths bracket the PFE: from five standard errors below it to their maximum."""
    pilot = torch.arange(min(paths, _PILOT_PATHS), device=engine.device)
    above = max(1, round((1 - PFE_LEVEL + 0.05) * len(pilot)))
    bounds = []
    for scene in engine.walk(pilot, stream=stream(Purpose.TRAINING), seed=seed):
        top = engine.by_client(scene.uncovered.clamp_min(0)).topk(above, sorted=False).values
        bounds.append(torch.stack([top.amin(1), (top.amax(1) - top.amin(1)) / BINS]))
    return torch.stack(bounds, 1)


class ExposureMeter:
    def __init__(self, engine: Engine, bounds: Tensor, *, seed: int) -> None:
        self._engine, self._bounds, self._seed, self._paths = engine, bounds, seed, 0
        dates, clients, device = engine.steps + 1, engine.clients, engine.device
        self._profile = torch.zeros(3, dates, clients, dtype=torch.float64, device=device)
        self._histogram = torch.zeros(dates, clients * (BINS + 2), dtype=torch.int32, device=device)
        self._first_bin = torch.arange(clients, dtype=torch.int32, device=device)[:, None] * (BINS + 2)
        self._losses = torch.zeros(len(engine.case.sides), 2, clients + 1, dtype=torch.float64, device=device)

    def measure(self, paths: Tensor, visit: Callable[[Scene], None] | None = None) -> dict[str, Tensor]:
        """Walks one block of training paths; returns each one's expected loss [netting set, path], by side."""
        scenes = self._engine.walk(paths, stream=stream(Purpose.TRAINING), seed=self._seed)
        before = next(scenes)
        future = {side: FutureLoss(before.mtm) for side in self._engine.case.sides}
        self._add(before, visit)
        for after in scenes:
            for side, period in self._engine.periods(before, after, future).items():
                future[side].add(period)
            self._add(after, visit)
            before = after
        for sums, loss in zip(self._losses, future.values()):
            by_client = self._engine.by_client(loss.total).double()
            values = torch.cat([by_client, by_client.sum(0, keepdim=True)])
            sums += torch.stack([values.sum(1), values.square().sum(1)])
        self._paths += len(paths)
        return {side: loss.total for side, loss in future.items()}

    def _add(self, scene: Scene, visit: Callable[[Scene], None] | None) -> None:
        step, discount = scene.state.step, scene.state.log_discount.exp()
        positive = scene.uncovered.clamp_min(0)
        sums = [
            scene.mtm.sum(1),
            (positive * discount).sum(1),
            (positive - scene.uncovered).mul_(discount).sum(1),
        ]
        self._profile[:, step] += self._engine.by_client(torch.stack(sums, 1).double()).T
        low, width = self._bounds[:, step, :, None]
        bins = self._engine.by_client(positive).sub_(low).div_(width.clamp_min(1e-20)).ceil_().clamp_(0, BINS + 1)
        cells = bins.nan_to_num_(0).int().add_(self._first_bin).flatten()
        self._histogram[step] += torch.bincount(cells, minlength=self._histogram.shape[1])
        if visit:
            visit(scene)

    def sums(self) -> ExposureSums:
        histogram = self._histogram.view(self._engine.steps + 1, -1, BINS + 2).cpu().numpy().view("uint32")
        profile, bounds, losses = (a.double().cpu().numpy() for a in (self._profile, self._bounds, self._losses))
        return ExposureSums(self._paths, profile, histogram, bounds, tuple(self._engine.case.sides), losses)
