"""Inner Monte Carlo from given states: the training simulator and pricer, restarted."""

from __future__ import annotations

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
            start = self._engine.price(self._origin.snapshot.map(lambda values, state=state: values[:, state]))  # type: ignore[misc]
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

        `fva` and `kva` are one step of their recursions, and `loss` is the window's, before today's reserves.
        """
        engine, job, first = self._engine, self._process.job, self._request.step
        last, draws = job.models_needed(first)[-1], alive.shape[1]
        costs = [metric for metric in ("fva", "kva") if metric in job.targets]
        out = {
            name: torch.zeros(2, draws, len(self._states) * self._each, device=engine.device)
            for name in [*costs, "loss"]
        }
        key = stream(self._purpose, draws=True, restart=first)
        for block, index, start in self._blocks():
            path, standing = (
                torch.arange(len(block), device=engine.device).repeat(draws),
                [alive[..., block // self._each]] * 2,
            )
            for side, before, after in self._walk(index, start, last, ahead=True):
                chance = -(start.state.hazard - after.state.hazard)[None, : engine.clients].expm1()
                dates = launch.default_dates(
                    2 * index + side,
                    chance,
                    draws=draws,
                    stratified=False,
                    stream=key,
                    seed=self._request.seed,
                )
                was, standing[side] = standing[side], standing[side] & (dates.permute(2, 1, 0) > 0)
                values = BookValues(self._process, models(after.state.step), after, path, standing[side].flatten(1))
                discount = (after.state.log_discount - start.state.log_discount).exp()
                for metric in costs if before is start else []:
                    out[metric][side][:, block] = values.with_cost(metric).view(draws, -1) * discount
                lost = engine.by_client(after.uncovered.clamp_min(0) * engine.severity)[:, None] * (
                    was & ~standing[side]
                )
                paid = values.cost("fva") + (values.reserves if after.state.step == last else 0)
                out["loss"][side][:, block] += (lost.sum(0) + paid.view(draws, -1)) * discount
        shape = (len(self._states), self._request.groups, self._request.pairs)
        return {name: values.unflatten(2, shape).permute(3, 0, 4, 1, 2).flatten(1, 2) for name, values in out.items()}
