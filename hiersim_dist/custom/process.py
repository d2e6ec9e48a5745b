"""A Problem on one device."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from hiersim_dist.errors import InputError
from hiersim_dist.learning.learner import Learner
from hiersim_dist.learning.losses import Pinball, tail_excess
from hiersim_dist.learning.problem import Random
from hiersim_dist.learning.rows import Rows, Shard
from hiersim_dist.learning.smooth import SmoothLearner
from hiersim_dist.simulation.streams import Purpose, stream
from hiersim_dist.validation.samples import Request, Samples
from hiersim_dist.validation.tails import mean_samples, tail_samples

if TYPE_CHECKING:
    from hiersim_dist.custom.spec import ProblemSpec
    from hiersim_dist.learning.interface import Models, ModelsAt

Pair = tuple[Tensor, Tensor]  # x[component, draw, path] and y[component, path]
_FRESH_DRAWS = 4


def _features(x: Tensor, y: Tensor) -> Tensor:
    """[feature, row], a path's draws being consecutive rows."""
    return torch.cat([x, y[:, None].expand(-1, x.shape[1], -1)]).transpose(1, 2).flatten(1)


def _shaped(values: Tensor, shape: tuple[int, ...], method: str) -> Tensor:
    try:
        return values.float().expand(shape)
    except (RuntimeError, AttributeError):
        found = list(values.shape) if isinstance(values, Tensor) else type(values).__name__
        raise InputError(f"the problem's {method}() returned {found}, not a tensor of shape {list(shape)}") from None


def values(models: Models, x: Tensor, y: Tensor) -> dict[str, Tensor]:
    """The learned values [draw, path]: `value`, and for a shortfall its `quantile` too."""
    found = {name: model(_features(x, y)).view(y.shape[1], -1).T for name, model in models.items()}
    if "quantile" in found:
        found["value"] = found["quantile"] + found["value"].clamp_min(0)
    return found


class ProblemProcess:
    def __init__(self, job: ProblemSpec, device: torch.device) -> None:
        self.job, self.device, self.problem = job, device, job.problem

    def _learner(self, loss: Pinball | None) -> Learner:
        training, seed = self.job.settings.training, self.job.settings.seed
        return SmoothLearner(
            seed=seed, loss=loss, width=training.width, epochs=training.epochs or 8, rate=training.rate
        )

    def learners(self) -> dict[str, Learner]:
        tail = {"quantile": self._learner(Pinball(self.problem.level))} if self.problem.statistic == "shortfall" else {}
        return tail | {"value": self._learner(None)}

    def plain_learner(self) -> Learner:
        return next(iter(self.learners().values()))

    def walk(
        self,
        paths: Tensor,
        *,
        draws: int,
        purpose: Purpose,
        seed: int,
        origin: tuple[int, Pair] | None = None,
    ) -> Iterator[Pair]:
        """The state at each date, from today or from the date and state of `origin`."""
        if origin is None:
            x, y = (torch.tensor(list(part), dtype=torch.float32, device=self.device) for part in self.problem.start())
            origin = 0, (x[:, None, None].repeat(1, draws, len(paths)), y[:, None].repeat(1, len(paths)))
        first, (x, y) = origin
        yield x, y
        for step in range(first, self.job.steps):
            outer, inner = (
                Random(
                    paths,
                    draws=count,
                    step=step,
                    stream=stream(purpose, draws=bool(count), restart=first),
                    seed=seed,
                )
                for count in (None, draws)
            )
            y_next = _shaped(self.problem.outer(step, y, outer), y.shape, "outer")
            x, y = _shaped(self.problem.inner(step, x, y, y_next, inner), x.shape, "inner"), y_next
            yield x, y

    def reward(self, step: int, before: Pair, after: Pair) -> Tensor:
        return _shaped(self.problem.reward(step, *before, *after), before[0].shape[1:], "reward")

    def simulate(self, shard: Shard) -> ProblemSample:
        return ProblemSample(self, shard)

    def plain_rows(self, shard: Shard, steps: list[int]) -> Iterator[tuple[int, Rows]]:
        sample = self.simulate(shard)
        return ((step, sample.every_draw(step)) for step in sorted(steps, reverse=True))

    def profile(self, models: ModelsAt, paths: Tensor) -> dict[str, Tensor]:
        walk = self.walk(paths, draws=_FRESH_DRAWS, purpose=Purpose.PROFILE, seed=self.job.settings.seed)
        dates = [values(models(step), *state) for step, state in enumerate(walk)]
        return {name: torch.stack([date[name].flatten() for date in dates]) for name in dates[0]}

    def inner_labels(self, request: Request) -> None:
        return None

    def validate(self, models: ModelsAt, request: Request, inner_labels: None = None) -> dict[str, Samples]:
        states, each = (
            torch.arange(request.states.start, request.states.stop, device=self.device),
            2 * request.groups * request.pairs,
        )
        walk = self.walk(states, draws=_FRESH_DRAWS, purpose=Purpose.STATES, seed=request.seed)
        x, y = next(itertools.islice(walk, request.step, None))
        inner = (states[:, None] * each + torch.arange(each, device=self.device)).flatten()
        origin = request.step, (x.repeat_interleave(each, 2), y.repeat_interleave(each, 1))
        walk = self.walk(inner, draws=_FRESH_DRAWS, purpose=Purpose.TWIN, seed=request.seed, origin=origin)
        labels = torch.zeros(_FRESH_DRAWS, len(inner), device=self.device)
        for step, (before, after) in enumerate(itertools.pairwise(walk), request.step):
            labels += self.reward(step, before, after)
        labels = labels.unflatten(1, (len(states), request.groups, -1)).permute(2, 3, 0, 1)
        learned = values(models(request.step), x, y)
        if "quantile" in learned:
            return {
                "value": tail_samples(
                    learned["quantile"], learned["value"], labels, level=self.problem.level, method="twin"
                )
            }
        return {"value": mean_samples(learned["value"], labels)}


