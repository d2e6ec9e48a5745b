"""Independent pieces of work as Ray tasks, each on one core or one GPU."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self, cast

import ray

from hiersim_dist import heap, notices
from hiersim_dist.cluster import nodes, resources, runtime, task_process
from hiersim_dist.cluster.failures import WorkerLostError, explained
from hiersim_dist.cluster.place import worker_line
from hiersim_dist.cluster.reservation import Reservation, Waiting, await_nodes
from hiersim_dist.cluster.schedules import Call, Schedule, Turn
from hiersim_dist.cores import Stored
from hiersim_dist.errors import HiersimError
from hiersim_dist.progress import Progress
from hiersim_dist.settings import ClusterSettings

_run_task = ray.remote(num_cpus=1, max_retries=0, max_calls=0)(task_process.run_task)
_sum_task = ray.remote(num_cpus=1, max_retries=0, max_calls=0, num_returns=2)(task_process.sum_task)
_retire = ray.remote(num_cpus=1, max_retries=0, max_calls=1)(task_process.retire)
_warm_up = ray.remote(num_cpus=0, max_retries=0)(task_process.warm_up)
_RETIRING_SECONDS = 5.0
_ANSWER_SECONDS = 30.0  # to fetch a result; a call that was queued for a node which has died gives none
_RECOVERY_SECONDS = 5.0  # for Ray to find another copy of a stored part, or a free core that makes it again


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

    def start(self, task: Any, *arguments: Any) -> Any:
        self._owns_process = "num_gpus" in self._options
        return task.options(**self._options).remote(*arguments)

    def retire(self) -> list[Any]:
        """An idle process would keep its GPU memory from the next job."""
        return [_retire.options(**self._options).remote()] if self._owns_process else []


@dataclass(frozen=True)
class _Running:
    lane: _Lane
    turn: Turn
    total: Any  # the handle of its sum, if the lanes keep theirs


class Tasks:
    """Calls function(process, *arguments) with the job on a device, or function(device, ...) without a job.

    As a context: the cores and GPUs that it reserves are held until that ends.
    """

    def __init__(
        self, settings: ClusterSettings, progress: Progress, job: Callable[[], Job | Stored[Any]] | None = None
    ) -> None:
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
        job = self._make_job()
        parts = [part for part in job.handles if isinstance(part, ray.ObjectRef)] if isinstance(job, Stored) else []
        handle = ray.put(job)
        del job
        heap.release()
        return [handle, *parts]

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

    def map(self, name: str, calls: Sequence[Call]) -> Iterator[tuple[int, Any]]:
        """(index, result) of each call (function, *arguments), as it ends. A call whose process dies is repeated."""
        return self._run(name, Schedule(calls, adds=False))

    def gather(self, name: str, calls: Sequence[Call]) -> list[Any]:
        """The results, in the order of the calls."""
        results = dict(self.map(name, calls))
        return [results[index] for index in range(len(calls))]

    def total(self, name: str, calls: Sequence[Call]) -> Any:
        """Returns the sum of the calls' results. The lanes add them up, and only that sum comes to the driver.

        If a lane is lost, all the calls in its sum are run again.
        """
        ((_, total),) = self._run(name, Schedule(calls, adds=True))
        return total

    def _run(self, name: str, schedule: Schedule) -> Iterator[tuple[int, Any]]:
        plan, losses, ended = self.plan, Counter[int](), set[int]()
        running: dict[Any, _Running] = {}
        self._reserve(plan, len(schedule.calls))
        self._await_cluster(plan)
        waiting = Waiting(plan.bundle, 1, plan.wait, self._progress)

        def redo(lane: _Lane, turn: Turn, error: WorkerLostError) -> None:
            losses[turn.calls[0]] += 1
            if losses[turn.calls[0]] > self._settings.retries:
                self._drop(lane)
                raise HiersimError(f"all {self._settings.retries} retries are used: {error}") from None
            schedule.put_back(turn)
            busy = {task.lane for task in running.values()} | {lane}
            idle = [other for other in self._lanes if other not in busy and other.reservation.is_granted()]
            # Its node may have gone too, with other lanes and their sums, so those cores are reserved afresh.
            for lost in [lane, *(other for other in idle if other.reservation.has_lost_a_node())]:
                schedule.forget(lost)
                self._drop(lost)
                self._lanes.append(_Lane(plan))

        with self._progress.phase(name, len(schedule.calls)) as advance:
            try:
                while running or schedule.has_turns or schedule.kept:
                    if not running and not schedule.has_turns:
                        lane, last = schedule.kept.popitem()
                        try:
                            yield 0, _fetched(last.handle, name)
                        except WorkerLostError as error:
                            redo(cast(_Lane, lane), Turn(None, (last,)), error)
                        continue
                    for handle in self._next_ended(schedule, running, waiting):
                        task = running.pop(handle)
                        try:
                            answer = self._answer(handle, name)
                        except WorkerLostError as error:
                            redo(task.lane, task.turn, error)
                            continue
                        index = task.turn.index
                        if schedule.adds:
                            schedule.keep(task.lane, task.turn, task.total)
                        elif index is not None:
                            yield index, answer
                        if index is not None and index not in ended:
                            ended.add(index)
                            advance()
            finally:
                self._cancel(running)

    def _next_ended(self, schedule: Schedule, running: dict[Any, _Running], waiting: Waiting) -> list[Any]:
        """Gives each idle lane a turn. Returns the tasks that end, or whose nodes are lost, within a second."""
        granted = [lane for lane in self._lanes if lane.reservation.is_granted()]
        for lane in set(granted) - {task.lane for task in running.values()}:
            if turn := schedule.next_turn(lane):
                answer, total = self._start(lane, turn, schedule)
                running[answer] = _Running(lane, turn, total)
        if running:
            waiting.restart()
        if waiting.is_over():
            raise waiting.error()
        pending = [lane.reservation.ready for lane in self._lanes if lane not in granted]
        if not (done := ray.wait([*running, *pending], timeout=1.0)[0]):
            if not self._has_its_parts(_RECOVERY_SECONDS):
                self._remake_parts(schedule, running)
                waiting.restart()
            done = [handle for handle, task in running.items() if task.lane.reservation.has_lost_a_node()]
            self._reserve(self.plan, len(schedule.queue) + len(running))  # the cluster may have grown
        return [handle for handle in done if handle in running]

    def _start(self, lane: _Lane, turn: Turn, schedule: Schedule) -> tuple[Any, Any]:
        """Returns the handles of the task's answer and of its sum."""
        call = None if turn.index is None else schedule.calls[turn.index]
        if call and not schedule.adds:
            return lane.start(_run_task, call[0], self._job, self._settings.device, *call[1:]), None
        sums = [kept.handle for kept in turn.sums]
        answer, total = lane.start(_sum_task, call, self._job, self._settings.device, *sums)
        return answer, total

    def _has_its_parts(self, timeout: float) -> bool:
        parts = self._job[1:]
        return not parts or not ray.wait(parts, num_returns=len(parts), timeout=timeout, fetch_local=False)[1]

    def _remake_parts(self, schedule: Schedule, running: dict[Any, _Running]) -> None:
        """A node has gone with the only copy of a part. Ray can make it again, but only once the lanes free a core."""
        for task in running.values():
            schedule.put_back(task.turn)
        self._cancel(running)
        for lane in self._lanes.copy():
            schedule.forget(lane)
            self._drop(lane)
        waiting = Waiting({"CPU": 1}, 1, self._settings.wait, self._progress)
        while not self._has_its_parts(1.0):
            if nodes.live(self._settings):
                waiting.restart()
            if waiting.is_over():
                raise waiting.error()

    def _cancel(self, running: dict[Any, _Running]) -> None:
        while running:
            handle, task = running.popitem()
            ray.cancel(handle, force=True)
            self._drop(task.lane)

    def _answer(self, handle: Any, name: str) -> Any:
        answer: task_process.Answer | None = _fetched(handle, name)
        if answer is None:  # it only added sums
            return None
        if (process := (answer.place.node, answer.place.pid)) not in self._seen:
            self._seen[process] = answer.place.described(rank=len(self._seen), device=answer.device, threads=1)
            self._progress.say(f"{name} {worker_line(self._seen[process])}")
            if answer.warning:
                notices.warn(answer.warning)
        return answer.value

    def _drop(self, lane: _Lane) -> None:
        self._lanes.remove(lane)
        lane.reservation.release()


def _fetched(handle: Any, name: str) -> Any:
    try:
        return ray.get(handle, timeout=_ANSWER_SECONDS)
    except ray.exceptions.GetTimeoutError:
        raise WorkerLostError(f"the node of a {name} task was lost.") from None
    except ray.exceptions.RayError as error:
        raise explained(error, f"a {name} task") from None
