"""Decorators that compile hot loops with numba, and small functions that those loops share.

A *kernel* is a compiled function that Python calls. A *part* is a function, marked ``inline``,
that is compiled into each kernel that calls it. Kernels follow three rules:

- They release the GIL and start no threads, because Dask owns the cores.
- They call only parts, and never other kernels. numba would optimise a called kernel again unless
  it had loaded that from the cache, so the rounding would depend on what was cached.
- They allocate nothing, so numba need not count references to every view of an array. Pass arrays
  in, or take scratch space from ``stack_array``.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any, TypeVar
from weakref import WeakSet

import numba
import numpy as np
from numba.core import cgutils, event
from numba.extending import intrinsic, register_jitable
from threadpoolctl import ThreadpoolController

from scatsim.numerics.kernel_cache import cached_kernel, part_options, private_options

F = TypeVar("F", bound=Callable[..., Any])

# How many values a kernel takes through several loops together, to stay in the first-level cache.
KERNEL_BLOCK = 256

# There is no NaN or infinity, and a product may be fused with the sum that follows it.
_FINITE_MATH = {"nnan", "ninf", "contract"}

_log = logging.getLogger("scatsim")
_kernels: WeakSet[Any] = WeakSet()


def kernel(function: F) -> F:
    """Compile a function whose numbers are all finite."""
    return _as_kernel(function, _FINITE_MATH)


def exact_kernel(function: F) -> F:
    """Compile a function that may meet NaN or infinity."""
    return _as_kernel(function, False)


def summing_kernel(function: F) -> F:
    """Compile a function of finite numbers whose sums may be reordered, so that they vectorise."""
    return _as_kernel(function, True)


def inline(function: F) -> F:
    """Mark a function of finite numbers as a part, which is optimised with each of its callers."""
    return _as_part(function, _FINITE_MATH)


def exact_inline(function: F) -> F:
    """Mark a function that may meet NaN or infinity as a part."""
    return _as_part(function, False)


def _options(fastmath: bool | set[str]) -> dict[str, Any]:
    return {"nogil": True, "fastmath": fastmath, "error_model": "numpy", **private_options()}


def _as_kernel(function: F, fastmath: bool | set[str]) -> F:
    _kernels.add(compiled := cached_kernel(function, _options(fastmath)))
    return compiled


def _as_part(function: F, fastmath: bool | set[str]) -> F:
    options = {"forceinline": True, **_options(fastmath), **part_options()}
    vars(function)["numba_options"] = options  # The cache's digest includes these.
    return register_jitable(**options)(function)


class _CompileNotice(event.Listener):
    """Tells the user, once, why a first run is slow to start."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        if (compiled := started.data.get("dispatcher")) in _kernels:
            if not self.has_spoken:
                self.has_spoken = True
                _log.warning(
                    "Compiling kernels, which takes up to half a minute. "
                    "Later runs will find them ready."
                )
            _log.debug("Compiling %s", compiled.py_func.__qualname__)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


_blas_limit, _blas_limit_lock, _blas_limit_users = ExitStack(), threading.Lock(), 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Within the block, matrix products do not compete with Dask for the cores.

    The limit is the whole process's, so the last thread to leave restores the user's setting.
    """
    global _blas_limit_users
    with _blas_limit_lock:
        if not _blas_limit_users:
            _blas_limit.enter_context(_thread_pools().limit(limits=1, user_api="blas"))
        _blas_limit_users += 1
    try:
        yield
    finally:
        with _blas_limit_lock:
            _blas_limit_users -= 1
            if not _blas_limit_users:
                _blas_limit.close()


def _stack_array(_: Any, dtype: Any, rows: Any) -> Any:
    """Uninitialised scratch space of shape (rows, KERNEL_BLOCK), on the caller's stack.

    ``rows`` must be a constant. The array lasts until the function that asked for it returns.
    """
    if not isinstance(rows, numba.types.IntegerLiteral):
        return None
    array_type = numba.types.Array(dtype.dtype, 2, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        item = context.get_data_type(array_type.dtype)
        size, count = context.get_abi_sizeof(item), rows.literal_value
        space = cgutils.alloca_once(builder, item, count * KERNEL_BLOCK)
        space.align = 64
        array, integer = context.make_array(array_type)(context, builder), cgutils.intp_t
        context.populate_array(
            array,
            data=space,
            shape=[integer(count), integer(KERNEL_BLOCK)],
            strides=[integer(size * KERNEL_BLOCK), integer(size)],
            itemsize=integer(size),
            meminfo=None,
        )
        return array._getvalue()  # As numba's guide to extensions does.

    return array_type(dtype, rows), generate


stack_array: Any = intrinsic(prefer_literal=True)(_stack_array)


@inline
def polynomial(coefficients: Any, x: Any) -> Any:
    """Evaluate a polynomial in float32 by Horner's rule. The highest power comes first."""
    total, x = coefficients[0], np.float32(x)
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


def _even_polynomial(function: Callable[[np.ndarray], np.ndarray], top: float) -> tuple:
    """Six coefficients in x², highest first, that approximate a function on 0 ≤ x ≤ top."""
    series = np.polynomial.Chebyshev.interpolate(
        lambda square: function(np.sqrt(square)), 5, domain=[0, top**2]
    )
    return tuple(series.convert(kind=np.polynomial.Polynomial).coef[::-1].astype(np.float32))


_COS = _even_polynomial(lambda cycles: np.cos(2 * np.pi * cycles), 0.5)
_SIN = _even_polynomial(lambda cycles: np.sin(2 * np.pi * cycles) / cycles, 0.5)


@inline
def cos_sin(phase_cycles: Any) -> tuple[Any, Any]:
    """cos and sin of 2π·phase_cycles in float32, within 3e-6. Unlike libm's, these vectorise."""
    x = np.float32(phase_cycles - np.rint(phase_cycles))
    return polynomial(_COS, x * x), x * polynomial(_SIN, x * x)


@exact_inline
def bilinear(flat: np.ndarray, entry: Any, width: Any, down: Any, across: Any) -> Any:
    """Interpolate bilinearly in a table of ``width`` columns that has been flattened.

    The point lies a fraction ``down`` of the way from index ``entry`` to the next row, and a
    fraction ``across`` of the way to the next column.
    """
    # Unsigned indices spare numba's checks for negative ones.
    first, row, one = np.uint64(entry), np.uint64(width), np.uint64(1)
    near = flat[first] + across * (flat[first + one] - flat[first])
    far = flat[first + row] + across * (flat[first + row + one] - flat[first + row])
    return near + down * (far - near)
