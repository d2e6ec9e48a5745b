"""The valuer of caplets and swaptions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from hiersim_dist.arrays import Floats, Ints, members
from hiersim_dist.model.exercise import Decisions
from hiersim_dist.model.growth import Growths
from hiersim_dist.model.market import SAME_TIME, Market
from hiersim_dist.pricing.kept import digest
from hiersim_dist.pricing.linear import LinearFlows, Piece
from hiersim_dist.pricing.rate_options.caplets import CapletBook
from hiersim_dist.pricing.rate_options.induction import Stages, induce
from hiersim_dist.pricing.rate_options.ladder import Ladder
from hiersim_dist.pricing.rate_options.parts import NEARLY, Entered, Owners, RateOptionPlan
from hiersim_dist.pricing.rate_options.running import plan_running
from hiersim_dist.pricing.rate_options.tables import TablePlanner
from hiersim_dist.pricing.valuer import Outlook, Valuer
from hiersim_dist.products.terms import Caplets, Swaptions, is_outstanding

_NONE, _NO_TIMES = np.zeros(0, np.int64), np.zeros(0)
_NO_CAPLETS = CapletBook(_NONE, _NONE, Growths.known(_NO_TIMES), _NO_TIMES, _NO_TIMES, _NO_TIMES)
_NO_STAGES = Stages(_NONE, _NONE, _NO_TIMES, _NONE > 0, _NO_TIMES, _NONE, _NONE, _NO_TIMES, _NONE)


def _stages(terms: Swaptions, netting_set: Ints) -> Stages:
    """With each option's trade as its state, if it needs one."""
    option, position = terms.exercises.option, np.arange(len(terms.exercises.option))
    before, after = position - np.searchsorted(option, option), np.searchsorted(option, option, "right") - 1 - position
    last, is_physical = np.zeros(len(terms.trade)), terms.is_physical[option]
    for flows in terms.exercises.flows:
        np.maximum.at(last, option[flows.trade], flows.payment)
    state = np.where(is_physical | (before + after > 0), terms.trade[option], -1)
    owners = netting_set[option], terms.currency[option], terms.sign[option], is_physical
    return Stages(*owners, terms.exercises.time, before, after, last[option], state)


def _swaps(every: Sequence[Swaptions], market: Market) -> LinearFlows:
    """With a netting set for each stage."""
    firsts, pieces = np.cumsum([0, *(len(terms.exercises.time) for terms in every)]), list[Piece]()
    for first, terms in zip(firsts, every):
        pieces += [LinearFlows.piece(flows, market, first + flows.trade, firsts[-1]) for flows in terms.exercises.flows]
    return LinearFlows.of(pieces, market, firsts[-1])


