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


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def add_product(typing_context: Any, out: Any, at: Any, one: Any, first: Any, other: Any, second: Any, by: Any) -> Any:
    """out += by x one x other, on the eights that start at these flat indices."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = (context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 2, 4))
        places = [_at(builder, *own) for own in zip(arrays, arguments[1::2])]
        total, left, right = (builder.load(place, align=4) for place in places)
        product = builder.fmul(builder.fmul(_repeated(builder, arguments[6]), left), right)
        builder.store(builder.fadd(total, product), places[0], align=4)
        return context.get_dummy_value()

    kinds = out, numba.int64, one, numba.int64, other, numba.int64, numba.float32
    return (numba.void(*kinds), build) if _contiguous(out, one, other) else None


@intrinsic
def running_sums(typing_context: Any, weights: Any, order: Any, rows: Any, out: Any, column: Any) -> Any:
    """Sets out[k + 1] to out[k] + weights[order[k]] x rows[k] for each k in turn, in eight columns from this one."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        weights, order, rows, out = (
            context.make_array(t)(context, builder, a) for t, a in zip(signature.args[:4], arguments)
        )
        total = cgutils.alloca_once_value(builder, builder.load(_at(builder, out, arguments[4]), align=4))
        width = builder.extract_value(rows.shape, 1)
        with cgutils.for_range(builder, order.nitems) as loop:
            index = builder.add(builder.mul(loop.index, width), arguments[4])
            weight = builder.load(builder.gep(weights.data, [builder.load(builder.gep(order.data, [loop.index]))]))
            row = builder.load(_at(builder, rows, index), align=4)
            added = builder.fadd(builder.load(total), builder.fmul(_repeated(builder, weight), row))
            builder.store(added, total)
            builder.store(added, _at(builder, out, builder.add(index, width)), align=4)
        return context.get_dummy_value()

    arrays = weights, order, rows, out
    return (numba.void(*arrays, numba.int64), build) if _contiguous(*arrays) else None
