"""Drives the workers through the dates, and rebuilds them when one is lost."""

import contextlib
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import ray

from hiersim_dist import notices
from hiersim_dist.blocks import BlockTooLargeError
from hiersim_dist.cluster import nodes, resources
from hiersim_dist.cluster.checkpoints import Checkpoints, CheckpointWriter
from hiersim_dist.cluster.failures import WorkerLostError
from hiersim_dist.cluster.group import Group, worker_group
from hiersim_dist.cluster.place import worker_line
from hiersim_dist.cluster.reservation import ShortageError
from hiersim_dist.errors import HiersimError
from hiersim_dist.learning.interface import Job
from hiersim_dist.progress import Progress, Stopwatch
from hiersim_dist.settings import ClusterSettings


@runtime_checkable
class BlockedJob(Protocol):
    """A job that works in blocks of paths, whose memory on a GPU depends on their size."""

    def on_gpus(self, *, free: int, halvings: int) -> Job: ...


@dataclass(frozen=True)
class Trained:
    statistics: Any  # the samples' own, added over the ranks
    workers: list[dict[str, Any]]
    peak_memory: int  # of the workers together, in bytes
    restarts: int


def train(
    outline: Job,
    planned: Callable[[], Job],
    settings: ClusterSettings,
    store: Checkpoints,
    *,
    progress: Progress,
    clock: Stopwatch,
    on_training: Callable[[], None],
) -> Trained:
    """Shards are simulated again after a loss; dates that have a checkpoint are never trained again.

    The same holds after a GPU has run out of memory in a block, whose size is then halved.
    The workers are sized by the `outline`, and start while the job is being `planned`.
    """
    restarts, halvings, has_begun = 0, 0, False
    while True:
        try:
            with contextlib.ExitStack() as stack:
                with clock("startup"):
                    group = _workers(stack, outline, settings, progress)
                    job = planned()
                if group.gpu_memory:
                    if isinstance(job, BlockedJob):
                        job = job.on_gpus(free=group.gpu_memory, halvings=halvings)
                    resources.check_memory(job, len(group.description), group.gpu_memory)
                statistics = _simulate(group, job, progress, clock)
                if not has_begun:
                    has_begun = True
                    on_training()
                _learn(group, job, store, progress, clock)
                return Trained(statistics, group.description, sum(group.call("leave")), restarts)
        except BlockTooLargeError as error:  # it is not raised for the smallest blocks, so this ends
            halvings += 1
            what = str(error).splitlines()[0].rstrip(".")
            progress.say(f"{what}; starting the workers again with blocks of half the size")
        except WorkerLostError as error:
            restarts += 1
            if restarts > settings.retries:
                raise HiersimError(f"all {settings.retries} retries are used: {error}") from None
            what = str(error).splitlines()[0].rstrip(".")
            progress.say(f"{what}; starting the workers again (retry {restarts} of {settings.retries})")


def _workers(stack: contextlib.ExitStack, outline: Job, settings: ClusterSettings, progress: Progress) -> Group:
    plan = resources.layout(settings, paths=outline.paths)
    resources.check_host_memory(outline, settings, plan)
    try:
        return stack.enter_context(worker_group(plan, progress))
    except ShortageError:
        if settings.workers != "all" or not 0 < (there := plan.slots(nodes.live(settings))) < plan.workers:
            raise
    notices.warn(f"after {plan.wait:g} s the cluster has room for {there} of {plan.workers} workers; using those")
    return _workers(stack, outline, settings.model_copy(update={"workers": there}), progress)


def _simulate(group: Group, job: Job, progress: Progress, clock: Stopwatch) -> Any:
    for worker in group.description:
        progress.say(worker_line(worker))
    with clock("simulation"), progress.phase("simulation", 1) as advance:
        parts = group.results(group.start("simulate", ray.put(job)))
        statistics = functools.reduce(lambda a, b: None if a is None else a + b, parts)
        advance()
    return statistics


def _learn(group: Group, job: Job, store: Checkpoints, progress: Progress, clock: Stopwatch) -> None:
    done = store.earliest_step()
    if done == 0:
        return
    with clock("training"), progress.phase("training", job.steps + 1) as advance, CheckpointWriter(store) as writer:

        def start(step: int) -> list[Any]:
            return group.start("learn", step, store.model_bytes(step) if done is not None and step >= done else None)

        queued = start(job.steps)
        for step in range(job.steps, -1, -1):
            learning = queued
            queued = start(step - 1) if step else []  # the workers go on to it without waiting for the driver
            if (content := next(group.results(learning))) is not None:
                writer.add(step, content)
            advance()
