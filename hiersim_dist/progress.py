"""Progress on standard error: a bar on a terminal, and otherwise a plain line now and then."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from hiersim_dist.credentials import redacted

_SECONDS_BETWEEN_LINES = 10.0


@dataclass(frozen=True)
class Progress:
    shown: bool = True
    prefix: str = ""  # names one of several jobs that run side by side; those never draw bars

    @classmethod
    def of(cls, progress: "Progress | bool") -> "Progress":
        return progress if isinstance(progress, Progress) else cls(shown=progress)

    def say(self, text: str) -> None:
        if self.shown:
            print(redacted(f"{self.prefix}{text}"), file=sys.stderr, flush=True)

    @contextmanager
    def phase(self, name: str, total: int) -> Iterator[Callable[[], None]]:
        """Yields a function to call as each of the `total` parts ends."""
        if self.shown and sys.stderr.isatty() and not self.prefix:
            from rich import console, progress

            columns = (*progress.Progress.get_default_columns(), progress.TimeElapsedColumn())
            with progress.Progress(*columns, console=console.Console(stderr=True)) as bar:
                task = bar.add_task(f"{name:<11}", total=total)
                yield lambda: bar.advance(task)
            return
        start = last = time.monotonic()
        done = 0

        def advance() -> None:
            nonlocal done, last
            done, now = done + 1, time.monotonic()
            if done == total:
                self.say(f"{name}: {done}/{total} in {now - start:.1f} s")
            elif done == 1 or now - last > _SECONDS_BETWEEN_LINES:
                last = now
                self.say(f"{name}: {done}/{total}, about {(now - start) / done * (total - done):.0f} s left")

        yield advance


class Stopwatch:
    """Seconds by phase."""

    def __init__(self) -> None:
        self._start = time.perf_counter()
        self._phases: dict[str, float] = {}

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            self._phases[phase] = self._phases.get(phase, 0.0) + time.perf_counter() - start

    def seconds(self) -> dict[str, float]:
        return {k: round(v, 3) for k, v in (self._phases | {"total": time.perf_counter() - self._start}).items()}
