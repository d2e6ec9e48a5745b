"""One rank's share of the paths, and its regression data at one date."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor


@dataclass(frozen=True)
class Shard:
    """Path p is in batch p mod `batches`, whichever rank holds it. Paths are ordered by batch."""

    paths: Tensor  # global indices
    batches: int

    @classmethod
    def of(cls, *, paths: int, batches: int, rank: int, ranks: int, device: torch.device) -> "Shard":
        own = torch.arange(paths * rank // ranks, paths * (rank + 1) // ranks, device=device)
        batches = min(batches, paths)
        return cls(own[torch.argsort(own % batches, stable=True)], batches)

    @cached_property
    def batch(self) -> Tensor:
        return self.paths % self.batches

    def blocks(self, size: int) -> Iterator["Shard"]:
        return (Shard(paths, self.batches) for paths in self.paths.split(size))


@dataclass(frozen=True)
class Rows:
    """Ordered by batch, with the row last. A row that merges several draws has their count as its weight."""

    features: Tensor  # [feature, row]
    labels: Tensor  # [output, row]
    weights: Tensor  # [output, row]
    batch: Tensor  # [row]
    own: Tensor | None = None  # [own feature, output, row]: inputs that only one output sees

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> "Rows":
        if len(parts) == 1:
            return parts[0]
        given = [name for name, value in vars(parts[0]).items() if value is not None]
        return cls(**{name: torch.cat([getattr(part, name) for part in parts], -1) for name in given})

    def contiguous(self) -> "Rows":
        return Rows(**{name: value.contiguous() for name, value in vars(self).items() if value is not None})

    def spans(self, batches: int, merged: int) -> list[range]:
        """Returns the rows of each of `merged` runs of neighbouring batches. A rank may hold none of a run."""
        starts = [0, *itertools.accumulate(torch.bincount(self.batch, minlength=batches).tolist())]
        edges = [starts[run * batches // merged] for run in range(merged + 1)]
        return [range(start, stop) for start, stop in itertools.pairwise(edges)]

    def split(self, batches: int) -> list["Rows"]:
        """Views, one a batch; a rank may hold none of a batch."""
        sizes = torch.bincount(self.batch, minlength=batches).tolist()
        pieces = {name: value.split(sizes, -1) for name, value in vars(self).items() if value is not None}
        return [Rows(**{name: piece[b] for name, piece in pieces.items()}) for b in range(batches)]
