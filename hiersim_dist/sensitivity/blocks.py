"""A task's paths in blocks, and their sums by scramble."""

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from hiersim_dist.arrays import Floats
from hiersim_dist.simulation.simulator import Source
from hiersim_dist.simulation.streams import SCRAMBLES, Purpose
from hiersim_dist.xva.engine import Engine


def sources(engine: Engine, paths: range, seed: int) -> Iterator[Source]:
    for block in torch.arange(paths.start, paths.stop, device=engine.device).split(engine.block):
        yield engine.source(block, Purpose.TRAINING, seed)


def grouped(paths: range, device: torch.device) -> tuple[Tensor, Tensor]:
    """Their indices, with each scramble's in a run; and which are real, as more may be needed to even the runs."""
    padded = torch.arange(paths.start, paths.stop + -len(paths) % SCRAMBLES, device=device)
    padded = padded.view(-1, SCRAMBLES).T.flatten()
    return padded, padded < paths.stop


def by_scramble(losses: Sequence[Tensor], paths: Tensor) -> Floats:
    """[netting set, side, scramble], from each side's [netting set, path]."""
    member = torch.nn.functional.one_hot(paths % SCRAMBLES, SCRAMBLES).double()
    return torch.stack([own.double() @ member for own in losses], 1).cpu().numpy()
