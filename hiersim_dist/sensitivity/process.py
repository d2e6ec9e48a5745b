"""A risk job on one device. Each method is a task's work, and returns sums over its paths."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import torch
from torch import Tensor

from hiersim_dist.arrays import Floats, Ints
from hiersim_dist.model.credit import Credit
from hiersim_dist.pricing.cube import CubeSlice
from hiersim_dist.pricing.kept import Reuse, unmoved
from hiersim_dist.sensitivity.moves import Move
from hiersim_dist.sensitivity.probes import FEW, Probes
from hiersim_dist.sensitivity.reruns import OwnTrades, Rerun
from hiersim_dist.sensitivity.spec import RiskSpec, Slopes, Weighed
from hiersim_dist.sensitivity.steps import Mark, steps
from hiersim_dist.sensitivity.weighing import weighed
from hiersim_dist.simulation.scheme import with_credits
from hiersim_dist.simulation.simulator import Simulator, Source
from hiersim_dist.simulation.streams import SCRAMBLES, Purpose, scramble_sizes
from hiersim_dist.xva.case import build_case
from hiersim_dist.xva.defaults import Defaults
from hiersim_dist.xva.engine import Engine
from hiersim_dist.xva.exposure_sums import ExposureSums
from hiersim_dist.xva.scene import FutureLoss


def _by_scramble(losses: Sequence[Tensor], paths: Tensor) -> Floats:
    """[netting set, side, scramble], from each side's [netting set, path]."""
    member = torch.nn.functional.one_hot(paths % SCRAMBLES, SCRAMBLES).double()
    return torch.stack([own.double() @ member for own in losses], 1).cpu().numpy()


