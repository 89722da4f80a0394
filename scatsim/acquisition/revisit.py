"""How often a mission sees each place on the Earth, from its swath's edges alone."""

import math
from dataclasses import dataclass

import numpy as np

from scatsim.acquisition.coverage import reach_m
from scatsim.geometry import earth, sphere
from scatsim.geometry.orbit import Orbit, nadir_point
from scatsim.instrument.model import Instrument

# Nadir moves by this share of the reach between samples. The scallops that the samples' circles
# leave in the swath's edge are then at most 0.12% of the reach deep.
_STEP_IN_REACHES = 0.1
_SHORTEST_STEP_S = 0.5


@dataclass(frozen=True)
class Visits:
    """When the swath passed over each point of a grid. The arrays are (lat, lon)."""

    count: np.ndarray
    first_s: np.ndarray  # The first moment in the swath, or infinity.
    longest_gap_s: np.ndarray  # The waits before the first visit and after the last count too.
    swath_m: float  # The mean width along the ground.


def count_visits(
    instrument: Instrument, orbit: Orbit, span_s: float, lat_deg: np.ndarray, lon_deg: np.ndarray
) -> Visits:
    """Follow the outermost beam's swath over a global grid, from t = 0 to ``span_s``.

    A point is in the swath while it is no further from nadir than the beam's centre, which is how
    swaths are quoted. The fore and aft looks of one pass make one visit, midway between them.

    Parameters
    ----------
    lat_deg : (lat,)
        Rising latitudes.
    lon_deg : (lon,)
        Evenly spaced longitudes, which go once round the Earth.
    """
    look_rad, half_orbit_s = max(beam.look_rad for beam in instrument.beams), orbit.period_s / 2
    chord_m = reach_m(orbit, np.linspace(0, orbit.period_s, 64, endpoint=False), look_rad).mean()
    speed_m_s = 2 * math.pi * sphere.RADIUS_M / orbit.period_s
    step_s = max(_STEP_IN_REACHES * chord_m / speed_m_s, _SHORTEST_STEP_S)
    times_s = np.linspace(0, span_s, math.ceil(span_s / step_s) + 1)

    shape = len(lat_deg), len(lon_deg)
    count, first_s = np.zeros(shape, np.int32).ravel(), np.full(shape, np.inf).ravel()
    last_s, gap_s = np.zeros((2, count.size))
    # No place is visited twice in half an orbit, so each such stretch is counted in one go.
    for time_s in np.array_split(times_s, min(math.ceil(span_s / half_orbit_s), len(times_s))):
        seen, middle_s, length_s = _times_in_swath(orbit, look_rad, time_s, lat_deg, lon_deg)
        first_s[seen] = np.minimum(first_s[seen], middle_s - length_s / 2)
        # A visit that two stretches share counts once.
        is_new = (count[seen] == 0) | (middle_s - last_s[seen] > half_orbit_s)
        seen, middle_s = seen[is_new], middle_s[is_new]
        gap_s[seen] = np.maximum(gap_s[seen], middle_s - last_s[seen])
        count[seen] += 1
        last_s[seen] = middle_s
    gap_s = np.maximum(gap_s, span_s - last_s)
    swath_m = 4 * sphere.RADIUS_M * math.asin(chord_m / 2 / sphere.RADIUS_M)
    return Visits(count.reshape(shape), first_s.reshape(shape), gap_s.reshape(shape), swath_m)


def _times_in_swath(
    orbit: Orbit, look_rad: float, time_s: np.ndarray, lat_deg: np.ndarray, lon_deg: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The flat indices of the points that some even times see, and each stay's middle and length.

    A parallel is a circle of radius ρ at a height z, and nadir lies at ρₙ and zₙ. The chord between
    them is within the reach r while cos Δλ ≥ (ρ² + ρₙ² + (z − zₙ)² − r²)/(2·ρ·ρₙ). That gives one
    run of longitudes for each time and parallel, of which only the two ends need marking.
    """
    nadir_m, reach = nadir_point(orbit, time_s), reach_m(orbit, time_s, look_rad)[:, None]
    radius_m, _, height_m = earth.from_lonlat(0.0, lat_deg).T
    own_radius_m = np.maximum(np.hypot(nadir_m[:, :1], nadir_m[:, 1:2]), 1e-3)
    squares_m2 = radius_m**2 + own_radius_m**2 + (height_m - nadir_m[:, 2:]) ** 2 - reach**2
    cosine = squares_m2 / (2 * radius_m * own_radius_m)
    sample, row = np.nonzero(cosine < 1)

    columns = len(lon_deg)
    half = np.arccos(np.maximum(cosine[sample, row], -1)) * columns / (2 * np.pi)
    middle = (earth.to_lonlat(nadir_m)[0][sample] - lon_deg[0]) * columns / 360
    start = np.ceil(middle - half).astype(int)
    length = np.minimum(np.floor(middle + half).astype(int) + 1 - start, columns)
    # Each row is laid out twice over, so that a run may pass the date line.
    start = row * 2 * columns + start % columns
    ends, signs = np.r_[start, start + length], np.repeat([1.0, -1.0], len(start))

    def total(values: np.ndarray) -> np.ndarray:
        steps = np.bincount(ends, signs * np.tile(values, 2), 2 * columns * len(lat_deg))
        return steps.cumsum().reshape(-1, 2, columns).sum(axis=1).ravel()

    samples = total(np.ones(len(start)))
    seen, step_s = np.flatnonzero(samples), np.ptp(time_s) / max(1, len(time_s) - 1)
    middle_s = time_s[0] + step_s * total(sample)[seen] / samples[seen]
    return seen, middle_s, step_s * (samples[seen] - 1)
