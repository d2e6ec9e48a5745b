"""What the engine needs from a problem. It brings sharding, DDP, the backward loop, validation and recovery."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

if TYPE_CHECKING:  # the driver holds a Job and never loads torch
    import numpy as np
    import torch
    from torch import Tensor

    from hiersim_dist.learning.learner import Learner
    from hiersim_dist.learning.model import Model
    from hiersim_dist.learning.rows import Rows, Shard
    from hiersim_dist.validation.samples import Request, Samples


Models: TypeAlias = dict[str, "Model"]  # one date's, by target
ModelsAt: TypeAlias = Callable[[int], Models]
RUNTIME_BYTES = 500 << 20  # of a worker: Python, torch, numba and Ray


class Sample(Protocol):
    """One rank's paths and draws."""

    def rows(self, target: str, step: int, *, now: Models, later: Models) -> Rows:
        """Asked once for each target in order, from the last date down to 0.

        `now` has this date's earlier targets, and `later` the next date's.
        """

    def blocks(self, target: str, step: int, *, now: Models, later: Models) -> list[Rows]:
        """In place of `rows`: the same, not yet joined."""

    def statistics(self) -> Any:
        """Sums over this rank's paths that add up across ranks, or None."""


class Process(Protocol):
    """A job on one device."""

    device: torch.device

    @property
    def job(self) -> Job: ...

    def learners(self) -> dict[str, Learner]: ...

    def simulate(self, shard: Shard) -> Sample: ...

    def plain_learner(self) -> Learner:
        """For `plain_rows`."""

    def plain_rows(self, shard: Shard, steps: list[int]) -> Iterator[tuple[int, Rows]]:
        """These dates' rows, the last first: one for each iid draw, unmerged, a path's being consecutive."""

    def profile(self, models: ModelsAt, paths: Tensor) -> dict[str, Tensor]:
        """The learned values [date, row] along fresh paths, by metric."""

    def inner_labels(self, request: Request) -> Any:
        """The part of a validation that needs no model."""

    def validate(self, models: ModelsAt, request: Request, inner_labels: Any = None) -> dict[str, Samples]: ...


class Job(Protocol):
    """A small description that travels to every worker."""

    @property
    def steps(self) -> int: ...

    @property
    def paths(self) -> int: ...

    @property
    def batches(self) -> int: ...

    @property
    def times(self) -> np.ndarray: ...

    @property
    def profile_paths(self) -> int: ...

    @property
    def values_a_path(self) -> int:
        """Roughly, in one date's training rows."""

    def validation_size(self, method: str, step: int) -> tuple[int, int]:
        """The default numbers of outer states and of inner paths."""

    @property
    def validates_ahead(self) -> bool:
        """Whether `inner_labels` is most of a validation's work."""

    def models_needed(self, step: int) -> range:
        """The dates whose models the validation of this date reads."""

    @property
    def draws(self) -> int: ...

    def resized(self, *, paths: int, draws: int) -> Job: ...

    def on(self, device: torch.device) -> Process: ...

    def memory(self, workers: int) -> int:
        """An estimate of one worker's peak, in bytes."""
