"""The conical scan about the geodetic nadir."""

import numpy as np

from scatsim.geometry import earth


def frame(position_m: np.ndarray, velocity_m_s: np.ndarray) -> tuple[np.ndarray, ...]:
    """Unit vectors down the spin axis, ahead, and to the right."""
    down = -earth.geodetic_up(position_m)
    right = earth.unit(earth.cross(down, velocity_m_s))
    return down, earth.cross(right, down), right


def boresight(
    position_m: np.ndarray, velocity_m_s: np.ndarray, scan_rad: np.ndarray, look_rad: np.ndarray
) -> np.ndarray:
    """A beam's unit vector. The scan angle is the paper's θ_az: 0 ahead, 90° to the right."""
    down, ahead, right = frame(position_m, velocity_m_s)
    outward = ahead * np.cos(scan_rad)[..., None] + right * np.sin(scan_rad)[..., None]
    return down * np.cos(look_rad)[..., None] + outward * np.sin(look_rad)[..., None]


def beam_axes(direction: np.ndarray, spin_axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors across a beam: azimuth, the way it moves, and elevation, away from nadir."""
    azimuth = earth.unit(earth.cross(spin_axis, direction))
    return azimuth, earth.cross(azimuth, direction)


def round_trip_s(position_m: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Twice the light time to the ellipsoid along a direction."""
    ground = earth.intersect(position_m, direction)
    return 2 * earth.length(ground - position_m) / earth.LIGHT_SPEED_M_S