class RiskProcess:
    def __init__(self, job: RiskSpec, device: torch.device) -> None:
        self._job, self._device, self._base = job, device, job.base.on(device)
        self._last_sets: tuple[bytes, OwnTrades, dict[Hashable, object]] | None = None
        self._cubes: dict[Hashable, CubeSlice] = {}

    def exposure(self, paths: range) -> ExposureSums:
        return self._base.exposure(paths)

    def _sources(self, engine: Engine, paths: range) -> Iterator[Source]:
        for block in torch.arange(paths.start, paths.stop, device=self._device).split(engine.block):
            yield engine.source(block, Purpose.TRAINING, self._job.base.settings.seed)

    def rerun(self, rerun: Rerun, paths: range) -> list[Slopes]:
        job, found = self._job, []
        if self._last_sets is None or self._last_sets[0] != rerun.sets.tobytes():
            book = job.book.select(np.isin(job.book.netting_set, rerun.sets))
            self._last_sets = rerun.sets.tobytes(), OwnTrades(book, job.market, include_due=job.outline.include_due), {}
        (_, trades, plans), every = self._last_sets, frozenset(range(len(job.market.currencies)))
        scale = scramble_sizes(job.base.paths) / scramble_sizes(job.rerun_paths).clip(1)
        planned = partial(build_case, settings=job.base.settings, part_of=job.outline, losses_only=True)
        for trial in rerun.trials(trades):
            same = frozenset() if trial.market is job.market else unmoved(trial.market, job.market)
            if same and not plans:
                planned(job.market, trades.netted(job.market), reuse=Reuse(every, plans, keeps=True))
            case = planned(trial.market, trial.book, reuse=Reuse(same, plans))
            engine = Engine(case, self._device)
            sums = sum(_by_scramble([*engine.losses(own).values()], own.paths) for own in self._sources(engine, paths))
            found.append(Slopes(trial.quote, trial.parent, sums * scale * trial.weight[:, None, None]))
        return found

    def credits(self, numbers: range, paths: range) -> list[Slopes]:
        """Some of Moves.credits. The book is valued once, and only the intensities are simulated again."""
        engine, case = self._base.engine, self._job.base.case
        together = [self._job.credits[number] for number in numbers]
        points = [(own, k) for own in together for k in range(max(len(move.points) for move in own.values()))]
        moved = [self._with_credits(own, k) for own, k in points]
        sums = np.zeros((len(points), len(case.netting_sets), len(case.sides), SCRAMBLES))
        for source in self._sources(engine, paths):
            states = [simulator.start(len(source.paths)) for simulator, _ in moved]
            like = torch.empty(len(case.netting_sets), len(source.paths), device=self._device)
            futures = [{side: FutureLoss(like) for side in case.sides} for _ in moved]
            for step in steps(engine, source):
                for v, (simulator, defaults) in enumerate(moved):
                    credit, hazard = simulator.credits_after(states[v], step.shocks)
                    before, states[v] = states[v], replace(step.after, credit=credit, hazard=hazard)
                    for side, future in futures[v].items():
                        future.add(step.period(defaults, side, before, states[v]))
            sums += [_by_scramble([future.total for future in own.values()], source.paths) for own in futures]
        return [
            self._credit_slopes(own, sums[[each is own for each, _ in points]], side)
            for own in together
            for side in range(len(case.sides))
        ]

    def _with_credits(self, moves: dict[int, Move[Credit]], point: int) -> tuple[Simulator, Defaults]:
        case = self._job.base.case
        market, credits = case.market, list(case.market.credits)
        for row, move in moves.items():
            credits[row] = move.points[min(point, len(move.points) - 1)]
        market = replace(
            market, clients=tuple(credits[: len(market.clients)]), bank_default=market.bank_default and credits[-1]
        )
        case = replace(case, market=market, scheme=with_credits(case.scheme, credits))
        return Simulator(case.scheme, {}, self._device), Defaults(case, self._device)

    def _credit_slopes(self, moves: dict[int, Move[Credit]], sums: Floats, side: int) -> Slopes:
        """From sums[point, netting set, side, scramble], for the sets whose defaulter on this side has a move."""
        defaulter = list(self._job.base.case.sides.values())[side].credit
        sets = np.flatnonzero(np.isin(defaulter, list(moves)))
        own, found = [moves[row] for row in defaulter[sets].tolist()], np.zeros((len(sets), *sums.shape[2:]))
        for total, s, move in zip(found, sets, own):
            total[side] = move.weights @ (sums[: len(move.weights), s, side] - sums[0, s, side])
        return Slopes(np.array([move.quote for move in own], np.int64), sets, found)

    @cached_property
    def _probing(self) -> Engine:
        return Engine(self._job.probing_case, self._device)

    @cached_property
    def _probes(self) -> dict[int | None, list[tuple[Probes, Tensor, Ints, int]]]:
        """For the whole book and for each margin group: (probes, their parents, their rows in the sums, their list)."""
        job, found = self._job, dict[int | None, list[tuple[Probes, Tensor, Ints, int]]]()
        for group, margin in [(None, None), *enumerate(job.base.case.margins)]:
            found[group] = []
            for number, whole in enumerate([*job.shares, *job.slopes]):
                own = replace(whole, target=np.arange(len(whole.target)))
                if len((own := own.within(margin.sets) if margin else own).parent):
                    found[group].append((own, torch.tensor(own.parent, device=self._device), own.target, number))
        return found

    def weighed(self, paths: range) -> Weighed:
        """Every probe. The paths go as one block, so that a step's plans need not be kept."""
        job, engine = self._job, self._probing
        padded = torch.arange(paths.start, paths.stop + -len(paths) % SCRAMBLES, device=self._device)
        padded = padded.view(-1, SCRAMBLES).T.flatten()
        source, sides = engine.source(padded, Purpose.TRAINING, job.base.settings.seed), list(engine.case.sides)
        sums = [
            torch.zeros(len(own.parent), len(sides), groups, dtype=torch.float64, device=self._device)
            for every, groups in [(job.shares, 1), (job.slopes, SCRAMBLES)]
            for own in every
        ]
        futures = [
            FutureLoss(torch.empty(len(engine.case.netting_sets), len(padded), device=self._device)) for _ in sides
        ]
        for future in futures:
            future.reached.mul_(padded < paths.stop)
        for step in steps(engine, source):
            weights = step.uncovered.new_empty(len(sides), *step.uncovered.shape)
            for side, future, own in zip(sides, futures, weights):
                period = step.period(engine.defaults, side, step.before, step.after)
                torch.div(period.expected, step.uncovered, out=own).nan_to_num_(0.0).mul_(future.reached)
                future.add(period)
            for cover in step.covers():
                sets = engine.margining.agreements[cover.group].sets
                covered = weights[:, sets].mul_(-cover.share)
                if cover.mark:
                    self._weigh(cover.group, cover.mark, covered, sums)
                else:
                    weights[:, sets] += covered
            self._weigh(None, step.mark, weights, sums)
        found = [own.cpu().numpy() for own in sums]
        shares = np.zeros((len(job.book), len(sides)))
        for own, each in zip(job.shares, found):
            shares[own.target] += each[..., 0]
        slopes = [Slopes(own.target, own.parent, each) for own, each in zip(job.slopes, found[len(job.shares) :])]
        totals = torch.stack([future.total.sum(1, dtype=torch.float64) for future in futures], 1)
        return Weighed(totals.cpu().numpy(), shares, slopes)

    def _weigh(self, group: int | None, mark: Mark, weights: Tensor, sums: list[Tensor]) -> None:
        for probes, parent, rows, number in self._probes[group]:
            if (cube := self._cubes.get(key := (group, number, mark.name))) is None:
                cube = CubeSlice(mark.plan(probes.book), self._device)
                if sum(map(len, sums)) <= 2 * FEW:
                    self._cubes[key] = cube
            for plan in cube.plans:
                found = weighed(plan, mark.factors, weights, parent, groups=sums[number].shape[2])
                sums[number].index_add_(0, torch.tensor(rows, device=self._device), found)
