"""Steps the market, prices the book and calls margin: everything that a label is made from."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from hiersim_dist.kernels import launch
from hiersim_dist.pricing.cube import Pricer
from hiersim_dist.simulation.simulator import Simulator, State, as_float32
from hiersim_dist.xva.case import Case

_CPU_BLOCK_VALUES, _GPU_BLOCK_VALUES = 1 << 21, 1 << 27


@dataclass(frozen=True)
class Snapshot:
    """All that the future depends on."""

    state: State
    calls: tuple[tuple[Tensor, ...], ...]  # by margin group: the balances [set, path] for this date and the next

    def of_paths(self, paths: Tensor | slice) -> "Snapshot":
        def change(values: Tensor) -> Tensor:
            return values[:, paths].contiguous()

        return Snapshot(self.state.map(change), tuple(tuple(map(change, queue)) for queue in self.calls))


@dataclass(frozen=True)
class Scene:
    """A snapshot with its values, each [netting set, path] in the reference currency."""

    snapshot: Snapshot
    mtm: Tensor
    uncovered: Tensor  # the MtM less the collateral held
    ahead: Tensor | None  # the value of the flows that will still count at the next date

    @property
    def state(self) -> State:
        return self.snapshot.state


@dataclass(frozen=True)
class Period:
    """One step, given the market path. Amounts are [netting set, path], discounted to its start."""

    discount: Tensor  # [path]
    loss: Tensor  # if the client defaults in this step
    expected: Tensor  # the loss with that default integrated out
    carry: Tensor  # discount x the probability of surviving the step


class Engine:
    def __init__(self, case: Case, device: torch.device) -> None:
        self.case, self.device, self.steps = case, device, case.grid.steps
        self.simulator = Simulator(case.scheme, lags=case.lags, device=device)
        self.clients = len(case.market.clients)
        owners = [netting_set.client for netting_set in case.netting_sets]
        self._owner = None if owners == list(range(self.clients)) else torch.tensor(owners, device=device)
        self.severity = torch.tensor([[1 - case.market.clients[c].recovery] for c in owners], device=device).float()
        self._pricers = {step: Pricer(plan, device) for step, plan in case.plans.items()}
        self._margin_sets = [torch.tensor(group.sets, device=device) for group in case.margins]
        self._margin_terms = [as_float32(group.terms, device)[..., None] for group in case.margins]
        self._margin_pricers = [{i: Pricer(p, device) for i, p in (g.plans or {}).items()} for g in case.margins]
        values = _GPU_BLOCK_VALUES if device.type == "cuda" else _CPU_BLOCK_VALUES
        self.block = max(256, values // case.width // 256 * 256)  # paths that are worked on together

    def by_set(self, values: Tensor) -> Tensor:
        """From [client, ...], with or without the bank's row after them."""
        return values[: self.clients] if self._owner is None else values[self._owner]

    def by_client(self, values: Tensor) -> Tensor:
        """Sums [netting set, ...] over each client's sets."""
        if self._owner is None:
            return values
        return values.new_zeros(self.clients, *values.shape[1:]).index_add_(0, self._owner, values)

    def normals(self, paths: Tensor, *, step: int, stream: int, seed: int) -> Tensor:
        return launch.normals(paths, count=self.simulator.normals_a_step, step=step, stream=stream, seed=seed)

    def start(self, paths: int, *, ahead: bool = False) -> Scene:
        """Today, with the collateral that today's values call for."""
        state = self.simulator.start(paths)
        values = self._values(state, ahead)
        calls = tuple(
            (self._balance(g, values[0, sets]),) * (group.lead + 1)
            for g, (group, sets) in enumerate(zip(self.case.margins, self._margin_sets))
        )
        return self._scene(Snapshot(state, calls), values)

    def price(self, snapshot: Snapshot, *, ahead: bool = False) -> Scene:
        return self._scene(snapshot, self._values(snapshot.state, ahead))

    def advance(self, snapshot: Snapshot, normals: Tensor, sign: float = 1.0, *, ahead: bool = False) -> Scene:
        before = snapshot.state
        state, stops = self.simulator.step(before, normals, sign)
        values, calls = self._values(state, ahead), []
        for g, group in enumerate(self.case.margins):
            if group.plans is None:
                marked = values[0, self._margin_sets[g]]
            else:
                gaussian = stops[self.case.scheme.stops.index(group.offset)]
                marked = self._margin_pricers[g][before.step].values(gaussian, (state.rates, *state.lags))[0]
            calls.append((*snapshot.calls[g][1:], self._balance(g, marked)))
        return self._scene(Snapshot(state, tuple(calls)), values)

    def walk(self, paths: Tensor, *, stream: int, seed: int, ahead: bool = False) -> Iterator[Scene]:
        """Every date's scene, from today."""
        scene = self.start(len(paths), ahead=ahead)
        yield scene
        for step in range(self.steps):
            scene = self.advance(scene.snapshot, self.normals(paths, step=step, stream=stream, seed=seed), ahead=ahead)
            yield scene

    def period(self, before: Scene, after: Scene) -> Period:
        """Under either of the paper's two CVA formulas."""
        discount = (after.state.log_discount - before.state.log_discount).exp_()
        loss = after.uncovered.clamp_min(0).mul_(self.severity).mul_(discount)
        if self.case.labels == "defaults":
            change = self.by_set(before.state.hazard - after.state.hazard).expm1_()
            return Period(discount, loss, (loss * change).neg_(), torch.addcmul(discount, change, discount))
        hazard = self.by_set(self.simulator.intensity(before.state)) * self.case.grid.length
        expected = before.uncovered.clamp_min(0).mul_(self.severity).mul_(hazard)
        return Period(discount, loss, expected, hazard.neg_().exp_().mul_(discount))

    def after_collateral(self, values: Tensor) -> Tensor:
        """What would be left uncovered of values[netting set, path] once margin had been called on them."""
        uncovered = values.clone()
        for g, sets in enumerate(self._margin_sets):
            uncovered[sets] -= self._balance(g, values[sets])
        return uncovered

    def default_probability(self, state: State) -> Tensor:
        """[client, path]: of a default by this date, given the market path."""
        return state.hazard[: self.clients].neg().expm1_().neg_()

    def _values(self, state: State, ahead: bool) -> Tensor:
        return self._pricers[state.step].values(state.gaussian, state.lags, views=1 + ahead)

    def _balance(self, group: int, marked: Tensor) -> Tensor:
        threshold, own_threshold, independent = self._margin_terms[group]
        return marked - torch.clamp(marked, -own_threshold, threshold) + independent

    def _scene(self, snapshot: Snapshot, values: Tensor) -> Scene:
        mtm = values[0]
        uncovered = mtm.clone() if self._margin_sets else mtm
        for g, (group, sets) in enumerate(zip(self.case.margins, self._margin_sets)):
            # With no margin period the balance comes from this very MtM, so the two cancel exactly.
            instant = group.lead == 0 and group.offset == self.case.grid.length
            uncovered[sets] -= self._balance(g, mtm[sets]) if instant else snapshot.calls[g][0]
        return Scene(snapshot, mtm, uncovered, values[1] if len(values) > 1 else None)


class FutureLoss:
    """Sums a path's discounted expected losses as it walks forward, by netting set."""

    def __init__(self, like: Tensor) -> None:
        self.total, self._carry = torch.zeros_like(like), torch.ones_like(like)

    def add(self, period: Period) -> None:
        self.total.addcmul_(self._carry, period.expected)
        self._carry.mul_(period.carry)
