"""Which call a lane runs next, and what must be done again when one is lost. Nothing here calls Ray."""

from collections import deque
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

Call = tuple[Any, ...]  # a function, and its arguments after the process
_MOST_ADDED = 4  # sums in one task


@dataclass(frozen=True)
class KeptSum:
    """The results of some calls, added up on the node that ran the last of them."""

    handle: Any
    calls: tuple[int, ...]


@dataclass(frozen=True)
class Turn:
    """One task: a call, whose result is added to any `sums`; or with no call only their addition."""

    index: int | None
    sums: tuple[KeptSum, ...] = ()

    @property
    def calls(self) -> tuple[int, ...]:
        """The calls that its result covers, with its own first."""
        earlier = tuple(index for kept in self.sums for index in kept.calls)
        return earlier if self.index is None else (self.index, *earlier)


class Schedule:
    """Each call is in exactly one place: in the queue, in a turn that is running, in a kept sum, or answered.

    So a turn that is lost puts back all its calls, and none is ever left out or counted twice.
    """

    def __init__(self, calls: Sequence[Call], *, adds: bool) -> None:
        self.calls = calls
        self.adds = adds  # whether the lanes keep the results and add them up, or each goes to the driver
        self.queue = deque(range(len(calls)))
        self.kept: dict[Hashable, KeptSum] = {}  # by idle lane

    @property
    def has_turns(self) -> bool:
        return bool(self.queue) or len(self.kept) > 1

    def next_turn(self, lane: Hashable) -> Turn | None:
        """Once the queue is empty, idle lanes add up each other's sums, many pairs at a time."""
        if self.queue:
            return Turn(self.queue.popleft(), (self.kept.pop(lane),) if lane in self.kept else ())
        if lane not in self.kept or len(self.kept) < 2:
            return None
        others = [other for other in self.kept if other != lane][: _MOST_ADDED - 1]
        return Turn(None, tuple(map(self.kept.pop, [lane, *others])))

    def keep(self, lane: Hashable, turn: Turn, handle: Any) -> None:
        self.kept[lane] = KeptSum(handle, turn.calls)

    def put_back(self, turn: Turn) -> None:
        self.queue.extendleft(reversed(turn.calls))

    def forget(self, lane: Hashable) -> None:
        """Puts back the calls of an idle lane's sum."""
        if lane in self.kept:
            self.put_back(Turn(None, (self.kept.pop(lane),)))
