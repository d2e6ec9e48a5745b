"""A GPU without hardware. Its tensors report `cuda:N`, compute on the CPU, and raise where CUDA would.

The device is a mark on a tensor's storage, so views and parameters share it as they do on a real GPU.
Matrix products round as TF32 does when torch's setting allows it. Kernels run as their CPU twins;
tests/emulated_gpu runs their compiled code instead.
"""

import contextlib
import os
import types
from functools import cache

import pytest
import torch
import torch.distributed as dist
from torch import Tensor
from torch.overrides import TorchFunctionMode

from hiersim_dist.kernels import cpu
from hiersim_dist.kernels.dispatch import as_arrays

_PRODUCTS = {"matmul", "__matmul__", "__rmatmul__", "mm", "bmm", "einsum", "dot", "mv"}
_PRODUCTS |= {"addmm", "addmm_", "baddbmm", "baddbmm_", "addbmm", "addbmm_"}
_TAKE_NO_CPU_SCALAR = {"cat", "stack", "index_add_", "index_copy_", "scatter_", "scatter_add_", "searchsorted"}
_state = types.SimpleNamespace(current=0, backend=None, launches=0, capability=(8, 0))


def gpu_of(tensor):
    return getattr(tensor.untyped_storage(), "gpu", None)


def tensors_in(value):
    if isinstance(value, Tensor):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from tensors_in(item)


def _marked(result, gpu):
    for tensor in tensors_in(result):
        tensor.untyped_storage().gpu = gpu
    return result


def _index(device):
    device = torch.device(device)
    if device.type != "cuda":
        return None
    index = _state.current if device.index is None else device.index
    if index >= len(visible()):
        raise RuntimeError("CUDA error: invalid device ordinal")
    return index


def _mixed(name):
    return RuntimeError(f"Expected all tensors to be on the same device, but found at least two devices (in {name})")


def _moved(tensor, name, args, kwargs):
    given = [*args, *kwargs.values()]
    target = {"cpu": None, "cuda": _state.current}.get(name, gpu_of(tensor))
    dtype = next((item.dtype if isinstance(item, Tensor) else item for item in given if _has_dtype(item)), tensor.dtype)
    for item in given:
        if isinstance(item, str | torch.device | Tensor):
            target = gpu_of(item) if isinstance(item, Tensor) else _index(item)
    return _marked(tensor.to(dtype, copy=target != gpu_of(tensor)), target)


def _has_dtype(item):
    return isinstance(item, torch.dtype | Tensor)


def _check_indexing(name, tensor, key, value=None):
    """A GPU tensor takes indices from the CPU, but not the other way round. A plain slice copies from anywhere."""
    indices = list(tensors_in(key))
    if any(gpu_of(index) not in (None, gpu_of(tensor)) for index in indices):
        raise RuntimeError("indices should be either on cpu or on the same device as the indexed tensor")
    if indices and isinstance(value, Tensor) and value.dim() and gpu_of(value) != gpu_of(tensor):
        raise _mixed(name)


def _with_factors_rounded(name, args):
    """Returns a matrix product's arguments, with its float32 factors rounded to the 10 bits that TF32 keeps."""

    def rounded(value):
        if not isinstance(value, Tensor) or value.dtype != torch.float32:
            return value
        plain = value.detach()
        nearest = ((plain.contiguous().view(torch.int32) + (1 << 12)) & -(1 << 13)).view(torch.float32)
        return value + (nearest - plain)  # a gradient passes through unchanged

    addends = 1 if "add" in name else 0
    return (*args[:addends], *map(rounded, args[addends:]))


