"""Steps the market, prices the book and calls margin: everything that a label is made from."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import torch
from torch import Tensor

from hiersim_dist.blocks import free_bytes
from hiersim_dist.pricing.cube import CubeSlice
from hiersim_dist.simulation.exercise import Exercises
from hiersim_dist.simulation.simulator import Shocks, Simulator, Source, as_float32
from hiersim_dist.simulation.state import Factors, State
from hiersim_dist.simulation.streams import Purpose, stream
from hiersim_dist.xva.case import Case
from hiersim_dist.xva.collateral import Margining
from hiersim_dist.xva.defaults import Defaults
from hiersim_dist.xva.footprint import walk_footprint
from hiersim_dist.xva.fused import FusedWalk, can_fuse
from hiersim_dist.xva.scene import FutureLoss, Period, Scene, Snapshot
from hiersim_dist.xva.within_step import WithinStep

_CPU_BLOCK_VALUES = 1 << 21


class Engine:
    def __init__(self, case: Case, device: torch.device) -> None:
        self.case, self.device, self.steps = case, device, case.grid.steps
        exercises = Exercises(case.decisions, case.market, case.grid, device) if case.decisions else None
        self.simulator = Simulator(case.scheme, case.history, device, exercises)
        self.clients = len(case.market.clients)
        owners = [netting_set.client for netting_set in case.netting_sets]
        self._owner = None if owners == list(range(self.clients)) else torch.tensor(owners, device=device)
        self.severity = {name: as_float32(side.severity, device)[:, None] for name, side in case.sides.items()}
        self._cubes = {date: CubeSlice(plans, device) for date, plans in case.plans.items()}
        self.margining = Margining(case, device)
        self.defaults = Defaults(case, device)
        self.within_step = WithinStep(case, self.margining, self.defaults, device) if case.step_plans else None
        self.has_events = any(getattr(plans[0], "events", None) for plans in case.step_plans.values())
        self.least_block = 2048 if self.has_events else 256  # netting events takes as long for any number of paths
        # The paths that are worked on together.
        if device.type == "cuda":
            self.block = walk_footprint(case).block(free_bytes(device))
        else:
            self.block = max(self.least_block, _CPU_BLOCK_VALUES // case.width // 256 * 256)

    @cached_property
    def fused(self) -> FusedWalk | None:
        """A faster way to a walk's losses and exposures, where there is one."""
        return (
            FusedWalk(self.case, self.simulator, self.defaults)
            if self.device.type == "cpu" and can_fuse(self.case)
            else None
        )

    def by_set(self, values: Tensor, side: str = "cva") -> Tensor:
        """From [credit or client, ...]: the row of whoever defaults on each netting set."""
        if self.case.sides[side].sign < 0:
            return values[-1:].expand(len(self.case.netting_sets), *values.shape[1:])
        return values[: self.clients] if self._owner is None else values[self._owner]

    def by_client(self, values: Tensor) -> Tensor:
        """Sums [netting set, ...] over each client's sets."""
        if self._owner is None:
            return values
        return values.new_zeros(self.clients, *values.shape[1:]).index_add_(0, self._owner, values)

    def exposure(self, uncovered: Tensor, side: str = "cva") -> Tensor:
        """What this side's default would lose before any recovery."""
        return uncovered.clamp_min(0) if self.case.sides[side].sign > 0 else uncovered.clamp_max(0).neg_()

    def start(self, paths: int, *, ahead: bool = False) -> Scene:
        """Today, with the collateral that today's values call for."""
        state = self.simulator.start(paths)
        values = self._values(state, ahead)
        return self._scene(Snapshot(state, self.margining.today(values[0])), values)

    def price(self, snapshot: Snapshot, *, ahead: bool = False) -> Scene:
        return self._scene(snapshot, self._values(snapshot.state, ahead))

    def advance(self, snapshot: Snapshot, shocks: Shocks, sign: float = 1.0, *, ahead: bool = False) -> Scene:
        state, stops = self.simulator.step(snapshot.state, shocks, sign)
        values = self._values(state, ahead)
        calls = self.margining.after_step(snapshot.calls, state, stops, values[0])
        return self._scene(Snapshot(state, calls), values, shocks)

    def next_snapshot(self, snapshot: Snapshot, shocks: Shocks) -> Snapshot:
        """Only margin calls need any values."""
        if self.case.margins:
            return self.advance(snapshot, shocks).snapshot
        return Snapshot(self.simulator.step(snapshot.state, shocks)[0], ())

    def source(self, paths: Tensor, purpose: Purpose, seed: int) -> Source:
        """A validation's states are always independent, as its intervals assume."""
        sobol = self.case.sobol and purpose != Purpose.STATES
        return self.simulator.source(paths, stream=stream(purpose), seed=seed, sobol=sobol)

    def walk(self, source: Source, *, ahead: bool = False) -> Iterator[Scene]:
        """Every date's scene, from today."""
        scene = self.start(len(source.paths), ahead=ahead)
        yield scene
        for step in range(self.steps):
            shocks = self.simulator.shocks(source, step)
            scene = self.advance(scene.snapshot, shocks, ahead=ahead)
            yield scene

    def periods(
        self, before: Scene, after: Scene, sides: Iterable[str], *, shocks: Shocks | None = None, sign: float = 1.0
    ) -> dict[str, Period]:
        """By side. `shocks` are needed if `after` does not hold them."""
        if self.within_step is None:
            uncovered = before.uncovered, after.uncovered
            return {side: self.defaults.at_next_date(side, before.state, after.state, uncovered) for side in sides}
        shocks = shocks or after.shocks
        assert shocks is not None
        return self.within_step.periods(before.snapshot, after.state, shocks, sign, sides)

    def losses(self, source: Source) -> dict[str, Tensor]:
        """By side, [netting set, path]: each path's expected loss from today."""
        sides = list(self.case.sides)
        if self.fused:
            return self.fused.losses(source, self.simulator.start(1), torch.zeros_like(source.paths), sides=sides)
        before = next(scenes := self.walk(source))
        future = {side: FutureLoss(before.mtm) for side in sides}
        for scene in scenes:
            for side, period in self.periods(before, scene, sides).items():
                future[side].add(period)
            before = scene
        return {side: loss.total for side, loss in future.items()}

    def default_probability(self, state: State) -> Tensor:
        """[client, path]: of a default by this date, given the market path."""
        return state.hazard[: self.clients].neg().expm1_().neg_()

    def _values(self, state: State, ahead: bool) -> Tensor:
        return self._cubes[state.step].values(Factors.at(state), 1 + ahead)

    def _scene(self, snapshot: Snapshot, values: Tensor, shocks: Shocks | None = None) -> Scene:
        mtm, ahead = values[0], values[1] if len(values) > 1 else None
        return Scene(snapshot, mtm, self.margining.uncovered(mtm, snapshot.state.step, snapshot.calls), ahead, shocks)
