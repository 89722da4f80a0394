"""The orbit and the map grid that a scene asks for."""

from scatsim.geometry.grid import Grid, region_grid
from scatsim.geometry.orbit import Orbit
from scatsim.geometry.overpass import phase_orbit
from scatsim.instrument.model import Instrument
from scatsim.problems import InputError
from scatsim.scene.model import Scene


def scene_orbit(scene: Scene, instrument: Instrument) -> Orbit:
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


def scene_grid(scene: Scene, pixel_m: float) -> Grid:
    region = scene.region
    size_m = region.width_km * 1e3, region.height_km * 1e3
    return region_grid(region.center_lon, region.center_lat, *size_m, pixel_m)
