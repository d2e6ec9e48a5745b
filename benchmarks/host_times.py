"""What each step of a large book's `exposure` costs the host, in CPU seconds and bytes, one step at a time."""

import contextlib
import functools
import os
import pickle
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from hiersim_dist.cores import Cores


def through_the_store(value: Any) -> tuple[Any, int]:
    """Returns a copy as Ray's object store would make it, and its bytes."""
    buffers: list[pickle.PickleBuffer] = []
    head = pickle.dumps(value, 5, buffer_callback=buffers.append)
    copies = [bytes(buffer.raw()) for buffer in buffers]
    return pickle.loads(head, buffers=copies), len(head) + sum(map(len, copies))


@dataclass(frozen=True)
class Held:
    value: Any
    bytes: int


@dataclass(frozen=True)
class Task:
    seconds: float
    taken: int  # bytes of its arguments
    made: int  # bytes of its results


@dataclass
class TimedCores(Cores):
    """Does each task here, and notes its cost under its function's name."""

    count: int
    tasks: dict[str, list[Task]] = field(default_factory=lambda: defaultdict(list))
    shared: int = 0  # bytes that the driver sends to each node
    sent: int = 0  # to one task each
    received: int = 0

    @property
    def task_seconds(self) -> float:
        return sum(task.seconds for tasks in self.tasks.values() for task in tasks)

    def share(self, value: object) -> Held:
        held = Held(*through_the_store(value))
        self.shared += held.bytes
        return held

    def call(self, function: Callable[..., Any], *arguments: Any) -> Held:
        return self._timed(function.__name__, lambda *values: [function(*values)], arguments)[0]

    def call_for(self, results: int, function: Callable[..., Any], *arguments: Any) -> list[Held]:
        return self._timed(function.__name__, function, arguments)

    def get(self, phase: str, handles: Sequence[Held]) -> list[Any]:
        self.received += sum(handle.bytes for handle in handles)
        return [_afresh(handle.value) for handle in handles]

    def _timed(self, name: str, function: Callable[..., Any], arguments: Sequence[Any]) -> list[Held]:
        given = [each if isinstance(each, Held) else self._sent(each) for each in arguments]
        start = time.process_time()
        made = [Held(*through_the_store(result)) for result in function(*(_afresh(each.value) for each in given))]
        sizes = (sum(each.bytes for each in group) for group in (given, made))
        self.tasks[name].append(Task(time.process_time() - start, *sizes))
        return made

    def _sent(self, value: Any) -> Held:
        held = Held(*through_the_store(value))
        self.sent += held.bytes
        return held


def _afresh(value: Any) -> Any:
    """Returns new objects on the same arrays, as each task gets, with none of the tables that another has made."""
    buffers: list[pickle.PickleBuffer] = []
    return pickle.loads(pickle.dumps(value, 5, buffer_callback=buffers.append), buffers=buffers)


@contextlib.contextmanager
def timing(seconds: dict[str, float], name: str, cores: TimedCores | None = None) -> Iterator[None]:
    """Notes this process's CPU seconds inside it, less those of any tasks that the `cores` did."""

    def now() -> float:
        return time.process_time() - (cores.task_seconds if cores else 0.0)

    start = now()
    yield
    seconds[name] = now() - start


@functools.cache
def loading_seconds(code: str) -> float:
    """Returns the CPU seconds of a new process that runs this code: the second such, when every cache is warm."""
    command = [sys.executable, "-c", f"import time; {code}; print(time.process_time())"]
    runs = [subprocess.run(command, env=os.environ, stdout=subprocess.PIPE, check=True) for _ in range(2)]
    return float(runs[-1].stdout)
