"""How wind waves move the sea's scatterers: their mean Doppler, and the echo's coherence time.

The mean is KaDOP (Yurovsky et al. 2019) for a fully developed wind sea with no swell. It was fitted
at Ka band, from 0° to 60° of incidence.
"""

import math
import tomllib
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from scatsim.exceptions import InputError

MAX_INCIDENCE_RAD = math.radians(60)
_LEAST_SPEED_M_S = 1.0  # The transfer function is a fit in ln U, which runs away in a calm.

_GRAVITY_M_S2 = 9.8
_SURFACE_TENSION_M3_S2 = 7.3e-5  # Over the density of water.
_DRIFT = 0.015  # The surface's drift, as a share of the wind.
# A Pierson-Moskowitz sea has the significant height 0.22·U²/g, and peaks at ω = 0.83·g/U.
_HEIGHT, _PEAK = 0.22, 0.83
_COHERENCE = 1.65


def kadop(
    speed_m_s: ArrayLike,
    relative_direction_rad: ArrayLike,
    incidence_rad: ArrayLike,
    polarization: str,
    wavelength_m: float,
) -> np.ndarray:
    """The mean velocity that waves give the scatterers, along the line of sight, towards the radar.

        V = c·sin θ·(s(φ) − s(π − φ))/(s(φ) + s(π − φ)) + 0.015·U·sin θ·cos φ
            + (0.2/g)·H²·ω³·Re[M·(sin θ·cos φ − j·cos θ)]

    The terms are the Bragg waves' own speed c, spread in direction as s = sech², the wind's drift,
    and the orbital motion of long waves of height H and frequency ω. M is the modulation transfer
    function, which says how much brighter the waves are where they approach. It keeps its last
    value beyond 60°, and below 1 m/s.

    Parameters
    ----------
    speed_m_s
        The wind speed U at 10 m. The three arrays broadcast together.
    relative_direction_rad
        φ, the look azimuth less the bearing that the wind comes from, so 0 looks upwind.
    incidence_rad
        The incidence angle θ.
    polarization
        "VV" or "HH".
    wavelength_m
        The radar's wavelength.

    Returns
    -------
    ndarray
        In m/s, or NaN where an argument is. It is float32 if all three arrays are.

    Examples
    --------
    >>> kadop(7, np.radians([0, 90, 180]), np.radians(56), "VV", 0.008).round(3)
    array([ 0.686, -0.013, -0.551])
    """
    given = [np.asarray(each) for each in (speed_m_s, relative_direction_rad, incidence_rad)]
    dtype = np.float32 if all(each.dtype == np.float32 for each in given) else np.float64
    speed, direction, theta = np.broadcast_arrays(*(each.astype(dtype) for each in given))
    phi = np.abs(direction - 2 * math.pi * np.rint(direction / (2 * math.pi)))
    cos_phi, sin_theta = np.cos(phi), np.sin(theta)

    # c² = g/k + γ·k at the Bragg wavenumber k = 4π·sin θ/λ. So written, c·sin θ is finite at nadir.
    k = 4 * math.pi / wavelength_m
    bragg = np.sqrt(sin_theta * (_GRAVITY_M_S2 / k + _SURFACE_TENSION_M3_S2 * k * sin_theta**2))
    approaching, receding = 1 / np.cosh(phi) ** 2, 1 / np.cosh(math.pi - phi) ** 2
    bragg *= (approaching - receding) / (approaching + receding)

    real, imaginary = _transfer_function(speed, cos_phi, theta, polarization)
    orbital = 0.2 * _HEIGHT**2 * _PEAK**3 * speed  # (0.2/g)·H²·ω³
    orbital *= real * sin_theta * cos_phi + imaginary * np.cos(theta)
    return np.asarray(bragg + _DRIFT * speed * sin_theta * cos_phi + orbital)


def wave_radial_velocity_m_s(
    speed_m_s: ArrayLike,
    relative_direction_rad: ArrayLike,
    incidence_rad: ArrayLike,
    polarization: str,
    wavelength_m: float,
) -> np.ndarray:
    """The horizontal current, away from the radar, that waves mimic: −``kadop``/sin θ.

    It takes the arguments of ``kadop``, and has the sign of a map's ``radial_velocity``.
    """
    towards = kadop(speed_m_s, relative_direction_rad, incidence_rad, polarization, wavelength_m)
    # Straight down, where no horizontal motion is seen, it stays finite.
    return -towards / np.maximum(np.sin(incidence_rad), 1e-3)


def coherence_time_s(speed_m_s: ArrayLike, wavelength_m: float) -> np.ndarray:
    """The time T in which the echo of a wind sea decorrelates, as exp(−t²/T²).

    The orbital velocities of a Pierson-Moskowitz sea have an rms of σ = 0.068·U along any line of
    sight in the plane of the waves, so T = λ/(√8·π·σ) = 1.65·λ/U. It is infinite in a calm.

    Examples
    --------
    >>> print(f"{coherence_time_s(7, 0.0084) * 1e3:.2f} ms")
    1.98 ms
    """
    with np.errstate(divide="ignore"):
        return _COHERENCE * wavelength_m / np.asarray(speed_m_s)


def _transfer_function(
    speed: np.ndarray, cos_phi: np.ndarray, theta: np.ndarray, polarization: str
) -> tuple[np.ndarray, np.ndarray]:
    """The real and imaginary parts of M = exp(ΣB·b)·ΣC·b/|ΣC·b|, for b = θⁱ·cos(jφ)·(ln U)ᵏ."""
    degrees = np.minimum(theta, MAX_INCIDENCE_RAD).ravel() * (180 / math.pi)
    cos_phi, log_speed = cos_phi.ravel(), np.log(np.maximum(speed, _LEAST_SPEED_M_S)).ravel()
    harmonics = np.stack([np.ones_like(cos_phi), cos_phi, 2 * cos_phi**2 - 1])
    coefficients = _coefficients(polarization).astype(theta.dtype).reshape(12, 6)
    by_power = (coefficients @ np.vstack([harmonics, harmonics * log_speed])).reshape(4, 3, -1)
    sums = by_power[0] + degrees * (by_power[1] + degrees * (by_power[2] + degrees * by_power[3]))
    log_modulus, real, imaginary = sums.reshape(3, *theta.shape)
    scale = np.exp(log_modulus) / np.sqrt(real**2 + imaginary**2)
    return scale * real, scale * imaginary


@cache
def _coefficients(polarization: str) -> np.ndarray:
    """B, Re C and Im C, as (power of θ, which of the three, power of ln U, harmonic)."""
    tables = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
    if polarization not in tables:
        raise InputError(f'polarization: KaDOP is for "VV" and "HH", not {polarization!r}')
    coefficients = np.zeros((4, 3, 2, 3))
    for i, j, k, *values in tables[polarization]:
        coefficients[i, :, k, j] = values
    return coefficients
