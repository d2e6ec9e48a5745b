"""The paper's Algorithm 2: one date after another, from the last, each starting from the weights of the next."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hiersim_dist.learning.learner import NotFiniteError
from hiersim_dist.learning.rows import Shard

if TYPE_CHECKING:
    from hiersim_dist.learning.interface import Models, Process


class Backward:
    def __init__(self, process: Process, shard: Shard) -> None:
        self.learners, self.sample = process.learners(), process.simulate(shard)
        self._batches = shard.batches
        self._later: Models = {}

    def learn(self, step: int, saved: Models | None = None) -> Models:
        """Call with descending steps. With a date's `saved` models it only brings the labels forward."""
        now: Models = {}
        for target, learner in self.learners.items():
            blocks = self.sample.blocks(target, step, now=now, later=self._later)
            if saved is not None:
                now[target] = saved[target]
                learner.restore(saved[target])
                continue
            try:
                # Today there is one state, so there is nothing to regress on.
                now[target] = learner.fit_blocks(blocks, batches=self._batches, constant=step == 0)
            except NotFiniteError as error:
                raise NotFiniteError(f"{target} at date {step}: {error}") from None
        self._later = now
        return now