class _Mode(TorchFunctionMode):
    def __torch_function__(self, func, _, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), getattr(func, "__name__", "")
        if name == "__get__":
            return self._attribute(func, args[0])
        if name == "get_device" and gpu_of(args[0]) is not None:
            return gpu_of(args[0])
        if name in ("to", "cpu", "cuda"):
            return _moved(args[0], name, args[1:], kwargs)
        if name in ("__getitem__", "__setitem__"):
            _check_indexing(name, *args)
            return _marked(func(*args), gpu_of(args[0]))
        if name == "copy_":
            return func(*args, **kwargs)
        tensors = list(tensors_in([args, list(kwargs.values())]))
        gpus = {gpu_of(tensor) for tensor in tensors} - {None}
        if kwargs.get("device") is not None:
            gpu, kwargs["device"] = _index(kwargs["device"]), "cpu"
        else:
            gpu = min(gpus, default=None)
            self._check(name, tensors, gpus)
        if gpu is not None and kwargs.get("generator") is not None:
            raise RuntimeError("Expected a 'cuda' device type for generator but found 'cpu'")
        if gpu is not None and name in _PRODUCTS and torch.backends.cuda.matmul.fp32_precision == "tf32":
            args = _with_factors_rounded(name, args)
        result = func(*args, **kwargs)
        if gpu is not None and any(result is tensor and gpu_of(tensor) is None for tensor in tensors):
            raise _mixed(name)  # a CPU scalar was changed in place
        return result if gpu is None else _marked(result, gpu)

    @staticmethod
    def _attribute(getter, tensor):
        name, gpu = getattr(getter.__self__, "__name__", ""), gpu_of(tensor)
        if gpu is None:
            return getter(tensor)
        reported = {"device": torch.device("cuda", gpu), "is_cuda": True, "is_cpu": False}
        return reported[name] if name in reported else _marked(getter(tensor), gpu)

    @staticmethod
    def _check(name, tensors, gpus):
        if name == "all_reduce" and _state.backend == "nccl" and not gpus:
            raise RuntimeError("No backend type associated with device type cpu")
        if not gpus:
            return
        if name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy. Use Tensor.cpu() first.")
        on_cpu = [tensor for tensor in tensors if gpu_of(tensor) is None]
        if len(gpus) > 1 or any(tensor.dim() or name in _TAKE_NO_CPU_SCALAR for tensor in on_cpu):
            raise _mixed(name)
        if name in _PRODUCTS and not all(tensor.is_floating_point() for tensor in tensors):
            raise RuntimeError(f'"{name}_cuda" not implemented for integers')


@cache
def visible():
    """As CUDA does, this reads the variable once in a process."""
    return [name for name in os.environ.get("CUDA_VISIBLE_DEVICES", "0").split(",") if name]


def _set_device(device):
    _state.current = _index(device)


def _launch_on_the_cpu(name, rows, paths, arguments):
    """Runs the kernel's CPU twin in its place."""
    _state.launches += 1
    with torch._C.DisableTorchFunction():
        if any(gpu_of(tensor) != _state.current for tensor in tensors_in(arguments)):
            raise TypeError("a tensor is not on the GPU of this thread")
        arrays = as_arrays(arguments)  # like the launcher, this refuses a tensor that requires a gradient
    getattr(cpu, name)(0, rows, *arrays)


def install(patch):
    """`patch` is a pytest MonkeyPatch. Returns the mode, which the caller enters."""
    from hiersim_dist.cluster import hardware
    from hiersim_dist.kernels.cuda import launcher

    def init_process_group(backend, *, device_id, init=dist.init_process_group, **options):
        assert (backend == "nccl") == (device_id is not None)
        _state.backend = backend
        init("gloo", **options)

    for name, function in {
        "is_available": lambda: bool(visible()),
        "set_device": _set_device,
        "current_device": lambda: _state.current,
        "get_device_capability": lambda _: _state.capability,
        "get_device_name": lambda _: "the stand-in",
        "get_arch_list": lambda: ["sm_75", "sm_80", "sm_90", "compute_120"],
        "mem_get_info": lambda _: (16 << 30, 16 << 30),
        "current_stream": lambda _: types.SimpleNamespace(cuda_stream=0),
        "synchronize": lambda _: None,
    }.items():
        patch.setattr(torch.cuda, name, function)
    patch.setattr(torch.version, "cuda", "13.0")
    patch.setattr(dist, "init_process_group", init_process_group)
    patch.setattr(hardware, "gpus", lambda: len(visible()))
    patch.setattr(hardware, "driver_version", lambda: (13, 0))
    patch.setattr(torch._C, "_cuda_getCurrentRawStream", lambda _: 0, raising=False)
    patch.setattr(launcher, "launch", _launch_on_the_cpu)
    return _Mode()


@contextlib.contextmanager
def installed():
    """In this thread. Yields the state, which counts the kernels launched."""
    with pytest.MonkeyPatch.context() as patch, install(patch):
        yield _state
