"""Where the parts of a large book are read, netted and planned.

Code in any package hands its work to `Cores`, and holds the results by their handles. These cores do each call at once,
in this process. Those of cluster/cores.py make it a Ray task, whose result stays in Ray's object store.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

T = TypeVar("T")
Handle: TypeAlias = Any  # stands for a value that may be on another node, or not be made yet


class Cores:
    """A function is given the value of each argument that is a handle. It must not change its arguments."""

    count = 1

    def share(self, value: object) -> Handle:
        """Returns a handle to a value that many calls need, so that it is sent to each node once."""
        return value

    def call(self, function: Callable[..., object], *arguments: Any) -> Handle:
        """Returns a handle to the function's result."""
        return function(*arguments)

    def call_for(self, results: int, function: Callable[..., Sequence[object]], *arguments: Any) -> list[Handle]:
        """Returns a handle to each of the function's two or more results, so that each can go its own way."""
        return list(function(*arguments))

    def get(self, phase: str, handles: Sequence[Handle]) -> list[Any]:
        """Waits for the values, and brings them to this process. Progress and errors name the `phase`."""
        return list(handles)

    def wait(self, phase: str, handles: Sequence[Handle]) -> None:
        """Waits for the values, and leaves them where they are."""


@dataclass(frozen=True)
class Stored(Generic[T]):
    """A large value that is put together only where it is needed, from parts that the cores made."""

    make: Callable[..., T]  # takes a list of values for each of the `groups`
    groups: tuple[list[Handle], ...]

    @property
    def handles(self) -> list[Handle]:
        return [handle for group in self.groups for handle in group]

    def made(self, fetch: Callable[[list[Handle]], list[Any]]) -> T:
        return self.make(*map(fetch, self.groups))
