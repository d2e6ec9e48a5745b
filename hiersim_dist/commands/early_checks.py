"""Validates dates that are already learned, on cores that the training leaves idle."""

import threading
from collections.abc import Callable
from typing import Any, Self

from hiersim_dist.cluster import runtime
from hiersim_dist.cluster.tasks import Tasks
from hiersim_dist.commands import checks
from hiersim_dist.learning.interface import Job
from hiersim_dist.progress import Progress
from hiersim_dist.settings import ClusterSettings
from hiersim_dist.store.runfolder import RunFolder
from hiersim_dist.validation.samples import Request


class EarlyChecks:
    """A date's validation reads only its own and later models, and those are learned first. Its inner paths
    may need no model at all, and are then walked before anything else.

    As a context, it ends its thread before Ray is shut down. With no `cores` it does nothing.
    """

    def __init__(self, settings: ClusterSettings, folder: RunFolder, *, cores: int) -> None:
        self.settings = settings.model_copy(update={"workers": cores, "threads": 1})
        self._folder, self._cores = folder, cores
        self.inner_labels: dict[Request, Any] = {}
        self._taken: set[Request] = set()
        self._closed, self._abandoned, self._lock = threading.Event(), threading.Event(), threading.Lock()
        self._result: Callable[[], dict[Request, Any]] = dict

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._closed.set()
        self._abandoned.set()
        try:
            self._result()
        except Exception:
            if kind is None:  # otherwise the error that ended the job is the one to show
                raise

    def begin(self, job: Job, asked: list[Request]) -> None:
        if self._cores:
            self._result = runtime.meanwhile(lambda: self._work(job, asked))

    def left_of(self, asked: list[Request]) -> list[Request]:
        """Takes no more dates, and gives the requests that are the caller's to run."""
        self._closed.set()
        with self._lock:
            return [request for request in asked if request not in self._taken]

    def answers(self) -> dict[Request, Any]:
        """Waits for the requests that were taken."""
        return self._result()

    def _take(self, requests: list[Request]) -> bool:
        """Once their date is learned, unless the training ends first."""
        while (done := self._folder.earliest_step()) is None or done > requests[0].step:
            if self._closed.wait(0.1):
                return False
        with self._lock:
            if not self._closed.is_set():
                self._taken.update(requests)
            return not self._closed.is_set()

    def _work(self, job: Job, asked: list[Request]) -> dict[Request, Any]:
        answers: dict[Request, Any] = {}
        with Tasks(self.settings, Progress(shown=False), lambda: job) as tasks:
            ahead = asked if job.validates_ahead else []
            for first in range(0, len(ahead), self._cores):  # a round at a time, so that little waits for it at the end
                with self._lock:
                    if self._closed.is_set():
                        break
                    batch = ahead[first : first + self._cores]
                    self.inner_labels |= zip(
                        batch, tasks.gather("validation", [(checks.inner_labels, r) for r in batch])
                    )
            for step in sorted({request.step for request in asked}, reverse=True):
                requests = [request for request in asked if request.step == step]
                if not self._take(requests):
                    break
                for index, answer in tasks.map(
                    "validation", checks.validation_calls(tasks, job, self._folder, requests, self.inner_labels)
                ):
                    answers[requests[index]] = answer
                    if self._abandoned.is_set():
                        return answers
        return answers
