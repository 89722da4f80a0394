"""How much of the ground a design covers, from its bursts' strips laid out on a plane."""

import math

import numpy as np

from scatsim.acquisition.timeline import ELEVATION_OVERLAP
from scatsim.geometry import earth
from scatsim.geometry.grid import Grid, pixel_size_m
from scatsim.geometry.orbit import Orbit, nadir_point
from scatsim.geometry.track import TrackGrid
from scatsim.sizing.equations import Sizing
from scatsim.sizing.limits import channels
from scatsim.sizing.timing import Flight, kept_widths

_POINTS = 4096
_MOST_PASSES = 64
_WIDEST_STRIP = 1.5  # Beamwidths that the processor keeps of a burst, if usable_azimuth is less.
_LARGEST_REGION_M = 3e6


def covered_share(flight: Flight, orbit: Orbit, grid: Grid | None = None) -> float:
    """The share of the swath, or of a grid's pixels in it, that a look sees; over the channels."""
    place = 0
    if grid is not None:
        altitude_m = earth.length(orbit.state(np.zeros(()))[0] - nadir_point(orbit, np.zeros(())))
        place = int(np.abs(flight.altitude_m - altitude_m).argmin())
    across_m = None if grid is None else _cross_track_m(orbit, grid)
    pixel_m = 0.0 if grid is None else pixel_size_m(grid)
    shares = []
    for members in channels(flight):
        bri_s = [flight.bri_s[place, flight.beams.index(member)] for member in members]
        flown = [flight.at_altitude(member, flight.altitude_m[place]) for member in members]
        reach_m = max(member.sight.ground_range_m for member in flown)
        inside_m = np.empty(0) if across_m is None else across_m[across_m < reach_m]
        x_m = inside_m if len(inside_m) else np.linspace(0, reach_m, _POINTS)
        advance_m = flight.ground_speed_m_s[place] * flight.instrument.rotation_s
        # The golden ratio spreads the points evenly along the track, whatever their order across.
        y_m = advance_m * (np.arange(len(x_m)) * (math.sqrt(5) - 1) / 2 % 1)
        seen = [
            _seen(*beam, x_m, y_m, advance_m, pixel_m) for beam in zip(flown, bri_s, strict=True)
        ]
        shares.append(np.any(seen, axis=0).mean())
    return float(np.mean(shares))


def _cross_track_m(orbit: Orbit, grid: Grid) -> np.ndarray | None:
    """Distances from the track of points all over a region; None for a long swath."""
    if (
        isinstance(grid, TrackGrid)
        or max(grid.columns, grid.rows) * pixel_size_m(grid) > _LARGEST_REGION_M
    ):
        return None
    steps = (np.arange(side := math.isqrt(_POINTS)) + 0.5) / side
    points_m = grid.ground(*np.meshgrid(steps * grid.columns, steps * grid.rows)).reshape(-1, 3)
    right = earth.unit(earth.cross(*orbit.state(np.zeros(()))))
    return earth.length(points_m) * np.abs(np.arcsin(earth.unit(points_m) @ right))


def _seen(
    sizing: Sizing, bri_s: float, x_m: np.ndarray, y_m: np.ndarray, advance_m: float, pixel_m: float
) -> np.ndarray:
    """Whether one beam, looking forward, touches the pixels at some points in any rotation."""
    instrument, beam, ring_m = sizing.instrument, sizing.beam, sizing.sight.ground_range_m
    half_m = (ELEVATION_OVERLAP * kept_widths(sizing) * beam.elevation_footprint_m + pixel_m) / 2
    first_m, last_m = (np.sqrt(np.maximum((ring_m + s * half_m) ** 2 - x_m**2, 0)) for s in (-1, 1))
    passes = min(_MOST_PASSES, math.ceil((last_m - first_m).max() / advance_m))
    ahead_m = first_m + (y_m - first_m) % advance_m + advance_m * np.arange(passes)[:, None]
    step_m = sizing.footprint_speed_m_s * bri_s
    strip_m = max(_WIDEST_STRIP, instrument.usable_azimuth) * beam.azimuth_footprint_m + pixel_m
    along_scan_m = (
        ring_m * np.arctan2(x_m, ahead_m) - sizing.footprint_speed_m_s * sizing.dwell_s / 2
    )
    return ((ahead_m < last_m) & ((along_scan_m + strip_m / 2) % step_m < strip_m)).any(axis=0)
