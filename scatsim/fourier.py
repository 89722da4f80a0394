"""Planned FFTs with their own buffers."""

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


def fast_length(least: float) -> int:
    """The next of 4, 5 and 6 times a power of two."""
    power = max(8, 1 << max(0, int(least).bit_length() - 3))
    return next(factor * power for factor in (4, 5, 6, 8) if factor * power >= least)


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
