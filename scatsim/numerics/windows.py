"""Windows that trade resolution for lower sidelobes, across the pulses or along one."""

import difflib
import math

import numpy as np

from scatsim.exceptions import InputError

WINDOWS = ("none", "hamming", "hann", "taylor", "kaiser")

# The meaning of the number after the colon, its default, and its range.
_PARAMETERS = {
    "taylor": ("the sidelobe level in dB below the peak", 30.0, 20.0, 80.0),
    "kaiser": ("β", 6.0, 0.0, 14.0),
}


def check_window(window: str, option: str = "window") -> str:
    """A window's name in its one spelling, such as ``hann`` or ``kaiser:4.5``."""
    kind, parameter = _parse(window, option)
    is_default = kind not in _PARAMETERS or parameter == _PARAMETERS[kind][1]
    return kind if is_default else f"{kind}:{parameter:g}"


def window_weights(window: str, count: int) -> np.ndarray:
    """Symmetric, positive weights for ``count`` samples, near 1 in the middle."""
    kind, parameter = _parse(window, "window")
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
    return np.ones(count)


def _parse(window: str, option: str) -> tuple[str, float]:
    kind, colon, text = (part.strip() for part in str(window).lower().partition(":"))
    kind = "hann" if kind == "hanning" else kind
    if kind not in WINDOWS:
        near = difflib.get_close_matches(kind, WINDOWS, n=1)
        hint = f"; did you mean {near[0]!r}?" if near else ""
        raise InputError(f"{option}: must be one of {', '.join(WINDOWS)}, not {window!r}{hint}")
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
