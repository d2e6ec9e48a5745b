"""Writes the learned dates in the background, so that training never waits for a slow store."""

import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import takewhile
from typing import NamedTuple, Protocol, Self

from hiersim_dist.blocks import BlockTooLargeError
from hiersim_dist.cluster.failures import WorkerLostError

_WRITERS = 8  # enough for a date every 25 ms on a store that takes 200 ms
# After writing the progress, its thread rests so many times as long as that took. A slow store then gets few requests.
_REST = 4
_LONGEST_REST = 1.0  # seconds
MOST_WAITING_DATES = 32
MOST_WAITING_BYTES = 1 << 28


class Checkpoints(Protocol):
    """Where the dates are kept. Its methods are called from several threads."""

    def earliest_step(self) -> int | None: ...

    def model_bytes(self, step: int) -> bytes: ...

    def write_model(self, step: int, content: bytes) -> None: ...

    def write_progress(self, step: int) -> None: ...


class _Date(NamedTuple):
    step: int
    size: int  # of its model, in bytes
    written: Future[None]

    def is_written(self) -> bool:
        return self.written.done() and self.written.exception() is None


class CheckpointWriter:
    """Takes the dates from the last to the first, and writes several of their models at once.

    One further thread writes the progress. It names a date only once that model and all later ones are whole, and it
    skips the dates that were written while it was busy. Leaving the context waits for every date that was added.
    """

    def __init__(self, store: Checkpoints) -> None:
        self._store = store
        self._threads = ThreadPoolExecutor(_WRITERS + 1)
        self._changed = threading.Condition()  # guards the list below
        self._waiting: list[_Date] = []  # those that do not count yet, the latest first
        self._has_all_dates = False
        self._is_abandoned = False

    def __enter__(self) -> Self:
        self._counting = self._threads.submit(self._count_dates)
        self._counting.add_done_callback(self._wake)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """A failed write outranks an error that would be retried. Any other is the one to show."""
        try:
            self._has_all_dates = True
            self._wake()
            self._threads.shutdown()
        except KeyboardInterrupt:  # the folder's lock is about to be let go, so no further write may begin
            self._is_abandoned = True
            self._threads.shutdown(wait=False, cancel_futures=True)
            raise
        if kind is None or issubclass(kind, WorkerLostError | BlockTooLargeError):
            self._counting.result()

    def add(self, step: int, content: bytes) -> None:
        """Returns at once, unless the store is too far behind. Raises the error of an earlier write that failed."""
        written = self._threads.submit(self._store.write_model, step, content)
        with self._changed:
            self._waiting.append(_Date(step, len(content), written))
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._has_room() or self._counting.done())
        if self._counting.done():
            self._counting.result()

    def _has_room(self) -> bool:
        sizes = [date.size for date in self._waiting]
        return len(sizes) <= 1 or (len(sizes) <= MOST_WAITING_DATES and sum(sizes) <= MOST_WAITING_BYTES)

    def _is_urgent(self) -> bool:
        """Returns whether the training waits for the progress, or soon might."""
        return self._has_all_dates or 2 * len(self._waiting) > MOST_WAITING_DATES or not self._has_room()

    def _wake(self, *_: object) -> None:
        with self._changed:
            self._changed.notify_all()

    def _count_dates(self) -> None:
        """Writes the progress until every date counts. It ends at the first failure, so no earlier date ever does."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._has_all_dates)
                if not self._waiting:
                    return
                latest = self._waiting[0]
            latest.written.result()
            with self._changed:
                whole = list(takewhile(_Date.is_written, self._waiting))
            if self._is_abandoned:
                return
            began = time.monotonic()
            self._store.write_progress(whole[-1].step)
            rest = min(_REST * (time.monotonic() - began), _LONGEST_REST)
            with self._changed:
                del self._waiting[: len(whole)]
                self._changed.notify_all()
                self._changed.wait_for(self._is_urgent, rest)
