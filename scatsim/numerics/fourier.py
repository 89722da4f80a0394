"""FFTs that are planned once by FFTW, and then run many times on the same buffers."""

import math
import threading
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar

import numpy as np
import pyfftw

F = TypeVar("F", bound=Callable[..., Any])


def buffer(*shape: int) -> np.ndarray:
    """A complex64 array of zeros, aligned for FFTW's vector instructions."""
    return pyfftw.zeros_aligned(shape, np.complex64, n=64)


def plan(source: np.ndarray, target: np.ndarray, inverse: bool = False) -> Callable[[], None]:
    """Return a function that writes the unnormalised FFT of ``source``'s last axis to ``target``.

    FFTW's timed planning picks different algorithms from run to run, which would change the
    last bits of an echo. Estimated plans do not, and they leave the buffers alone.
    """
    direction = "FFTW_BACKWARD" if inverse else "FFTW_FORWARD"
    return pyfftw.FFTW(source, target, direction=direction, flags=["FFTW_ESTIMATE"]).execute


def fast_length(least: float, factors: tuple[int, ...] = (4, 5, 6)) -> int:
    """The shortest FFT length of ``least`` or more that is one of the factors times 4, 8, 16, …"""
    return min(factor << max(2, math.ceil(math.log2(least / factor))) for factor in factors)


def per_thread(size: int) -> Callable[[F], F]:
    """Like ``lru_cache(size)``, but with a cache for each thread, since plans hold buffers."""

    def decorate(function: F) -> F:
        local = threading.local()

        @wraps(function)
        def cached(*arguments: Any) -> Any:
            if not hasattr(local, "function"):
                local.function = lru_cache(size)(function)
            return local.function(*arguments)

        return cached  # type: ignore[return-value]

    return decorate
