"""Ray imports this as a worker starts. Its stand-in GPU has no memory for one date's labels on more than 64 paths."""

import torch

import tests.stand_in_worker  # noqa: F401
from hiersim_dist.xva.trajectory import Trajectory

DATE, MOST_PATHS = 2, 64
_step = Trajectory.step


def _step_short_of_memory(trajectory, step):
    if step == DATE and len(trajectory.shard.paths) > MOST_PATHS:
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")
    return _step(trajectory, step)


Trajectory.step = _step_short_of_memory
