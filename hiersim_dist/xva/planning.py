"""Who makes a book's many plans: this process, or for a large book many cores that each take some of the times."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing.pool import ThreadPool
from typing import Any, Protocol, Self, TypeVar

from hiersim_dist.arrays import Floats
from hiersim_dist.cores import Cores, Handle
from hiersim_dist.pricing.netting import NettedBook, Plans
from hiersim_dist.pricing.valuer import Plan
from hiersim_dist.xva.planner import Planner

T = TypeVar("T")
Time = TypeVar("Time", int, float)  # a date's number, a step's, or the years to a margin call
_THREADED_ABOVE, _THREADS = 1_000_000, 8  # netted amounts; with fewer, planning is mostly Python
_MOST_TASKS = 32  # for one kind of plan. Each needs the whole book, and first makes the tables that its plans share.


class Planning(Protocol):
    """Its methods begin their work, and return a way to its result."""

    def of(self, change: Callable[[NettedBook], NettedBook]) -> Self:
        """Returns the same for a changed book."""

    def each(
        self, plan: Callable[[Planner, NettedBook, Time], Plans], times: Iterable[Time]
    ) -> Callable[[], dict[Time, Plans]]: ...

    def once(self, make: Callable[[Planner, NettedBook], T]) -> Callable[[], T]: ...


@dataclass(frozen=True)
class PlanningHere:
    planner: Planner
    book: NettedBook

    def of(self, change: Callable[[NettedBook], NettedBook]) -> Self:
        return replace(self, book=change(self.book))

    def each(
        self, plan: Callable[[Planner, NettedBook, Time], Plans], times: Iterable[Time]
    ) -> Callable[[], dict[Time, Plans]]:
        every = list(times)
        plans = self._in_threads(partial(plan, self.planner, self.book), every)
        return lambda: dict(zip(every, plans))

    def _in_threads(self, plan: Callable[[Any], Plans], times: Sequence[float]) -> list[Plans]:
        """The first time is planned alone, as it makes the tables that all share."""
        if len(times) < 3 or sum(valuer.entries for valuer in self.book.valuers) < _THREADED_ABOVE:
            return list(map(plan, times))
        with ThreadPool(min(os.cpu_count() or 1, _THREADS)) as pool:  # its threads do not hold up Ctrl-C
            return [plan(times[0]), *pool.map(plan, times[1:], 1)]

    def once(self, make: Callable[[Planner, NettedBook], T]) -> Callable[[], T]:
        return partial(make, self.planner, self.book)


@dataclass(frozen=True)
class StoredPlans(Plan):
    """Stands in the driver for one time's plans, which stay where they were made. It knows only their outline."""

    batch: int
    position: int  # in its batch
    total_width: int
    reads: set[tuple[str, int, int]]

    @classmethod
    def of(cls, plans: Plans, batch: int, position: int) -> Self:
        width = sum(plan.width for plan in plans)
        return cls(batch, position, width, set().union(*(plan.observed() for plan in plans)))

    def values(self, factors: Any, views: int) -> Any:
        raise RuntimeError("a case must fetch its stored plans before it is valued")

    def sizes(self) -> Floats:
        raise RuntimeError("a case must fetch its stored plans before they are sized")

    @property
    def width(self) -> int:
        return self.total_width

    def observed(self) -> set[tuple[str, int, int]]:
        return self.reads


@dataclass(frozen=True)
class BookOnCores:
    """A netted book that the cores hold. With a list of `batches`, the plans stay there too, and it gains them."""

    cores: Cores
    book: Handle
    batches: list[Handle] | None = None


@dataclass(frozen=True)
class PlanningOnCores:
    planner: Handle
    held: BookOnCores

    def of(self, change: Callable[[NettedBook], NettedBook]) -> Self:
        return replace(self, held=replace(self.held, book=self.held.cores.call(change, self.held.book)))

    def each(
        self, plan: Callable[[Planner, NettedBook, Time], Plans], times: Iterable[Time]
    ) -> Callable[[], dict[Time, Plans]]:
        """Early times have the most flows, so the times are dealt out in turn. No plan depends on its batch."""
        times, cores, batches = list(times), self.held.cores, self.held.batches
        count = min(cores.count, _MOST_TASKS, len(times))
        dealt = [times[first::count] for first in range(count)]
        answers = []
        for some in dealt:
            given = plan, self.planner, self.held.book, some
            if batches is None:
                answers.append(cores.call(_plan_batch, *given))
            else:
                batch, outlines = cores.call_for(2, _plan_and_outline, len(batches), *given)
                batches.append(batch)
                answers.append(outlines)

        def result() -> dict[Time, Plans]:
            found = cores.get("planning", answers)
            by_time = {time: plans for some, batch in zip(dealt, found) for time, plans in zip(some, batch)}
            return {time: by_time[time] for time in times}

        return result

    def once(self, make: Callable[[Planner, NettedBook], T]) -> Callable[[], T]:
        handle = self.held.cores.call(make, self.planner, self.held.book)
        return lambda: self.held.cores.get("planning", [handle])[0]


def _plan_batch(plan: Callable[..., Plans], planner: Planner, book: NettedBook, times: Sequence[Any]) -> list[Plans]:
    return [plan(planner, book, time) for time in times]


def _plan_and_outline(number: int, *given: Any) -> tuple[list[Plans], list[Plans]]:
    batch = _plan_batch(*given)
    return batch, [(StoredPlans.of(plans, number, position),) for position, plans in enumerate(batch)]
