"""Planned FFTs with their own buffers."""

import math
import threading
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar

import numpy as np
import pyfftw

F = TypeVar("F", bound=Callable[..., Any])


def buffer(*shape: int) -> np.ndarray:
    return pyfftw.zeros_aligned(shape, np.complex64, n=64)


def plan(source: np.ndarray, target: np.ndarray, inverse: bool = False) -> Callable[[], None]:
    """An unnormalised transform along the last axis.

    FFTW's timed planning picks different algorithms from run to run, which would change the
    last bits of an echo. Estimated plans do not, and they leave the buffers alone.
    """
    direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
    return pyfftw.FFTW(source, target, direction=direction, flags=["FFTW_ESTIMATE"]).execute


def fast_length(least: float, factors: tuple[int, ...] = (4, 5, 6)) -> int:
    """The next of some factors times a power of two, which is 4 or more."""
    return min(factor << max(2, math.ceil(math.log2(least / factor))) for factor in factors)


def per_thread(size: int) -> Callable[[F], F]:
    """An LRU cache for each thread, for results that hold plans or scratch space."""

    def decorate(function: F) -> F:
        local = threading.local()

        @wraps(function)
        def cached(*arguments: Any) -> Any:
            if not hasattr(local, "function"):
                local.function = lru_cache(size)(function)
            return local.function(*arguments)

        return cached  # type: ignore[return-value]

    return decorate
