"""A task's paths in blocks, and their sums by scramble."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from hiersim_dist.arrays import Floats
from hiersim_dist.blocks import halving
from hiersim_dist.sensitivity.spec import Slopes, Weighed
from hiersim_dist.simulation.simulator import Source
from hiersim_dist.simulation.streams import SCRAMBLES, Purpose
from hiersim_dist.xva.engine import Engine


def in_fitting_parts(measure: Callable[[range], Weighed | list[Slopes]], paths: range) -> Weighed | list[Slopes]:
    """Returns measure(paths). If a GPU runs out of memory, it starts again on ever smaller parts, and adds them up."""

    def in_parts(size: int) -> Weighed | list[Slopes]:
        return functools.reduce(_added, (measure(paths[first : first + size]) for first in range(0, len(paths), size)))

    return halving(in_parts, len(paths))[0]


def _added(one: Any, other: Any) -> Any:
    if isinstance(one, Weighed):
        return Weighed(one.losses + other.losses, one.shares + other.shares, _added(one.slopes, other.slopes))
    # A task gives the same quotes and netting sets on any paths.
    return [replace(ours, sums=ours.sums + theirs.sums) for ours, theirs in zip(one, other, strict=True)]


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
