"""Operations on eight float32 at once, for rows that are too short for LLVM to vectorise."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def _contiguous(*arrays: Any) -> bool:
    return all(array.layout == "C" for array in arrays)


def _at(builder: Any, array: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(array.data, [index]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), lanes))


@intrinsic
def dot(typing_context: Any, one: Any, first: Any, other: Any, second: Any) -> Any:
    """Of the eights that start at these flat indices."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = (context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 2))
        total = builder.fmul(*(builder.load(_at(builder, *own), align=4) for own in zip(arrays, arguments[1::2])))
        for shift in (4, 2, 1):
            total = builder.fadd(total, _shuffled(builder, total, [lane ^ shift for lane in range(LANES)]))
        return builder.extract_element(total, ir.IntType(32)(0))

    return (numba.float32(one, numba.int64, other, numba.int64), build) if _contiguous(one, other) else None


@intrinsic
def running_sums(typing_context: Any, weights: Any, order: Any, rows: Any, out: Any, column: Any) -> Any:
    """Sets out[k] to the sum of weights[order[j]] x rows[j] over j <= k, in the eight columns from this one."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights, order, rows, out = (
            context.make_array(t)(context, builder, a) for t, a in zip(signature.args[:4], arguments)
        )
        total, width = cgutils.alloca_once_value(builder, _VECTOR(None)), builder.extract_value(rows.shape, 1)
        with cgutils.for_range(builder, order.nitems) as loop:
            index = builder.add(builder.mul(loop.index, width), arguments[4])
            weight = builder.load(builder.gep(weights.data, [builder.load(builder.gep(order.data, [loop.index]))]))
            weight = _shuffled(builder, builder.insert_element(_VECTOR(None), weight, ir.IntType(32)(0)), [0] * LANES)
            added = builder.fadd(
                builder.load(total), builder.fmul(weight, builder.load(_at(builder, rows, index), align=4))
            )
            builder.store(added, total)
            builder.store(added, _at(builder, out, index), align=4)
        return context.get_dummy_value()

    arrays = weights, order, rows, out
    return (numba.void(*arrays, numba.int64), build) if _contiguous(*arrays) else None
