"""Inner Monte Carlo from fresh states: the training simulator and pricer, restarted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.learning.interface import ModelsAt
from hiersim_dist.simulation.simulator import Shocks, Source
from hiersim_dist.simulation.state import State
from hiersim_dist.simulation.streams import Purpose, stream
from hiersim_dist.validation.samples import Request, Samples
from hiersim_dist.validation.tails import mean_samples, with_clients
from hiersim_dist.xva.book_values import BookValues
from hiersim_dist.xva.scene import FutureLoss, Scene, Snapshot
from hiersim_dist.xva.workbench import Workbench

_TURNS, _JOINT_DRAWS, _STEPS_IN_FULL = 4, 2, 6
_SIGNS = (1.0, -1.0)  # of the two paths of a pair


class InnerPaths:
    """Antithetic pairs from each state, a block at a time."""

    def __init__(
        self, bench: Workbench, origin: Scene, states: Tensor, request: Request, *, block: int | None = None
    ) -> None:
        self._bench, self._engine, self._origin = bench, bench.engine, origin
        self._states, self._request = states, request
        self._block = block or bench.block  # pairs
        self._purpose, self._each = Purpose[request.method.upper()], request.groups * request.pairs

    def _blocks(self) -> Iterator[tuple[Tensor, Source]]:
        """(positions among the pairs, their random numbers)."""
        engine, request = self._engine, self._request
        key: dict[str, Any] = {
            "stream": stream(self._purpose, restart=request.step),
            "seed": request.seed,
            "sobol": engine.case.sobol,
        }
        for block in torch.arange(len(self._states) * self._each, device=engine.device).split(self._block):
            index = self._states[block // self._each] * self._each + block % self._each
            yield block, engine.simulator.inner_source(index, group=request.pairs, first_step=request.step, **key)

    def blocks(self) -> Iterator[tuple[Tensor, Source, Scene]]:
        """The same, with their first scene."""
        return ((block, source, self._start(block)) for block, source in self._blocks())

    def _start(self, block: Tensor) -> Scene:
        return self._engine.price(self._origin.snapshot.of_paths(block // self._each))

    def _shocks(self, source: Source) -> Iterator[Shocks]:
        return (self._engine.simulator.shocks(source, step) for step in range(self._request.step, self._engine.steps))

    def walk(self, source: Source, start: Scene) -> Iterator[tuple[int, Scene, Scene]]:
        """(which of the pair, before, after) for each step to the horizon."""
        scenes = [start, start]
        for shocks in self._shocks(source):
            for twin, sign in enumerate(_SIGNS):
                before, scenes[twin] = scenes[twin], self._engine.advance(scenes[twin].snapshot, shocks, sign)
                yield twin, before, scenes[twin]

    def _losses_within_steps(self, source: Source, start: State) -> dict[str, Tensor]:
        """The dates themselves need no values. Where values are dear, the two paths take turns at the later steps."""
        engine, sides, states = self._engine, self._bench.sides, [start] * 2
        assert engine.within_step is not None
        totals = {side: start.credit.new_zeros(len(engine.case.netting_sets), len(source.paths)) for side in sides}
        for number, shocks in enumerate(self._shocks(source)):
            turns = 2 if engine.has_events and number >= _STEPS_IN_FULL else 1
            for twin, sign in enumerate(_SIGNS):
                before, states[twin] = states[twin], engine.simulator.step(states[twin], shocks, sign)[0]
                if (number + twin) % turns:
                    continue
                carry = (start.hazard - before.hazard).add_(before.log_discount - start.log_discount).exp_()
                periods = engine.within_step.periods(Snapshot(before, ()), states[twin], shocks, sign, sides)
                for side, period in periods.items():
                    totals[side].addcmul_(engine.by_set(carry, side), period.expected, value=turns)
        return totals

    def _losses(self, block: Tensor, source: Source) -> dict[str, Tensor]:
        """By side, [netting set, pair]: the sum over both paths."""
        sides = self._bench.sides
        if self._engine.fused:
            return self._engine.fused.losses(source, self._origin.state, block // self._each, sides=sides, signs=_SIGNS)
        if self._engine.within_step and not self._engine.margining.has_minimum:
            return self._losses_within_steps(source, self._origin.snapshot.of_paths(block // self._each).state)
        start = self._start(block)
        future = {side: [FutureLoss(start.mtm), FutureLoss(start.mtm)] for side in sides}
        for twin, before, after in self.walk(source, start):
            for side, period in self._engine.periods(before, after, sides).items():
                future[side][twin].add(period)
        return {side: one.total + other.total for side, (one, other) in future.items()}

    @cached_property
    def default_losses(self) -> dict[str, Tensor]:
        """By side: [client, state, group], with the defaults integrated out."""
        engine, request = self._engine, self._request
        shape = (len(engine.case.netting_sets), len(self._states) * request.groups)
        sums = {side: torch.zeros(shape, device=engine.device) for side in self._bench.sides}
        for block, source in self._blocks():
            for side, losses in self._losses(block, source).items():
                sums[side].index_add_(1, block // request.pairs, losses)
        by_state = (len(self._states), -1)
        return {side: engine.by_client(s).unflatten(1, by_state) / (2 * request.pairs) for side, s in sums.items()}

    def joint(self, models: ModelsAt, alive: Tensor) -> dict[str, Tensor]:
        """Samples [group, sample, draw, state] from alive[client, draw, state], with the defaults drawn.

        Each running cost is summed to the horizon, and `loss` is the window's, before today's reserves.
        After the window each path pays only every few dates' costs, that many times over; a group's paths take turns.
        """
        engine, bench, first = self._engine, self._bench, self._request.step
        window_end = engine.case.grid.nearest_after(first, bench.settings.window) if bench.has_window else first
        draws, turns = alive.shape[1], math.gcd(self._request.pairs, _TURNS)
        size = (2, draws, len(self._states) * self._each)
        out = {name: torch.zeros(size, device=engine.device) for name in [*bench.costs, "loss"]}
        key, seed = stream(self._purpose, draws=True, restart=first), self._request.seed
        for block, source, start in self.blocks():
            index, at_start = source.paths, alive[..., block // self._each]
            standing = [at_start] * 2
            for twin, before, after in self.walk(source, start):
                step = after.state.step
                stride = 1 if step <= window_end else turns
                own = slice(step % stride, None, stride)
                scene = engine.price(after.snapshot.of_paths(own), ahead=True)
                chance = -(start.state.hazard[:, own] - scene.state.hazard)[None, : engine.clients].expm1()
                dates = launch.default_dates(
                    2 * index[own] + twin, chance, draws=draws, stratified=False, stream=key, seed=seed
                )
                was, standing[twin] = standing[twin], at_start[..., own] & (dates.permute(2, 1, 0) > 0)
                path = torch.arange(len(block[own]), device=engine.device).repeat(draws)
                book = bench.book(models(step), scene, path, standing[twin].flatten(1))
                discount = (scene.state.log_discount - start.state.log_discount[own]).exp()
                for metric in bench.costs:
                    out[metric][twin][:, block[own]] += stride * book[f"{metric}.cost"].view(draws, -1) * discount
                if step <= window_end:
                    period = engine.periods(before, after, ["cva"], sign=_SIGNS[twin])["cva"]
                    losses = engine.by_client(period.loss / period.discount)[:, None] * (was & ~standing[twin])
                    paid = book["fva.cost"] + (book["reserves"] if step == window_end else 0)
                    out["loss"][twin][:, block] += (losses.sum(0) + paid.view(draws, -1)) * discount
        shape = (len(self._states), self._request.groups, self._request.pairs)
        return {name: values.unflatten(2, shape).permute(3, 0, 4, 1, 2).flatten(1, 2) for name, values in out.items()}


@dataclass
class FreshStates:
    """What a metric is validated on. The metrics share its inner paths."""

    bench: Workbench
    models: ModelsAt
    request: Request
    inner: InnerPaths
    book: BookValues
    alive: Tensor  # [client, draw, state]

    def value(self, name: str) -> Tensor:
        """The learned one, [draw, state]."""
        return self.book[name].view(self.alive.shape[1:])

    def default_loss_samples(self, side: str) -> Samples:
        labels = torch.einsum("cpg,cdp->gdp", self.inner.default_losses[side], self.alive.float())
        samples, engine = mean_samples(self.value(side), labels[:, None]), self.bench.engine
        if side not in self.bench.sides_by_client:
            return samples
        names, alive = (
            [client.name for client in engine.case.market.clients],
            1 - engine.default_probability(self.book.scene.state),
        )
        return with_clients(samples, names, self.book.by_client(side), self.inner.default_losses[side], alive)

    def joint_value(self, name: str) -> Tensor:
        """On the few draws that `joint_labels` start from."""
        return self.value(name)[:_JOINT_DRAWS]

    @cached_property
    def joint_labels(self) -> dict[str, Tensor]:
        return self.inner.joint(self.models, self.alive[:, :_JOINT_DRAWS])
