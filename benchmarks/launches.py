"""The operations that one date of the default run would launch on a GPU, counted on the stand-in."""

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks.measure import process_of
from hiersim_dist.learning.allocation import whole_shard
from hiersim_dist.learning.backward import Backward
from hiersim_dist.learning.interface import Job
from tests import stand_in_gpu


class _Counter(TorchDispatchMode):
    """Of torch's operations, those of the backward pass too, but not views or allocations."""

    count = 0

    def __torch_dispatch__(
        self, operation: object, types: object, args: tuple = (), kwargs: dict | None = None
    ) -> object:
        self.count += not (operation.is_view or "empty" in operation.name())
        return operation(*args, **kwargs or {})


@torch.no_grad()
def operations_a_date(job: Job) -> int:
    with stand_in_gpu.installed() as gpu:
        process = job.on(torch.device("cuda", 0))
        backward = Backward(process, whole_shard(process))
        for step in range(job.steps, job.steps - 4, -1):
            backward.learn(step)
        before = gpu.launches
        with _Counter() as counter:
            backward.learn(job.steps - 4)
        return counter.count + gpu.launches - before


def main() -> None:
    for name, settings in [("the default", {}), ("views=0, the release's learner", {"views": 0})]:
        print(f"{name}: {operations_a_date(process_of(paths=1024, **settings).job):,} operations a date")
