"""Counts what some work asks of a GPU, on the emulated one.

Our kernels' instructions are counted as they run. torch's own kernels do not run there, so theirs are estimated:
one for each multiply-add of a matrix product, and ten for each element of any other operation.
"""

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from tests import emulated_gpu

GPU = torch.device("cuda", 0)
_INSTRUCTIONS_AN_ELEMENT = 10
_PRODUCTS = {"mm", "bmm", "addmm", "addmm_", "baddbmm", "baddbmm_"}
_GATHERS = {"index", "index_select", "gather"}  # these read no more than they write
_READS = {"item", "tolist", "__bool__", "__int__", "__float__", "__index__"}


@dataclass
class Work:
    operations: int = 0  # torch's, those of autograd too, but not views or allocations
    launches: int = 0  # of our kernels
    copies: int = 0  # between the host and the device
    instructions: float = 0.0
    bytes: float = 0.0  # read and written in the device's memory
    copied_bytes: int = 0

    @property
    def calls(self) -> int:
        """Returns how often the host has to speak to the device."""
        return self.operations + self.launches + self.copies


class _Operations(TorchDispatchMode):
    def __init__(self, work: Work) -> None:
        super().__init__()
        self._work, self.is_copying = work, False

    def __torch_dispatch__(self, operation: Any, _: object, args: tuple = (), kwargs: dict | None = None) -> object:
        result, name = operation(*args, **kwargs or {}), operation.overloadpacket.__name__
        if self.is_copying or operation.is_view or "empty" in name or name == "_unsafe_view":
            return result
        given, made = ([leaf for leaf in tree_leaves(each) if isinstance(leaf, Tensor)] for each in (args, result))
        touched = made * 2 if name in _GATHERS else made if name.startswith("new_") else given + made
        elements = max((tensor.numel() for tensor in touched), default=0)
        if name in _PRODUCTS:
            self._work.instructions += made[0].numel() * given[-1].shape[-2]
        else:
            passes = math.log2(elements + 1) if name == "sort" else 1
            self._work.instructions += _INSTRUCTIONS_AN_ELEMENT * elements * passes
        self._work.bytes += sum(tensor.numel() * tensor.itemsize for tensor in touched)
        self._work.operations += 1
        return result


class _Copies(TorchFunctionMode):
    """It sees each call before the stand-in does, while the call still names its devices."""

    def __init__(self, work: Work, operations: _Operations) -> None:
        super().__init__()
        self._work, self._operations = work, operations

    def __torch_function__(self, func: Any, _: object, args: tuple = (), kwargs: dict | None = None) -> object:
        name, kwargs = getattr(func, "__name__", ""), kwargs or {}
        if not _crosses(name, args, kwargs):
            return func(*args, **kwargs)
        self._operations.is_copying = True
        try:
            result = func(*args, **kwargs)
        finally:
            self._operations.is_copying = False
        moved = result if isinstance(result, Tensor) else args[0]
        self._work.copies += 1
        self._work.copied_bytes += moved.numel() * moved.itemsize
        return result


def _crosses(name: str, args: tuple, kwargs: dict) -> bool:
    """Returns whether a call copies between the host and the device."""
    if name in _READS or name == "cpu":
        return args[0].is_cuda
    if name == "new_tensor":
        return args[0].is_cuda
    if name == "copy_":
        return args[0].is_cuda != args[1].is_cuda
    if name not in ("to", "tensor", "as_tensor"):
        return False
    was_there = isinstance(args[0], Tensor) and args[0].is_cuda
    places = [each for each in (*args[1:], kwargs.get("device")) if isinstance(each, str | torch.device)]
    return bool(places) and (torch.device(places[0]).type == "cuda") != was_there


@contextlib.contextmanager
def counted(gpu: emulated_gpu.EmulatedGpu) -> Iterator[Work]:
    """Counts what is done inside it, on a GPU that is already installed. The counts are whole once it has ended."""
    work, before = Work(), len(gpu.records)
    with _Operations(work) as operations, _Copies(work, operations):
        yield work
    for launch in gpu.records[before:]:
        work.launches += 1
        work.instructions += launch.instructions
        work.bytes += min(launch.bytes, 2 * launch.footprint)  # caches serve what is asked for again and again


def measured(work: Callable[[], object]) -> Work:
    """Runs `work` on an emulated GPU, which it reaches as `GPU`. What it made on one earlier can be used again."""
    with emulated_gpu.installed() as gpu, torch.no_grad(), counted(gpu) as found:
        work()
    return found