class ProblemSample:
    def __init__(self, process: ProblemProcess, shard: Shard) -> None:
        self._process, self._shard, job = process, shard, process.job
        self._states = list(
            process.walk(shard.paths, draws=job.draws, purpose=Purpose.TRAINING, seed=job.settings.seed)
        )
        self._labels = torch.zeros(job.draws, len(shard.paths), device=process.device)

    def statistics(self) -> None:
        return None

    def every_draw(self, step: int) -> Rows:
        while len(self._states) > step + 1:
            after = self._states.pop()
            self._labels += self._process.reward(len(self._states) - 1, self._states[-1], after)
        labels = self._labels.T.reshape(1, -1).clone()
        batch = self._shard.batch.repeat_interleave(len(self._labels))
        return Rows(_features(*self._states[step]), labels, torch.ones_like(labels), batch)

    def blocks(self, target: str, step: int, *, now: Models, later: Models) -> list[Rows]:
        return [self.rows(target, step, now=now, later=later)]

    def rows(self, target: str, step: int, *, now: Models, later: Models) -> Rows:
        rows = self.every_draw(step)
        if target == "quantile":
            return rows
        labels = rows.labels
        if "quantile" in now:
            labels = tail_excess(labels, now["quantile"](rows.features), self._process.problem.level)
        return self._merged(rows, labels[0], self._states[step][0])

    @staticmethod
    def _merged(rows: Rows, labels: Tensor, x: Tensor) -> Rows:
        """One row for a path's draws with the same X. Sorting by a projection makes those neighbours."""
        draws, paths = x.shape[1:]
        direction = torch.rand(len(x), generator=torch.Generator().manual_seed(0)).to(x.device)
        order = torch.einsum("c,cdp->pd", direction, x).argsort(dim=1, stable=True)
        order = (order + draws * torch.arange(paths, device=x.device)[:, None]).flatten()
        own = rows.features[: len(x), order]
        opens = (own != own.roll(1, 1)).any(0)
        opens[::draws] = True
        row, first = opens.cumsum(0) - 1, order[opens]
        counts = torch.bincount(row).float()
        means = torch.zeros_like(counts).index_add_(0, row, labels[order]) / counts
        return Rows(rows.features[:, first], means[None], counts[None], rows.batch[first])
