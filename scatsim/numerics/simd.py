"""Vectors of eight float32 values, on which a kernel works with single (SIMD) instructions.

numba vectorises loops, but not eight statements that add to a place in an array that the data
choose. A vector also serves as four complex numbers, each a pair of float32. Indices count the
elements of a contiguous array, and nothing checks them. The end of this file lists the operations.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

_VECTOR = ir.VectorType(ir.FloatType(), 8)
_PAIR = ir.IntType(64)


class _Float32x8(types.Type):
    def __init__(self) -> None:
        super().__init__("float32x8")


@register_model(_Float32x8)
class _Float32x8Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_FLOAT32X8 = _Float32x8()


def _address(context: Any, builder: Any, signature: Any, values: Any, kind: Any) -> Any:
    first = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(first, [values[1]]), kind.as_pointer())


def _repeat(builder: Any, value: Any, times: int) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, times)(None), value, ir.IntType(32)(0))
    copies = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), times)(None))
    return builder.bitcast(copies, _VECTOR)


def _load(_: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, _VECTOR), align=4)

    return _FLOAT32X8(array, types.uint64), generate


def _store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, _VECTOR), align=4)

    return types.void(array, types.uint64, _FLOAT32X8), generate


def _filled(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeat(builder, values[0], 4 if value == types.uint64 else 8)

    return _FLOAT32X8(value), generate


def _pair(_: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        low, high = (builder.zext(builder.bitcast(v, ir.IntType(32)), _PAIR) for v in values)
        return builder.or_(low, builder.shl(high, _PAIR(32)))

    return types.uint64(types.float32, types.float32), generate


def _repeated(_: Any, pairs: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeat(
            builder, builder.load(_address(context, builder, signature, values, _PAIR)), 4
        )

    return _FLOAT32X8(pairs, types.uint64), generate


def _swapped(_: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = ir.VectorType(ir.IntType(32), 8)([index ^ 1 for index in range(8)])
        return builder.shuffle_vector(values[0], values[0], order)

    return _FLOAT32X8(_FLOAT32X8), generate


def _multiply(_: Any, a: Any, b: Any) -> Any:
    return _FLOAT32X8(
        _FLOAT32X8, _FLOAT32X8
    ), lambda context, builder, signature, values: builder.fmul(*values)


def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd.v8f32", (), shape)
        return builder.call(fused, values)

    return _FLOAT32X8(_FLOAT32X8, _FLOAT32X8, _FLOAT32X8), generate


# load(array, at) is array[at : at + 8], and store(array, at, vector) assigns to it.
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
# pair(a, b) packs two float32 in a uint64. LLVM leaves a busy loop scalar if it stores them apart.
pair: Any = intrinsic(_pair)
# filled(value) holds a float32 eight times, or a pair four times.
filled: Any = intrinsic(_filled)
# repeated(pairs, at) is filled(pairs[at]).
repeated: Any = intrinsic(_repeated)
# swapped(vector) exchanges the two members of each pair.
swapped: Any = intrinsic(_swapped)
# multiply(a, b) is a·b, and multiply_add(a, b, c) is a·b + c, element by element.
multiply: Any = intrinsic(_multiply)
multiply_add: Any = intrinsic(_multiply_add)
