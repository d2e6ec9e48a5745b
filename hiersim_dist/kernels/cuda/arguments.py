"""Turns a kernel's arguments into the parameters of its compiled code.

numba gives a kernel one parameter for each number, and for each array these: two null pointers, the number of values,
the bytes of one value, the address, the shape, and the strides in bytes. A tuple's items follow one another.
tests/kernels/test_launcher.py holds this layout to numba's own.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

# A kind is all that the compiled code depends on. A number's kind is its type. A tensor's is (its dtype, its number of
# dimensions, whether it is contiguous). A tuple's is (tuple, the kinds of its items).
Kind = Any

# For each kind of number: its name in numba, and its code in the struct module.
_NUMBERS: dict[type, tuple[str, str]] = {
    bool: ("boolean", "?"),
    int: ("int64", "q"),
    float: ("float64", "d"),
    np.bool_: ("boolean", "?"),
    np.int32: ("int32", "i"),
    np.int64: ("int64", "q"),
    np.uint32: ("uint32", "I"),
    np.uint64: ("uint64", "Q"),
    np.float32: ("float32", "f"),
    np.float64: ("float64", "d"),
}
_ELEMENTS = {
    torch.bool: "boolean",
    torch.uint8: "uint8",
    torch.int8: "int8",
    torch.int16: "int16",
    torch.int32: "int32",
    torch.int64: "int64",
    torch.float32: "float32",
    torch.float64: "float64",
}
_LARGEST_INT64 = 2**63 - 1


def flatten(arguments: Sequence[Any], gpu: int, parameters: list[Any]) -> tuple[Kind, ...]:
    """Appends the arguments' values to `parameters`, and returns their kinds. Every tensor must be on `gpu`."""
    kinds: list[Kind] = []
    for argument in arguments:
        if isinstance(argument, Tensor):
            if argument.get_device() != gpu:
                raise TypeError(f"a tensor on {argument.device} is not on the GPU of its kernel, cuda:{gpu}")
            if argument.requires_grad:
                raise TypeError("a kernel takes no tensor that requires a gradient; detach it")
            shape = argument.shape
            width = argument.itemsize
            parameters += (0, 0, argument.numel(), width, argument.data_ptr(), *shape)
            for stride in argument.stride():
                parameters.append(stride * width)
            kinds.append((argument.dtype, len(shape), argument.is_contiguous()))
        elif type(argument) is tuple:
            kinds.append((tuple, flatten(argument, gpu, parameters)))
        else:
            parameters.append(argument)
            kinds.append(np.uint64 if type(argument) is int and argument > _LARGEST_INT64 else type(argument))
    return tuple(kinds)


def struct_codes(kinds: Sequence[Kind]) -> str:
    """Returns the struct module's code for each parameter. It refuses an argument that no kernel can take."""
    codes = ""
    for kind in kinds:
        if kind in _NUMBERS:
            codes += _NUMBERS[kind][1]
        elif not isinstance(kind, tuple):
            raise TypeError(f"a CUDA kernel takes tensors, numbers and tuples, and not a {kind.__name__}")
        elif kind[0] is tuple:
            codes += struct_codes(kind[1])
        elif kind[0] in _ELEMENTS:
            codes += "QQqqQ" + "qq" * kind[1]
        else:
            raise TypeError(f"a CUDA kernel takes no tensor of {kind[0]}")
    return codes


def numba_type(kind: Kind) -> Any:
    """Returns the type that numba compiles for. A tensor that is not contiguous is read through its strides."""
    from numba.cuda import types

    if kind in _NUMBERS:
        return getattr(types, _NUMBERS[kind][0])
    if kind[0] is tuple:
        return types.BaseTuple.from_types([numba_type(item) for item in kind[1]])
    dtype, dimensions, contiguous = kind
    return types.Array(getattr(types, _ELEMENTS[dtype]), dimensions, "C" if contiguous else "A")
