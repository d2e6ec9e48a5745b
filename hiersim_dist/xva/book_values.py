"""The learned values of the whole book, which depend on who has defaulted."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TypeAlias

import torch
from torch import Tensor

from hiersim_dist.learning.interface import Models
from hiersim_dist.settings import RunSettings
from hiersim_dist.xva.features import Features
from hiersim_dist.xva.scene import Scene

Rule: TypeAlias = Callable[["BookValues"], Tensor]
_LARGEST_LOSSES = 6


def _running_sum(values: Tensor) -> Tensor:
    """Down a few long rows, for which torch.cumsum is slow."""
    sums = values.clone()
    for row in range(1, len(sums)):
        sums[row] += sums[row - 1]
    return sums


class BookValues:
    """At one date, for rows on path[row] with alive[client, row]. Each is [row], and made when first asked for."""

    def __init__(
        self,
        rules: Mapping[str, Rule],
        features: Features,
        settings: RunSettings,
        models: Models,
        scene: Scene,
        path: Tensor,
        alive: Tensor,
    ) -> None:
        self.engine, self.settings, self.models, self.scene = features.engine, settings, models, scene
        self._rules, self._features, self._path, self._alive = rules, features, path, alive
        self._known: dict[str, Tensor] = {}

    def __getitem__(self, name: str) -> Tensor:
        """By the rule that a metric gives under this name."""
        if name not in self._known:
            self._known[name] = self._rules[name](self)
        return self._known[name]

    @property
    def last_step_length(self) -> float:
        return float(self.engine.case.grid.lengths[self.scene.state.step - 1])

    def on_rows(self, values: Tensor) -> Tensor:
        return values.index_select(1, self._path)

    @cached_property
    def _standing(self) -> Tensor:
        return self._alive.view(torch.uint8).float()  # torch converts bytes four times as fast as booleans

    @cached_property
    def spread(self) -> Tensor:
        intensity = self.engine.simulator.intensity(self.scene.state)
        return intensity[self.engine.case.market.spread_row].index_select(0, self._path)

    def of_survivors(self, by_client: Tensor) -> Tensor:
        return self.on_rows(by_client).mul_(self._standing).sum(0)

    def by_client(self, side: str) -> Tensor:
        """[client, path]: each client's term if it is alive."""
        return self.engine.by_client(self._features.terms(self.models[side], self.scene, side))

    @property
    def joint_features(self) -> Tensor:
        return self._features.joint(self.scene, self._path, self._alive)

    def _largest_losses(self, losses: Tensor, intensity: Tensor) -> tuple[Tensor, Tensor]:
        """[rank, row]: the survivors' largest losses, and the share of the tail each fills if values stand still."""
        largest, order = losses.topk(min(len(losses), 2 * _LARGEST_LOSSES), dim=0)
        standing = torch.gather(self._standing, 0, self.on_rows(order.float()).long())
        rank = _running_sum(standing).mul_(standing).clamp_max_(_LARGEST_LOSSES + 1).long()  # 0 takes the defaulted
        ranked, chance = (
            losses.new_zeros(_LARGEST_LOSSES + 2, len(self._path)).scatter_(0, rank, self.on_rows(values))[1:-1]
            for values in (largest, torch.gather(intensity, 0, order))
        )
        tail = (1 - self.settings.level) / self.settings.window
        before = _running_sum(chance).sub_(chance)
        return ranked, before.neg_().add_(tail).clamp_min_(0).clamp_max_(chance).div_(tail)

    @cached_property
    def features(self) -> Tensor:
        """[feature, row]. Funding follows the survivors' total value, and capital their largest losses."""
        engine, scene = self.engine, self.scene
        assert scene.ahead is not None
        intensity, fx = engine.simulator.intensity(scene.state), scene.state.fx
        ahead = engine.margining.uncovered(scene.ahead, scene.state.step)
        losses, value = engine.by_client(ahead.clamp_min(0) * engine.severity["cva"]), engine.by_client(ahead)
        ranked, filled = self._largest_losses(losses, intensity)
        total, in_tail = self.of_survivors(value), ranked * filled
        summary = [
            total,
            total.clamp_min(0) * self.spread,
            self.spread,
            self["cva"],
            self.of_survivors(intensity[: len(losses)] * losses),
            in_tail.sum(0),
            in_tail.addcmul_(in_tail, filled, value=-1).sum(0),
        ]
        clients = self._features.largest_clients
        standing = self._standing.index_select(0, clients)
        market = self.on_rows(torch.cat([fx[1:], fx * scene.state.rates]))
        return torch.cat([torch.stack(summary), ranked, self.on_rows(value[clients]).mul_(standing), standing, market])

    def learned(self, target: str) -> Tensor:
        return self.models[target](self.features)[0]
