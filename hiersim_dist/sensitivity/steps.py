"""A walk that shows how each step's loss comes from the book's values."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from hiersim_dist import heap
from hiersim_dist.pricing.netting import NettedBook, Plans
from hiersim_dist.simulation.simulator import Shocks, Source
from hiersim_dist.simulation.state import Factors, State
from hiersim_dist.xva.collateral import Agreement
from hiersim_dist.xva.defaults import Defaults
from hiersim_dist.xva.engine import Engine
from hiersim_dist.xva.planner import Planner
from hiersim_dist.xva.scene import FutureLoss, Period, Scene, Snapshot
from hiersim_dist.xva.within_step import Call

_LARGE = 1 << 21  # values; the heap seldom finds room again for so large an array


@dataclass(frozen=True)
class Mark:
    """A time at which the book is valued, and how to value another book then."""

    name: Hashable
    plan: Callable[[Planner, NettedBook], Plans]
    factors: Factors


@dataclass(frozen=True)
class Cover:
    """One margin group's collateral, as `share` [set, path] times its values at a mark."""

    group: int
    mark: Mark | None  # None if it is the default's own
    share: Tensor


@dataclass(frozen=True)
class Step:
    before: State
    after: State
    shocks: Shocks
    uncovered: Tensor  # what a default in it would find
    mark: Mark
    covers: Callable[[], list[Cover]]

    def period(self, defaults: Defaults, side: str, before: State, after: State) -> Period:
        """With the intensities of these states."""
        if self.mark.factors.fraction is None:
            return defaults.at_next_date(side, before, after, (self.uncovered, self.uncovered))
        return defaults.within_step(side, before, after, self.shocks, 1.0, self.uncovered)


def _share(agreement: Agreement, balance: Tensor, marked: Tensor) -> Tensor:
    """Of the values at a call, the part that the balance covers."""
    return ((balance - agreement.independent_amount) / marked).nan_to_num_(0.0).clamp_(0, 1)


def steps(engine: Engine, source: Source) -> Iterator[Step]:
    return (_within_steps if engine.within_step else _at_dates)(engine, source)


class LossWeights:
    """What a unit of each set's uncovered value adds to its loss, step by step."""

    def __init__(self, engine: Engine, is_real: Tensor) -> None:
        like = torch.empty(len(engine.case.netting_sets), len(is_real), device=engine.device)
        self._defaults, self.futures = engine.defaults, {side: FutureLoss(like) for side in engine.case.sides}
        for future in self.futures.values():
            future.reached.mul_(is_real)

    def of(self, step: Step) -> Tensor:
        """[side, netting set, path]. It must be given every step in turn."""
        if step.uncovered.numel() > _LARGE and step.before.step % 2:
            heap.release()
        weights = step.uncovered.new_empty(len(self.futures), *step.uncovered.shape)
        for (side, future), own in zip(self.futures.items(), weights):
            period = step.period(self._defaults, side, step.before, step.after)
            torch.div(period.expected, step.uncovered, out=own).nan_to_num_(0.0).mul_(future.reached)
            future.add(period)
        return weights


def _within_steps(engine: Engine, source: Source) -> Iterator[Step]:
    def covers(calls: list[Call], step: int) -> list[Cover]:
        found = []
        for g, call in enumerate(calls):
            plan = partial(Planner.step, step=step, earlier=call.agreement.group.period)
            share = _share(call.agreement, call.balance, call.marked) * (call.discounts[1] / call.discounts[0])
            found.append(Cover(g, Mark(("before", step), plan, call.factors) if call.factors else None, share))
        return found

    assert engine.within_step is not None
    snapshot, is_stuck = engine.start(len(source.paths)).snapshot, engine.margining.has_minimum
    for step in range(engine.steps):
        shocks = engine.simulator.shocks(source, step)
        after = (
            engine.next_snapshot(snapshot, shocks)
            if is_stuck
            else Snapshot(engine.simulator.step(snapshot.state, shocks)[0], ())
        )
        uncovered, factors, calls = engine.within_step.valued(snapshot, after.state, shocks, 1.0)
        mark = Mark(("step", step), partial(Planner.step, step=step), factors)
        yield Step(snapshot.state, after.state, shocks, uncovered, mark, partial(covers, calls, step))
        snapshot = after


Tests = list[tuple[Mark, Tensor]]  # a margin group's queue: each call's mark, and its values there


def _at_dates(engine: Engine, source: Source) -> Iterator[Step]:
    agreements = engine.margining.agreements

    def mark_of(scene: Scene) -> Mark:
        return Mark(("date", scene.state.step), partial(Planner.date, date=scene.state.step), Factors.at(scene.state))

    def covers(scene: Scene, queues: list[Tests]) -> list[Cover]:
        found = []
        for g, (agreement, queue) in enumerate(zip(agreements, queues)):
            own = scene.mtm[agreement.sets]
            mark, marked = queue[0] if agreement.group.period else (None, own)
            found.append(Cover(g, mark, _share(agreement, own - scene.uncovered[agreement.sets], marked)))
        return found

    def after_step(agreement: Agreement, queue: Tests, scene: Scene, stops: Tensor) -> Tests:
        step, queue = scene.state.step - 1, list(queue)
        for call, cube in agreement.calls.get(step, ()):
            if cube is None:
                queue.append((mark_of(scene), scene.mtm[agreement.sets]))
            else:
                factors = engine.margining.factors(call, scene.state, stops)
                queue.append(
                    (Mark(("call", call.time), partial(Planner.call, time=call.time), factors), cube.values(factors)[0])
                )
        return queue[agreement.group.held[step + 1] - agreement.group.held[step] :]

    before = next(scenes := engine.walk(source))
    queues = [
        [(mark_of(before), before.mtm[own.sets])] * len(held) for own, held in zip(agreements, before.snapshot.calls)
    ]
    for after in scenes:
        assert after.shocks is not None
        stops = engine.simulator.step(before.state, after.shocks)[1] if agreements else torch.empty(0)
        later = [after_step(own, queue, after, stops) for own, queue in zip(agreements, queues)]
        valued, held = (before, queues) if engine.case.labels == "intensity" else (after, later)
        yield Step(
            before.state, after.state, after.shocks, valued.uncovered, mark_of(valued), partial(covers, valued, held)
        )
        before, queues = after, later
