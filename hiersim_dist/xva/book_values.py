"""The learned values of the whole book, which depend on who has defaulted."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from hiersim_dist.pricing.cube import fx_rates
from hiersim_dist.xva.engine import Scene

if TYPE_CHECKING:
    from hiersim_dist.learning.interface import Models
    from hiersim_dist.xva.process import XvaProcess

_LARGEST_LOSSES = 6


def _running_sum(values: Tensor) -> Tensor:
    """Down a few long rows, for which torch.cumsum is slow."""
    sums = values.clone()
    for row in range(1, len(sums)):
        sums[row] += sums[row - 1]
    return sums


class BookValues:
    """At one date, for rows on path[row] with alive[client, row]. Each is [row], and made when first asked for."""

    def __init__(self, process: XvaProcess, models: Models, scene: Scene, path: Tensor, alive: Tensor) -> None:
        self._process, self._engine, self._models = process, process.engine, models
        self._scene, self._path, self._alive = scene, path, alive
        self._settings, self._length = process.job.settings, process.job.case.grid.length

    def _on_rows(self, values: Tensor) -> Tensor:
        return values.index_select(1, self._path)

    @cached_property
    def _standing(self) -> Tensor:
        return self._alive.view(torch.uint8).float()  # torch converts bytes four times as fast as booleans

    @cached_property
    def _spread(self) -> Tensor:
        return self._on_rows(self._engine.simulator.intensity(self._scene.state)[-1:])[0]

    def _of_survivors(self, by_client: Tensor) -> Tensor:
        return self._on_rows(by_client).mul_(self._standing).sum(0)

    @cached_property
    def cva(self) -> Tensor:
        terms = self._process.client_values(self._models, self._scene)
        if terms is not None:
            return self._of_survivors(terms)
        return self._models["cva"](self._process.features.joint(self._scene, self._path, self._alive))[0]

    def _largest_losses(self, losses: Tensor, intensity: Tensor) -> tuple[Tensor, Tensor]:
        """[rank, row]: the survivors' largest losses, and the share of the tail each fills if values stand still."""
        largest, order = losses.topk(min(len(losses), 2 * _LARGEST_LOSSES), dim=0)
        standing = torch.gather(self._standing, 0, self._on_rows(order.float()).long())
        rank = _running_sum(standing).mul_(standing).clamp_max_(_LARGEST_LOSSES + 1).long()  # 0 takes the defaulted
        ranked, chance = (
            losses.new_zeros(_LARGEST_LOSSES + 2, len(self._path)).scatter_(0, rank, self._on_rows(values))[1:-1]
            for values in (largest, torch.gather(intensity, 0, order))
        )
        tail = (1 - self._settings.level) / self._settings.window
        before = _running_sum(chance).sub_(chance)
        return ranked, before.neg_().add_(tail).clamp_min_(0).clamp_max_(chance).div_(tail)

    @cached_property
    def features(self) -> Tensor:
        """[feature, row]. Funding follows the survivors' total value, and capital their largest losses."""
        engine, scene = self._engine, self._scene
        assert scene.ahead is not None
        intensity, fx = engine.simulator.intensity(scene.state), fx_rates(scene.state.gaussian)
        ahead = engine.after_collateral(scene.ahead)
        losses, value = engine.by_client(ahead.clamp_min(0) * engine.severity), engine.by_client(ahead)
        ranked, filled = self._largest_losses(losses, intensity)
        total, in_tail = self._of_survivors(value), ranked * filled
        summary = [
            total,
            total.clamp_min(0) * self._spread,
            self._spread,
            self.cva,
            self._of_survivors(intensity[: len(losses)] * losses),
            in_tail.sum(0),
            in_tail.addcmul_(in_tail, filled, value=-1).sum(0),
        ]
        clients = self._process.features.largest_clients
        standing = self._standing.index_select(0, clients)
        market = self._on_rows(torch.cat([fx[1:], fx * scene.state.rates]))
        return torch.cat([torch.stack(summary), ranked, self._on_rows(value[clients]).mul_(standing), standing, market])

    def _learned(self, target: str) -> Tensor:
        return self._models[target](self.features)[0]

    @cached_property
    def fva(self) -> Tensor:
        return self._learned("fva").clamp_min_(0)

    @cached_property
    def var(self) -> Tensor:
        return self._learned("var")

    @cached_property
    def ec(self) -> Tensor:
        """The `ec` model is the shortfall's excess over the VaR, so the EC is never below it."""
        return self.var + self._learned("ec").clamp_min_(0)

    @cached_property
    def kva(self) -> Tensor:
        return self._learned("kva").clamp_min_(0)

    def cost(self, metric: str) -> Tensor:
        """What `fva` or `kva` pays for the step that ends at this date."""
        if metric == "kva":
            return (self.ec - self.kva).clamp_min_(0).mul_(self._length * self._settings.hurdle)
        need = self._of_survivors(self._engine.by_client(self._scene.uncovered)) - self.cva - self.fva
        return need.clamp_min_(0).mul_(self._spread).mul_(self._length)

    def with_cost(self, metric: str) -> Tensor:
        return getattr(self, metric) + self.cost(metric)

    @property
    def reserves(self) -> Tensor:
        return self.cva + self.fva
