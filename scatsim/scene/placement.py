"""Where and when a scene is seen: its orbit, its span of time and its map grid."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from scatsim.geometry.grid import Grid, region_grid
from scatsim.geometry.orbit import Orbit
from scatsim.geometry.overpass import phase_orbit
from scatsim.instrument.model import Instrument
from scatsim.problems import InputError
from scatsim.settings import Settings


class Region(Settings):
    """A north-up rectangle on an equal-area projection about its centre."""

    center_lat: float = Field(ge=-90, le=90)
    center_lon: float = Field(ge=-180, le=360)
    width_km: float = Field(gt=0, le=5000)
    height_km: float = Field(gt=0, le=5000)


class Overpass(Settings):
    """How the orbit passes the region's centre."""

    cross_track_km: float | None = Field(None, ge=-5000, le=5000)
    direction: Literal["ascending", "descending"] = "ascending"


class Placement(Settings):
    """The tables of a scene file that say where and when."""

    name: str = "scene"
    region: Region
    overpass: Overpass = Overpass()


@dataclass(frozen=True)
class Acquisition:
    """Bursts are made between two times, wherever they can see the grid."""

    orbit: Orbit
    grid: Grid
    start_s: float
    stop_s: float


def place(
    scene: Placement, instrument: Instrument, grid_km: float | None = None, grid: str | None = None
) -> Acquisition:
    """Work out an acquisition. ``grid_km`` and ``grid`` are the user's options, if given."""
    region = scene.region
    size_m = region.width_km * 1e3, region.height_km * 1e3
    pixels = region_grid(region.center_lon, region.center_lat, *size_m, (grid_km or 1) * 1e3)
    orbit = _passing_orbit(scene, instrument)
    return Acquisition(orbit, pixels, -orbit.period_s / 5, orbit.period_s / 5)


def _passing_orbit(scene: Placement, instrument: Instrument) -> Orbit:
    """An orbit that passes the region's centre at t = 0."""
    region, overpass = scene.region, scene.overpass

    def passing(cross_track_m: float) -> Orbit:
        return phase_orbit(
            instrument.altitude_km * 1e3,
            region.center_lon,
            region.center_lat,
            cross_track_m,
            overpass.direction == "ascending",
        )

    if overpass.cross_track_km is not None:
        return passing(overpass.cross_track_km * 1e3)
    reach_m = min(beam.sight.ground_range_m for beam in instrument.beams)
    # Near the poles only one side of the track, and then only its edge, can see the region.
    for fraction in (2 / 3, -2 / 3, 0.9, -0.9):
        try:
            return passing(fraction * reach_m)
        except InputError:
            continue
    raise InputError(
        f"{scene.name}: region.center_lat: {region.center_lat}° is nearer the pole than this "
        "instrument's swath reaches; move the centre away from the pole"
    )
