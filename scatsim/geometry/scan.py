"""The conical scan: beams that spin about the geodetic nadir, clockwise as seen from above."""

import numpy as np

from scatsim.geometry import earth


def frame(position_m: np.ndarray, velocity_m_s: np.ndarray) -> tuple[np.ndarray, ...]:
    """The spacecraft's unit vectors: down the spin axis, ahead, and to the right."""
    down = -earth.geodetic_up(position_m)
    right = earth.unit(earth.cross(down, velocity_m_s))
    return down, earth.cross(right, down), right


def boresight(
    position_m: np.ndarray, velocity_m_s: np.ndarray, scan_rad: np.ndarray, look_rad: np.ndarray
) -> np.ndarray:
    """The direction of a beam: down·cos(look) + (ahead·cos(scan) + right·sin(scan))·sin(look).

    Parameters
    ----------
    position_m, velocity_m_s : (..., 3)
        The spacecraft's Earth-fixed state.
    scan_rad : (...)
        The scan angle, the paper's θ_az. It is 0 ahead and π/2 to the right.
    look_rad : (...)
        The angle from nadir.

    Returns
    -------
    (..., 3)
        Earth-fixed unit vectors.
    """
    down, ahead, right = frame(position_m, velocity_m_s)
    outward = ahead * np.cos(scan_rad)[..., None] + right * np.sin(scan_rad)[..., None]
    return down * np.cos(look_rad)[..., None] + outward * np.sin(look_rad)[..., None]


def beam_axes(direction: np.ndarray, spin_axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors across a beam: azimuth (the way it moves) and elevation (away from nadir)."""
    azimuth = earth.unit(earth.cross(spin_axis, direction))
    return azimuth, earth.cross(azimuth, direction)


def round_trip_s(position_m: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Twice the light time to the ellipsoid along a direction."""
    ground = earth.intersect(position_m, direction)
    return 2 * earth.length(ground - position_m) / earth.LIGHT_SPEED_M_S
