"""Windows, which trade resolution for lower sidelobes, across the pulses or along one pulse.

A window is a name or a function of the length. The names are scatsim's own five, and any other
that ``scipy.signal.get_window`` takes without parameters.
"""

import difflib
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from scatsim.exceptions import InputError

Window = str | Callable[[int], Any]

WINDOWS = ("none", "hamming", "hann", "taylor", "kaiser")

# These serve only to suggest a spelling. SciPy decides which names it takes.
_COMMON_SCIPY_WINDOWS = ("bartlett", "blackman", "blackmanharris", "flattop", "nuttall", "tukey")

# The meaning of the number after the colon, its default, and its range.
_PARAMETERS = {
    "taylor": ("the sidelobe level in dB below the peak", 30.0, 20.0, 80.0),
    "kaiser": ("β", 6.0, 0.0, 14.0),
}


@dataclass(frozen=True)
class StoredWindow:
    """The weights that a user's function gave, as a product's attributes hold them."""

    name: str
    weights: tuple[float, ...]

    def __call__(self, count: int) -> np.ndarray:
        known = np.linspace(0, 1, len(self.weights))
        return np.interp(np.linspace(0, 1, count), known, self.weights)


def stored_window(name: str, weights: Any = None) -> Window:
    """The window that a product names, given its stored weights if it has any."""
    if weights is None:
        return check_window(name)
    return StoredWindow(name, tuple(np.ravel(weights).tolist()))


def check_window(window: Window, option: str = "window") -> Window:
    """Check a window, and give a name its one spelling, such as ``hann`` or ``kaiser:4.5``.

    A function is returned as it is. ``window_weights`` checks what it gives for each length.
    """
    if callable(window):
        return window
    kind, parameter = _parse(window, option)
    is_default = kind not in _PARAMETERS or parameter == _PARAMETERS[kind][1]
    return kind if is_default else f"{kind}:{parameter:g}"


def window_name(window: Window) -> str:
    """What a product's attributes call a window."""
    if isinstance(window, StoredWindow):
        return window.name
    if not callable(window):
        return str(check_window(window))
    function = getattr(window, "func", window)  # That of a functools.partial.
    named = function if hasattr(function, "__qualname__") else type(function)
    return f"function {named.__module__}.{named.__qualname__}"


def window_weights(window: Window, count: int, option: str = "window") -> np.ndarray:
    """The weights of a window.

    Parameters
    ----------
    window : str or callable
        A name, which gives symmetric weights, or a function of the length.
    count : int
        The number of pulses or samples.
    option : str
        What an error calls the window.

    Returns
    -------
    (count,)
        Real weights, whose largest is near 1.
    """
    if callable(window):
        return _checked_weights(window(count), count, f"{option}: {window_name(window)}")
    kind, parameter = _parse(window, option)
    if kind == "none":
        return np.ones(count)
    if kind == "hamming":
        return np.hamming(count)
    if kind == "hann":  # Its zeros lie just outside, so that no pulse is thrown away.
        return np.hanning(count + 2)[1:-1]
    if kind == "kaiser":
        return np.kaiser(count, parameter)
    if kind == "taylor":
        from scipy.signal.windows import taylor  # It takes half a second to import.

        # The fewest level sidelobes with which the weights still fall towards the ends.
        level_lobes = round(2 * (math.acosh(10 ** (parameter / 20)) / math.pi) ** 2 + 0.5)
        return taylor(count, level_lobes, parameter)
    return _checked_weights(_scipy_window(kind, count), count, f"{option}: {kind}")


def _scipy_window(name: str, count: int) -> np.ndarray:
    from scipy.signal import get_window

    return get_window(name, count, fftbins=False)


def _checked_weights(given: Any, count: int, where: str) -> np.ndarray:
    """Refuse weights that are no window, and scale the rest to a peak of 1."""
    weights = np.asarray(given)
    if weights.dtype.kind not in "fiub" or weights.shape != (count,):
        found = f"{weights.dtype} values of shape {weights.shape}"
        found = type(given).__name__ if weights.dtype == object else found
        raise InputError(f"{where} must give {count} real weights for that length, not {found}")
    weights = weights.astype(float)
    if not np.isfinite(weights).all():
        raise InputError(f"{where} gives NaN or infinity for a length of {count}")
    if np.abs(weights).max() < 1e-12:
        raise InputError(
            f"{where} gives only zeros for a length of {count}; use a window whose ends are "
            "not zero, such as hamming"
        )
    spectrum = np.abs(np.fft.rfft(weights, 8 * count))
    if spectrum[0] < 0.7 * spectrum.max():
        raise InputError(
            f"{where} has no main lobe at zero frequency for a length of {count}, so its cells "
            "would have no one place on the ground; the weights must be mostly of one sign"
        )
    return weights / (np.abs(weights).max() * np.sign(weights.sum()))


def _parse(window: object, option: str) -> tuple[str, float]:
    """Split a name into its kind and the number after its colon."""
    if not isinstance(window, str | None):
        raise InputError(
            f"{option}: needs a name, such as 'hann' or 'kaiser:4', or a function of the length, "
            f"such as numpy.blackman, not {type(window).__name__}"
        )
    kind, colon, text = (part.strip() for part in str(window).lower().partition(":"))
    kind = "hann" if kind == "hanning" else kind
    if kind not in WINDOWS:
        _check_scipy_name(kind, str(window), option)
    if kind not in _PARAMETERS:
        if colon:
            raise InputError(f"{option}: {kind} takes no number; only taylor and kaiser do")
        return kind, math.nan
    meaning, default, least, most = _PARAMETERS[kind]
    try:
        parameter = float(text) if colon else default
    except ValueError:
        parameter = math.nan
    if kind == "taylor":  # Sidelobe levels are written with either sign.
        parameter = abs(parameter)
    if not least <= parameter <= most:
        raise InputError(
            f"{option}: the number in {window!r} is {meaning}, from {least:g} to {most:g}, "
            f"as in {kind}:{default:g}"
        )
    return kind, parameter


def _check_scipy_name(kind: str, given: str, option: str) -> None:
    try:
        _scipy_window(kind, 8)
    except (ValueError, TypeError):
        near = difflib.get_close_matches(kind, WINDOWS + _COMMON_SCIPY_WINDOWS, n=1)
        hint = f"; did you mean {near[0]!r}?" if near else ""
        raise InputError(
            f"{option}: must be one of {', '.join(WINDOWS)}, or a window that SciPy makes "
            f"without parameters, not {given!r}{hint}"
        ) from None
