"""The WGS84 ellipsoid, and vector arithmetic on it.

Vectors are Earth-fixed and have x, y and z on their last axis. All functions broadcast.
"""

import numpy as np

LIGHT_SPEED_M_S = 299_792_458.0
EQUATORIAL_RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
POLAR_RADIUS_M = EQUATORIAL_RADIUS_M * (1 - FLATTENING)
ROTATION_RAD_S = 7.292115e-5
GM_M3_S2 = 3.986004418e14
J2 = 1.08262668e-3

_ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)
_INVERSE_AXES_SQUARED = 1 / np.array([EQUATORIAL_RADIUS_M] * 2 + [POLAR_RADIUS_M]) ** 2


def vectors(x: np.ndarray, y: np.ndarray | float, z: np.ndarray | float) -> np.ndarray:
    """Stack components into vectors of the shape and type of ``x``, faster than ``np.stack``."""
    out = np.empty((*x.shape, 3), x.dtype)
    out[..., 0], out[..., 1], out[..., 2] = x, y, z
    return out


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Scalar product, spelt out so that its rounding does not depend on the arrays' shapes."""
    terms = a * b
    return terms[..., 0] + terms[..., 1] + terms[..., 2]


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Vector product, several times faster than NumPy's on short arrays."""
    ax, ay, az, bx, by, bz = a[..., 0], a[..., 1], a[..., 2], b[..., 0], b[..., 1], b[..., 2]
    return vectors(ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx)


def length(vector: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(vector, vector))


def unit(vector: np.ndarray) -> np.ndarray:
    return vector / length(vector)[..., None]


def rotate(vector: np.ndarray, axis: np.ndarray, angle_rad: np.ndarray) -> np.ndarray:
    """Rotate vectors right-handedly about unit axes, by Rodrigues' formula."""
    cos, sin = np.cos(angle_rad)[..., None], np.sin(angle_rad)[..., None]
    along = axis * dot(axis, vector)[..., None]
    return along + (vector - along) * cos + cross(axis, vector) * sin


def from_lonlat(lon_deg: np.ndarray | float, lat_deg: np.ndarray | float) -> np.ndarray:
    """The points (..., 3) on the ellipsoid at geodetic longitudes and latitudes."""
    lon, lat = np.broadcast_arrays(np.radians(lon_deg), np.radians(lat_deg))
    prime_vertical_m = EQUATORIAL_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    axis_distance_m = prime_vertical_m * np.cos(lat)
    return np.stack(
        [
            axis_distance_m * np.cos(lon),
            axis_distance_m * np.sin(lon),
            prime_vertical_m * (1 - _ECCENTRICITY_SQUARED) * np.sin(lat),
        ],
        -1,
    )


def to_lonlat(point_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Longitude and latitude, in degrees, of points on the surface.

    A point that is 1 km above the surface is misplaced by at most 3.4 m.
    """
    x, y, z = point_m[..., 0], point_m[..., 1], point_m[..., 2]
    lat = np.arctan2(z, (1 - _ECCENTRICITY_SQUARED) * np.sqrt(x * x + y * y))
    return np.degrees(np.arctan2(y, x)), np.degrees(lat)


def surface_normal(point_m: np.ndarray) -> np.ndarray:
    """The upward unit normal at points on the surface."""
    return unit(point_m * _INVERSE_AXES_SQUARED)


def geodetic_up(position_m: np.ndarray) -> np.ndarray:
    """The unit normal of the ellipsoid that passes through a point at any height."""
    x, y, z = position_m[..., 0], position_m[..., 1], position_m[..., 2]
    axis_distance = np.sqrt(x * x + y * y)
    normal_z = z / (1 - _ECCENTRICITY_SQUARED)
    for _ in range(4):  # Each pass gains a factor of 1/e², about 150.
        sin_lat = normal_z / np.sqrt(axis_distance * axis_distance + normal_z * normal_z)
        normal_z = z + _ECCENTRICITY_SQUARED * EQUATORIAL_RADIUS_M * sin_lat / np.sqrt(
            1 - _ECCENTRICITY_SQUARED * sin_lat**2
        )
    return unit(vectors(x, y, normal_z))


def intersect(origin_m: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Where rays first meet the ellipsoid.

    It is the nearer root s of (x² + y²)/a² + z²/b² = 1 along origin + s·direction.

    Parameters
    ----------
    origin_m : (..., 3)
        Where each ray starts, above the surface.
    direction : (..., 3)
        Its direction, of any length.

    Returns
    -------
    (..., 3)
        Points in metres. They are NaN where a ray passes above the horizon.
    """
    scaled = direction * _INVERSE_AXES_SQUARED
    a, b = dot(scaled, direction), dot(scaled, origin_m)
    c = dot(origin_m * _INVERSE_AXES_SQUARED, origin_m) - 1
    return origin_m + direction * ((-b - np.sqrt(b * b - a * c)) / a)[..., None]


def curvature(point_m: np.ndarray, tangent: np.ndarray) -> np.ndarray:
    """The surface's curvature in 1/m along a unit tangent."""
    return dot(tangent * _INVERSE_AXES_SQUARED, tangent) / length(point_m * _INVERSE_AXES_SQUARED)


def east_north(point_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """East and north unit vectors at surface points. At a pole they follow the prime meridian."""
    lon = np.arctan2(point_m[..., 1], point_m[..., 0])
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    return east, cross(surface_normal(point_m), east)


def bearing_rad(point_m: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """A direction's azimuth at points on the surface, clockwise from north."""
    east, north = east_north(point_m)
    return np.arctan2(dot(direction, east), dot(direction, north))


def acceleration(position_m: np.ndarray, velocity_m_s: np.ndarray) -> np.ndarray:
    """A spacecraft's acceleration in the rotating frame: −GM·r/|r|³ − 2Ω×v − Ω×(Ω×r).

    The Earth's oblateness is left out, since this carries a state across one burst only.

    Parameters
    ----------
    position_m, velocity_m_s : (..., 3)
        The Earth-fixed state.

    Returns
    -------
    (..., 3)
        In m/s².
    """
    spin = np.array([0.0, 0.0, ROTATION_RAD_S])
    gravity = -GM_M3_S2 * position_m / length(position_m)[..., None] ** 3
    return gravity - cross(spin, 2 * velocity_m_s + cross(spin, position_m))
