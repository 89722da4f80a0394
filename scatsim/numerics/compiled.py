"""How hot loops are compiled, and the two functions that they need in a form that vectorises."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable
from threadpoolctl import ThreadpoolController

from scatsim.numerics.compiled_parts import PartCompiler
from scatsim.numerics.kernel_cache import KernelCache

F = TypeVar("F", bound=Callable[..., Any])

# Dask owns the cores, so kernels drop the GIL and never start threads.
# Products may fuse with sums. So that a kernel always rounds alike, it calls only ``inline`` parts:
# numba would optimise another kernel again, unless it had loaded that from the cache.
# They allocate nothing, and so need not count references to every view of an array.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "fastmath": {"nnan", "ninf", "contract"},
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}

RUN = 256  # Values that a kernel takes through several loops together, in the first-level cache.


def _cached(function: F, **changes: Any) -> F:
    dispatcher: Any = numba.njit(**_OPTIONS | changes)(function)
    dispatcher._cache = KernelCache(dispatcher)
    return dispatcher


def kernel(function: F) -> F:
    """A compiled function of finite numbers."""
    return _cached(function)


def exact_kernel(function: F) -> F:
    """A kernel that may meet NaN or infinity."""
    return _cached(function, fastmath=False)


def summing_kernel(function: F) -> F:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return _cached(function, fastmath=True)


def inline(function: F) -> F:
    """A part of kernels, which only they can call. It is optimised with each caller."""
    return register_jitable(forceinline=True, pipeline_class=PartCompiler, **_OPTIONS)(function)


def exact_inline(function: F) -> F:
    """A part that may meet NaN or infinity."""
    options = _OPTIONS | {"fastmath": False}
    return register_jitable(forceinline=True, pipeline_class=PartCompiler, **options)(function)


def _on_stack(_: Any, dtype: Any, rows: Any) -> Any:
    if not isinstance(rows, numba.types.IntegerLiteral):
        return None
    kind = numba.types.Array(dtype.dtype, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        item = context.get_data_type(kind.dtype)
        size, count = context.get_abi_sizeof(item), rows.literal_value
        space = cgutils.alloca_once(builder, item, count * RUN)
        space.align = 64
        array, number = context.make_array(kind)(context, builder), cgutils.intp_t
        shape, strides = [number(count), number(RUN)], [number(size * RUN), number(size)]
        context.populate_array(
            array, data=space, shape=shape, strides=strides, itemsize=number(size), meminfo=None
        )
        return array._getvalue()

    return kind(dtype, rows), generate


# on_stack(dtype, rows): scratch (rows, RUN) that lasts until the function that asked for it ends.
on_stack: Any = intrinsic(prefer_literal=True)(_on_stack)


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    """A context that stops matrix products from competing with Dask for cores."""
    return _pools().limit(limits=1, user_api="blas")


def _fit(function: Callable[[np.ndarray], np.ndarray], top: float, degree: int) -> tuple:
    """Coefficients in x², highest first, for an even function on 0 ≤ x ≤ top."""
    series = np.polynomial.Chebyshev.interpolate(
        lambda square: function(np.sqrt(square)), degree, domain=[0, top**2]
    )
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].astype(np.float32))


_COS = _fit(lambda turns: np.cos(2 * np.pi * turns), 0.5, 5)
_SIN = _fit(lambda turns: np.sin(2 * np.pi * turns) / turns, 0.5, 5)


@inline
def polynomial(coefficients: Any, x: Any) -> Any:
    """Horner's rule in float32, highest power first."""
    total, x = coefficients[0], np.float32(x)
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@inline
def cos_sin(turns: Any) -> tuple[Any, Any]:
    """cos and sin of 2π·turns in float32, within 3e-6."""
    x = np.float32(turns - np.rint(turns))
    return polynomial(_COS, x * x), x * polynomial(_SIN, x * x)
