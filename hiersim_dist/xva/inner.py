"""Inner Monte Carlo from given states: the training simulator and pricer, restarted."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.simulation.streams import Purpose, stream
from hiersim_dist.validation.samples import Request
from hiersim_dist.xva.book_values import BookValues
from hiersim_dist.xva.engine import FutureLoss, Scene

if TYPE_CHECKING:
    from hiersim_dist.learning.interface import ModelsAt
    from hiersim_dist.xva.process import XvaProcess

_TURNS = 4


class InnerPaths:
    """Antithetic pairs from each state, a block at a time."""

    def __init__(self, process: XvaProcess, origin: Scene, states: Tensor, request: Request) -> None:
        self._process, self._engine, self._origin = process, process.engine, origin
        self._states, self._request = states, request
        self._purpose, self._each = Purpose[request.method.upper()], request.groups * request.pairs

    def _blocks(self) -> Iterator[tuple[Tensor, Tensor, Scene]]:
        """(positions among the pairs, their global indices, their first scene)."""
        pairs = torch.arange(len(self._states) * self._each, device=self._engine.device)
        for block in pairs.split(self._process.block):
            state = block // self._each
            start = self._engine.price(self._origin.snapshot.of_paths(state))
            yield block, self._states[state] * self._each + block % self._each, start

    def _walk(self, index: Tensor, start: Scene, last: int, ahead: bool) -> Iterator[tuple[int, Scene, Scene]]:
        """(side of the pair, before, after) for each step up to `last`."""
        scenes, key = [start, start], stream(self._purpose, restart=self._request.step)
        for step in range(self._request.step, last):
            normals = self._engine.normals(index, step=step, stream=key, seed=self._request.seed)
            for side, sign in enumerate((1.0, -1.0)):
                before, scenes[side] = (
                    scenes[side],
                    self._engine.advance(scenes[side].snapshot, normals, sign, ahead=ahead),
                )
                yield side, before, scenes[side]

    def cva(self) -> Tensor:
        """[client, state, group], with the defaults integrated out."""
        engine, request = self._engine, self._request
        sums = torch.zeros(len(engine.case.netting_sets), len(self._states) * request.groups, device=engine.device)
        for block, index, start in self._blocks():
            future = [FutureLoss(start.mtm), FutureLoss(start.mtm)]
            for side, before, after in self._walk(index, start, engine.steps, ahead=False):
                future[side].add(engine.period(before, after))
            sums.index_add_(1, block // request.pairs, future[0].total + future[1].total)
        return engine.by_client(sums).unflatten(1, (len(self._states), -1)) / (2 * request.pairs)

    def capital(self, models: ModelsAt, alive: Tensor) -> dict[str, Tensor]:
        """Samples [group, sample, draw, state] from alive[client, draw, state], with the defaults drawn.

        `fva` and `kva` are their costs summed to the horizon, and `loss` is the window's, before today's reserves.
        After the window each path pays only every few dates' costs, that many times over; a group's paths take turns.
        """
        engine, job, first = self._engine, self._process.job, self._request.step
        window_end = min(first + job.window_steps, engine.steps) if "ec" in job.targets else first
        draws, costs = alive.shape[1], [metric for metric in ("fva", "kva") if metric in job.targets]
        size, turns = (2, draws, len(self._states) * self._each), math.gcd(self._request.pairs, _TURNS)
        out = {name: torch.zeros(size, device=engine.device) for name in [*costs, "loss"]}
        key, seed = stream(self._purpose, draws=True, restart=first), self._request.seed
        for block, index, start in self._blocks():
            at_start = alive[..., block // self._each]
            standing = [at_start] * 2
            for side, _, after in self._walk(index, start, engine.steps, ahead=False):
                step = after.state.step
                stride = 1 if step <= window_end else turns
                own = slice(step % stride, None, stride)
                scene = engine.price(after.snapshot.of_paths(own), ahead=True)
                chance = -(start.state.hazard[:, own] - scene.state.hazard)[None, : engine.clients].expm1()
                dates = launch.default_dates(
                    2 * index[own] + side, chance, draws=draws, stratified=False, stream=key, seed=seed
                )
                was, standing[side] = standing[side], at_start[..., own] & (dates.permute(2, 1, 0) > 0)
                path = torch.arange(len(block[own]), device=engine.device).repeat(draws)
                values = BookValues(self._process, models(step), scene, path, standing[side].flatten(1))
                discount = (scene.state.log_discount - start.state.log_discount[own]).exp()
                paid = {metric: values.cost(metric).view(draws, -1) for metric in costs}
                for metric in costs:
                    out[metric][side][:, block[own]] += stride * paid[metric] * discount
                if step <= window_end:
                    losses = engine.by_client(after.uncovered.clamp_min(0) * engine.severity)[:, None]
                    reserves = values.reserves.view(draws, -1) if step == window_end else 0
                    out["loss"][side][:, block] += (
                        (losses * (was & ~standing[side])).sum(0) + paid["fva"] + reserves
                    ) * discount
        shape = (len(self._states), self._request.groups, self._request.pairs)
        return {name: values.unflatten(2, shape).permute(3, 0, 4, 1, 2).flatten(1, 2) for name, values in out.items()}
