"""Independent pieces of work as Ray tasks, each on one core or one GPU."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol, Self

import ray

from hiersim_dist import heap, notices
from hiersim_dist.cluster import nodes, resources, runtime, task_process
from hiersim_dist.cluster.failures import WorkerLostError, explained
from hiersim_dist.cluster.place import worker_line
from hiersim_dist.cluster.reservation import Reservation, Waiting, await_nodes
from hiersim_dist.errors import HiersimError
from hiersim_dist.progress import Progress
from hiersim_dist.settings import ClusterSettings

_run_task = ray.remote(num_cpus=1, max_retries=0, max_calls=0)(task_process.run_task)
_retire = ray.remote(num_cpus=1, max_retries=0, max_calls=1)(task_process.retire)
_warm_up = ray.remote(num_cpus=0, max_retries=0)(task_process.warm_up)
_RETIRING_SECONDS = 5.0
_ANSWER_SECONDS = 30.0  # to fetch a result; a call that was queued for a node which has died gives none


class Job(Protocol):
    def on(self, device: Any, /) -> object:
        """The process that tasks are called with."""


class _Lane:
    """One reserved core, with a GPU if the job uses them, which runs one task at a time.

    Ray hands a task to any idle process that has the same runtime environment. CUDA binds a process to its first
    GPU, so a GPU lane has an environment, and thus a process, of its own.
    """

    def __init__(self, plan: resources.Layout) -> None:
        self.reservation, self._owns_process = Reservation(plan.bundle), False
        self._options: dict[str, Any] = {"scheduling_strategy": self.reservation.at(0)}
        if plan.gpu:
            self._options |= {"num_gpus": 1, "runtime_env": {"env_vars": {"HIERSIM_LANE": self.reservation.name}}}

    def start(self, *arguments: Any) -> Any:
        self._owns_process = "num_gpus" in self._options
        return _run_task.options(**self._options).remote(*arguments)

    def retire(self) -> list[Any]:
        """An idle process would keep its GPU memory from the next job."""
        return [_retire.options(**self._options).remote()] if self._owns_process else []


class Tasks:
    """Calls function(process, *arguments) with the job on a device, or function(device, ...) without a job.

    As a context: the cores and GPUs that it reserves are held until that ends.
    """

    def __init__(self, settings: ClusterSettings, progress: Progress, job: Callable[[], Job] | None = None) -> None:
        self._settings, self._progress, self._make_job = settings, progress, job
        self._lanes: list[_Lane] = []
        self._seen: dict[tuple[str, int], dict[str, Any]] = {}
        self._awaited = False
        self._warming: list[Any] = []

    def __enter__(self) -> Self:
        await_nodes(self._settings, self._progress)
        return self

    def __exit__(self, *_: object) -> None:
        retiring = [call for lane in self._lanes for call in lane.retire()]
        if retiring:
            ray.wait(retiring, num_returns=len(retiring), timeout=_RETIRING_SECONDS)
        while self._lanes:
            self._lanes.pop().reservation.release()

    @cached_property
    def _job(self) -> list[Any]:
        """In a list, so that Ray passes the reference and a process fetches it only once."""
        if self._make_job is None:
            return []
        job = [ray.put(self._make_job())]
        heap.release()
        return job

    @property
    def plan(self) -> resources.Layout:
        """A lane for each core that the job's workers would have, or for each GPU."""
        plan = resources.layout(self._settings, paths=2**32)
        lanes = replace(plan, workers=plan.workers * (1 if plan.gpu else plan.threads), threads=1)
        if self._settings.workers == "auto":
            return replace(lanes, workers=max(lanes.slots(nodes.live(self._settings)), 1))
        return lanes

    @property
    def workers(self) -> list[dict[str, Any]]:
        """The processes that have answered."""
        return list(self._seen.values())

    def share(self, value: Any) -> Any:
        """An argument that is sent to each node once."""
        return ray.put(value)

    def warm_up(self, *, but: int = 0) -> None:
        """Loads the tasks' processes, `but` so many, while other work goes on.

        Only an embedded Ray keeps them while they idle.
        """
        if runtime.is_embedded() and not (plan := self.plan).gpu:
            self._warming = [_warm_up.remote(self._settings.device) for _ in range(plan.workers - but)]

    def _reserve(self, plan: resources.Layout, count: int) -> None:
        self._lanes += [_Lane(plan) for _ in range(min(plan.workers, count) - len(self._lanes))]

    def _await_cluster(self, plan: resources.Layout) -> None:
        """Gives an autoscaler time to supply what was asked for. Fewer lanes can do the work, but none cannot."""
        wanted = len(self._lanes)
        waiting = Waiting(plan.bundle, wanted, plan.wait, self._progress)
        while not self._awaited and (there := plan.slots(nodes.live(self._settings))) < wanted:
            if waiting.is_over():
                if not there:
                    raise waiting.error()
                notices.warn(f"{waiting.shortage()}; going on with what it has")
                break
            time.sleep(0.2)
        self._awaited = True

    def map(self, name: str, calls: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        """(index, result) of each call (function, *arguments), as it ends. A call whose process dies is repeated."""
        plan, queue, losses = self.plan, deque(range(len(calls))), Counter[int]()
        running: dict[Any, tuple[int, _Lane]] = {}
        self._reserve(plan, len(calls))
        self._await_cluster(plan)
        waiting = Waiting(plan.bundle, 1, plan.wait, self._progress)
        with self._progress.phase(name, len(calls)) as advance:
            try:
                while queue or running:
                    granted = [lane for lane in self._lanes if lane.reservation.is_granted()]
                    for lane in set(granted) - {lane for _, lane in running.values()}:
                        if queue:
                            function, *rest = calls[index := queue.popleft()]
                            running[lane.start(function, self._job, self._settings.device, *rest)] = index, lane
                    if running:
                        waiting.restart()
                    if waiting.is_over():
                        raise waiting.error()
                    pending = [lane.reservation.ready for lane in self._lanes if lane not in granted]
                    if not (done := ray.wait([*running, *pending], timeout=1.0)[0]):
                        done = [call for call, (_, lane) in running.items() if lane.reservation.has_lost_a_node()]
                        self._reserve(self.plan, len(queue) + len(running))  # the cluster may have grown
                    for call in set(done) & set(running):
                        index, lane = running.pop(call)
                        try:
                            answer = self._answer(call, name)
                        except WorkerLostError as error:
                            losses[index] += 1
                            self._replace(lane, plan, error, losses[index])
                            queue.appendleft(index)
                        else:
                            yield index, answer
                            advance()
            finally:
                for unfinished, (_, lane) in running.items():
                    ray.cancel(unfinished, force=True)
                    self._drop(lane)

    def _answer(self, call: Any, name: str) -> Any:
        try:
            answer: task_process.Answer = ray.get(call, timeout=_ANSWER_SECONDS)
        except ray.exceptions.GetTimeoutError:
            raise WorkerLostError(f"the node of a {name} task was lost.") from None
        except ray.exceptions.RayError as error:
            raise explained(error, f"a {name} task") from None
        if (process := (answer.place.node, answer.place.pid)) not in self._seen:
            self._seen[process] = answer.place.described(rank=len(self._seen), device=answer.device, threads=1)
            self._progress.say(f"{name} {worker_line(self._seen[process])}")
            if answer.warning:
                notices.warn(answer.warning)
        return answer.value

    def _drop(self, lane: _Lane) -> None:
        self._lanes.remove(lane)
        lane.reservation.release()

    def _replace(self, lane: _Lane, plan: resources.Layout, error: WorkerLostError, losses: int) -> None:
        """Its node may have gone too, so the core is reserved afresh."""
        self._drop(lane)
        if losses > self._settings.retries:
            raise HiersimError(f"all {self._settings.retries} retries are used: {error}") from None
        self._lanes.append(_Lane(plan))

    def gather(self, name: str, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
        """The results, in the order of the calls."""
        results = dict(self.map(name, calls))
        return [results[index] for index in range(len(calls))]
