"""The memory of the stand-in GPU: it follows the live tensors, and runs out as a real one does."""

import contextlib
import weakref

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from tests import stand_in_gpu

GPU = torch.device("cuda", 0)
_GRAIN = 512  # bytes, to which CUDA's allocator rounds each tensor up


class GpuMemory(TorchDispatchMode):
    """Counts every storage that an operation makes, until it is freed. The few on the host count too.

    An operation that would pass the `capacity` raises torch.OutOfMemoryError, and so does each whose number is in
    `failing`. What one of torch's operations allocates only inside itself is not seen.
    """

    def __init__(self, capacity, reported):
        super().__init__()
        self.capacity, self.reported = capacity, reported
        self.live = self.peak = self.operations = self.refusals = 0
        self.failing = set()
        self._counted = set()

    def free(self, _=None):
        """As torch.cuda.mem_get_info."""
        return self.reported - self.live, self.reported

    def __torch_dispatch__(self, func, _, args=(), kwargs=None):
        result = func(*args, **kwargs or {})
        with torch._C.DisableTorchFunction():
            storages = {id(storage): storage for storage in _storages(result) if id(storage) not in self._counted}
        for key, storage in storages.items():
            size = -(-storage.nbytes() // _GRAIN) * _GRAIN
            self.operations += 1
            if self.live + size > self.capacity or self.operations in self.failing:
                self.refusals += 1
                raise torch.OutOfMemoryError(f"CUDA out of memory. Tried to allocate {size} bytes")
            self._counted.add(key)
            self.live += size
            self.peak = max(self.peak, self.live)
            weakref.finalize(storage, self._release, key, size)
        return result

    def _release(self, key, size):
        self._counted.remove(key)
        self.live -= size


def _storages(result):
    return (tensor.untyped_storage() for tensor in stand_in_gpu.tensors_in(result))


@contextlib.contextmanager
def tracked(capacity=16 << 30, reported=None):
    """Installs the stand-in with so many bytes, and yields its GpuMemory. It may report more than it has."""
    memory = GpuMemory(capacity, reported or capacity)
    with stand_in_gpu.installed(), pytest.MonkeyPatch.context() as patch, memory, torch.no_grad():
        patch.setattr(torch.cuda, "mem_get_info", memory.free)
        yield memory
