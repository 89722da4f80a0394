"""Eight float32 values as one machine vector, for kernels.

numba vectorises loops, but not eight statements that add to a place in an array that the data
choose. Indices count the elements of a contiguous array, and nothing checks them.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

_VECTOR = ir.VectorType(ir.FloatType(), 8)
_PAIR = ir.IntType(64)


class _Octet(types.Type):
    def __init__(self) -> None:
        super().__init__("octet")


@register_model(_Octet)
class _OctetModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_OCTET = _Octet()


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

    return _OCTET(array, types.uint64), generate


def _store(_: Any, array: Any, at: Any, octet: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values, _VECTOR), align=4)

    return types.void(array, types.uint64, _OCTET), generate


def _filled(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeat(builder, values[0], 4 if value == types.uint64 else 8)

    return _OCTET(value), generate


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

    return _OCTET(pairs, types.uint64), generate


def _swapped(_: Any, octet: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        order = ir.VectorType(ir.IntType(32), 8)([index ^ 1 for index in range(8)])
        return builder.shuffle_vector(values[0], values[0], order)

    return _OCTET(_OCTET), generate


def _multiply(_: Any, a: Any, b: Any) -> Any:
    return _OCTET(_OCTET, _OCTET), lambda context, builder, signature, values: builder.fmul(*values)


def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        shape = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        fused = builder.module.declare_intrinsic("llvm.fmuladd.v8f32", (), shape)
        return builder.call(fused, values)

    return _OCTET(_OCTET, _OCTET, _OCTET), generate


load: Any = intrinsic(_load)  # array[at : at + 8]
store: Any = intrinsic(_store)  # array[at : at + 8] = octet
filled: Any = intrinsic(_filled)  # A float32 eight times, or a pair four times.
# Two float32 in a uint64. LLVM leaves a busy loop scalar if it stores them one by one.
pair: Any = intrinsic(_pair)
repeated: Any = intrinsic(_repeated)  # filled(pairs[at])
swapped: Any = intrinsic(_swapped)  # Each pair turned round.
multiply: Any = intrinsic(_multiply)  # a * b
multiply_add: Any = intrinsic(_multiply_add)  # a * b + c