@dataclass(frozen=True)
class RateOptions(Valuer):
    takes = (Caplets, Swaptions)

    sets: int
    caplets: CapletBook
    stages: Stages
    swaps: LinearFlows  # each stage's own flows, for the holder
    trades: Ints  # of each state
    names: tuple[str, ...] = ()  # their ids

    @staticmethod
    def today(terms: Caplets | Swaptions, market: Market, include_due: bool) -> Floats:
        if isinstance(terms, Caplets):
            return terms.value(market, include_due)
        stages, values = _stages(terms, terms.trade), np.zeros(len(terms.trade))
        firsts = induce(market, stages, _swaps([terms], market))[0].take(stages.before == 0)
        for e in np.unique(terms.currency).tolist():
            own, currency = terms.currency == e, market.currencies[e]
            values[own] = currency.spot * firsts.take(own).value(currency, 0.0, np.zeros((1, 1)))[:, 0]
        return terms.sign * values

    @staticmethod
    def piece(terms: Caplets | Swaptions, market: Market, netting_set: Ints, sets: int) -> object:
        return CapletBook.of(terms, netting_set) if isinstance(terms, Caplets) else (terms, _stages(terms, netting_set))

    @classmethod
    def of(cls, pieces: Sequence[CapletBook | tuple[Swaptions, Stages]], market: Market, sets: int) -> Self:
        caplets = CapletBook.joined([_NO_CAPLETS, *(piece for piece in pieces if isinstance(piece, CapletBook))])
        swaptions = [piece for piece in pieces if isinstance(piece, tuple)]
        stages = Stages.joined([_NO_STAGES, *(own for _, own in swaptions)])
        trades = np.unique(stages.state[stages.state >= 0])
        stages = replace(stages, state=np.where(stages.state >= 0, np.searchsorted(trades, stages.state), -1))
        return cls(sets, caplets, stages, _swaps([terms for terms, _ in swaptions], market), trades)

    def named(self, ids: Callable[[Ints], list[str]]) -> Self:
        return replace(self, names=tuple(ids(self.trades)))

    def subset(self, sets: Ints) -> Self:
        """The states keep their rows."""
        (rows, owners), (kept, holders) = (members(own.netting_set, sets) for own in (self.caplets, self.stages))
        caplets, stages = (
            replace(self.caplets.take(rows), netting_set=owners),
            replace(self.stages.take(kept), netting_set=holders),
        )
        return replace(self, sets=len(sets), caplets=caplets, stages=stages, swaps=self.swaps.subset(kept))

    def following(self, earlier: Sequence[Valuer]) -> Self:
        names, state = (
            max((own.names for own in earlier if isinstance(own, RateOptions)), key=len, default=()),
            self.stages.state,
        )
        return replace(
            self, stages=replace(self.stages, state=state + len(names) * (state >= 0)), names=names + self.names
        )

    @property
    def path_dependent_sets(self) -> Ints:
        return np.union1d(self.caplets.netting_set, self.stages.netting_set[self.stages.state >= 0])

    def payments(self, market: Market) -> tuple[Floats, Ints, Floats]:
        """An option is taken to pay a part of its notional, or of its swap."""
        (time, stage, size), stages, caplets = self.swaps.payments(market), self.stages, self.caplets
        spots, growth = np.array([currency.spot for currency in market.currencies]), caplets.growth
        of_caplets = (
            0.005 * np.abs(caplets.amount * growth.power) * (growth.end - growth.start) * spots[caplets.currency]
        )
        return (
            np.append(np.where(stages.is_physical[stage], time, stages.time[stage]), growth.payment),
            np.append(stages.netting_set[stage], caplets.netting_set),
            np.append(0.02 * size, of_caplets),
        )

    @cached_property
    def _content(self) -> bytes:
        return digest(self.sets, self.caplets, self.stages, *self.swaps.fixed, *self.swaps.floating)

    @cached_property
    def _made(self) -> list[tuple[Market, TablePlanner, Floats]]:
        return []

    def _solved(self, market: Market) -> tuple[TablePlanner, Floats]:
        """The tables' planner and the stages' rules, which are kept for the last market that was asked for."""
        if not self._made or self._made[0][0] is not market:
            (payoffs, rules), stages, ladders = (
                induce(market, self.stages, self.swaps),
                self.stages,
                dict[int, Callable[[], Ladder]](),
            )
            for e in np.union1d(self.caplets.currency, stages.currency).tolist():
                firsts, caplets = (stages.currency == e) & (stages.before == 0), self.caplets.currency == e
                ladders[e] = cache(
                    partial(Ladder, market, e, self.caplets.take(caplets), stages.take(firsts), payoffs.take(firsts))
                )
            self._made[:] = [
                (market, TablePlanner(market, self.sets, ladders, stages, payoffs, lambda: self._content), rules)
            ]
        return self._made[0][1:]

    def decisions(self, market: Market) -> Decisions | None:
        if not len(own := np.flatnonzero(self.stages.state >= 0)):
            return None
        stages = self.stages.take(own)
        return Decisions(self.names, stages.state, stages.currency, stages.time, self._solved(market)[1][own])

    def plan(self, market: Market, outlook: Outlook, views: list[float]) -> RateOptionPlan | None:
        return self._plan(market, outlook, views, outlook.now, outlook.now)

    def plan_step(self, market: Market, outlook: Outlook, *, start: float, since: float) -> RateOptionPlan | None:
        return self._plan(market, outlook, [outlook.now], start, since)

    def _plan(
        self, market: Market, outlook: Outlook, views: list[float], start: float, since: float
    ) -> RateOptionPlan | None:
        if not len(self.caplets.amount) + len(self.stages.time):
            return None
        running = partial(plan_running, self.caplets, market, self.sets, outlook, views, start=start, since=since)
        plan = RateOptionPlan(
            self._solved(market)[0].plan(outlook, views, start=start, since=since),
            outlook.kept(
                np.unique(self.caplets.currency).tolist(),
                lambda: ("running", self._content),
                [start, since, *views],
                running,
            ),
            self._entered(market, outlook, views, start, since),
        )
        return plan if plan.parts else None

    @cached_property
    def _paid_until(self) -> Floats:
        """By stage: the last of its own flows."""
        last = np.full(len(self.stages.time), -1.0)
        for ledger in (*self.swaps.fixed, *self.swaps.floating):
            entries = ledger.amounts.tocoo()
            np.maximum.at(last, entries.col, ledger.payment[entries.row])
        return last

    @cached_property
    def _regrouped(self) -> Callable[[tuple[int, ...], tuple[int, ...]], LinearFlows]:
        @cache
        def regrouped(stages: tuple[int, ...], rows: tuple[int, ...]) -> LinearFlows:
            shape = len(self.stages.time), max(rows) + 1
            return self.swaps.regrouped(sparse.csr_array((self.stages.sign[list(stages)], (stages, rows)), shape))

        return regrouped

    def _entered(
        self, market: Market, outlook: Outlook, views: list[float], start: float, since: float
    ) -> Entered | None:
        """The latest stage to have passed shares a row with all later ones: a path that holds one holds them all."""
        stages, now = self.stages, outlook.now
        has_passed, position = stages.time <= now + SAME_TIME, np.arange(len(stages.time))
        latest = np.maximum.accumulate(np.where(has_passed, position, -1))
        is_held = stages.is_physical & (latest >= position - stages.before)
        if not len(own := np.flatnonzero(is_held & is_outstanding(self._paid_until, since, outlook.include_due))):
            return None
        leads, row = np.unique(latest[own], return_inverse=True)
        swaps, rows = self._regrouped(tuple(own.tolist()), tuple(row.tolist())), stages.take(leads)
        plan = (
            swaps.plan_step(market, outlook, start=start, since=since)
            if since < now
            else swaps.plan(market, outlook, views)
        )
        owners = Owners.of(rows.netting_set, rows.currency, self.sets, len(market.currencies))
        return Entered(owners, plan, rows.state, rows.time[:, None] + NEARLY, float(start), float(now - start))
