"""Instruments that flew: geometry from their own orbits, pulse counts, calibration and K_p."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyproj

from pipelines.run.plan import Run
from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.schedule import schedule
from scatsim.geometry import earth
from scatsim.geometry.grid import pixel_size_m
from scatsim.geometry.orbit import nadir_point
from scatsim.sizing.equations import Sizing
from validation import runs
from validation.probe import Probe, smooth_cut
from validation.rows import Row, within
from validation.variance import uniform_map_rows

_TLES = {
    "seawinds": (
        "1 25789U 99034A   09215.57186615 -.00000030  00000-0  56248-5 0  4902",
        "2 25789  98.6348  44.0888 0001200  95.0291 265.1029 14.26788927527218",
    ),
    "smap": (
        "1 40376U 15003A   20247.33652497  .00000025  00000-0  13841-4 0  9991",
        "2 40376  98.1240 252.7233 0001762  90.8135 269.3273 14.63327320298611",
    ),
}
_ORBITS: dict[str, dict[str, Any]] = {name: {"tle": lines} for name, lines in _TLES.items()}
_ORBITS |= {"oscat": {"inclination_deg": 98.28}, "hy-2a": {"inclination_deg": 99.34}}
# Pulses of each beam in a 25 km cell of QuikSCAT's orbit 43581 (JPL level 2B), fore and aft
# together, in bands 200 km wide from the track outwards.
_COUNTED = {"inner": (3.92, 4.28, 5.53), "outer": (3.06, 3.23, 3.65)}
_CELL_M, _BAND_M = 25e3, 200e3
_PLACES = 12  # Round the orbit.
_SIGMA0_DB = -15.0
_MAPS_KM = {"seawinds": (500, 6.25), "smap": (240, 3)}  # A square's side, and its pixels'.


@dataclass(frozen=True)
class _Published:
    """One beam's figures. The presets name their sources."""

    label: str
    incidence_deg: float
    swath_km: float
    slant_range_km: float | None = None
    footprint_km: tuple[float, float] | None = None
    swath_percent: float = 2


_PUBLISHED = {
    "seawinds": (
        _Published("`seawinds` inner", 46, 1400, 1100, (24, 31)),
        _Published("`seawinds` outer", 54.1, 1800, 1245, (26, 36)),
    ),
    "smap": (_Published("`smap`", 40, 1000),),
    "oscat": (
        _Published("`oscat` inner", 49, 1400, 1031),
        _Published("`oscat` outer", 57, 1836, 1208),
    ),
    # Its swaths are published to 50 km and its incidences to a degree, each worth about ±2%.
    "hy-2a": (
        _Published("`hy-2a` inner", 41, 1350, swath_percent=4),
        _Published("`hy-2a` outer", 48, 1700, swath_percent=4),
    ),
}


def rows(quick: bool) -> Iterator[Row]:
    for name, beams in _PUBLISHED.items():
        run = runs.orbit_run(name, {"orbit": _ORBITS[name]}, noise=False)
        for beam, published in enumerate(beams):
            yield from _geometry_rows(run, beam, published)
        if name == "seawinds":
            yield from _pulse_count_rows(run)
    for name, (side_km, pixel_km) in _MAPS_KM.items():
        scene = runs.square_in_swath(name, side_km * (0.8 if quick else 1)) | runs.uniform(
            _SIGMA0_DB
        )
        retrieved = runs.map_of(scene, name, grid_km=pixel_km)
        for channel, label in enumerate(retrieved["channel_name"].to_numpy()):
            own = retrieved.isel(channel=channel)
            yield from uniform_map_rows(f"`{name}` {label}, uniform scene", own, _SIGMA0_DB)


def _geometry_rows(run: Run, beam: int, published: _Published) -> Iterator[Row]:
    """Means of bursts that look left and right: round a TLE's orbit, or else at the equator."""
    places = _PLACES if run.scene.orbit.tle else 2
    rotations = np.arange(places) * runs.rotations_per_orbit(run) // places
    probes = [
        Probe(run, runs.sweep_about(run, rotation, beam, scan_deg))
        for rotation in rotations.tolist()
        for scan_deg in (90, 270)
    ]
    sizing = Sizing(run.instrument, run.instrument.beams[beam])

    def row(
        quantity: str, unit: str, measured: float, value: float, design: float, **margin: Any
    ) -> Row:
        judged = within(f"{published.label}: {quantity}", unit, measured, value, **margin)
        return replace(judged, paper=f"{value:g}", design=design)

    incidence_deg, reach_km = np.mean([_aim(probe) for probe in probes], axis=0)
    design_deg = np.degrees(sizing.sight.incidence_rad)
    yield row("incidence", "°", incidence_deg, published.incidence_deg, design_deg, absolute=0.5)
    design_km = 2e-3 * sizing.sight.ground_range_m
    yield row(
        "swath", "km", 2 * reach_km, published.swath_km, design_km, percent=published.swath_percent
    )
    if published.slant_range_km:
        range_km = np.mean([_echo_range_m(probe) for probe in probes]) / 1e3
        design_km = sizing.sight.slant_range_m / 1e3
        yield row("slant range", "km", range_km, published.slant_range_km, design_km, percent=2)
    if published.footprint_km:
        widths_km = np.mean([_footprint_m(probe) for probe in probes[::6]], axis=0) / 1e3
        designs_km = sizing.beam.azimuth_footprint_m / 1e3, sizing.beam.elevation_footprint_m / 1e3
        for axis, *values in zip(
            ("azimuth", "elevation"), widths_km, published.footprint_km, designs_km, strict=True
        ):
            yield row(f"{axis} footprint", "km", *values, percent=10)


def _pulse_count_rows(run: Run) -> Iterator[Row]:
    """Where the boresights of whole rotations land, over the ground that those rotations pass."""
    instrument, orbit, grid = run.instrument, run.acquisition.orbit, run.acquisition.grid
    rotations = np.arange(_PLACES) * runs.rotations_per_orbit(run) // _PLACES
    start_m, stop_m = nadir_point(orbit, (rotations + np.array([[0], [1]])) * instrument.rotation_s)
    cells = 2 * _BAND_M * earth.length(stop_m - start_m).sum() / _CELL_M**2
    for beam, (label, counted) in enumerate(_COUNTED.items()):
        sweeps = [Sweep(r, beam, 0, runs.bursts_in(run, r, beam)) for r in rotations.tolist()]
        bursts = Bursts.join([schedule(instrument, orbit, sweep) for sweep in sweeps])
        ground_m = earth.intersect(bursts.position_m, bursts.boresight)
        column, _ = grid.locate(ground_m, bursts.tx_time_s)
        bands = np.abs(column - grid.columns / 2) * pixel_size_m(grid) // _BAND_M
        for band, value in enumerate(counted):
            name = f"`seawinds` {label}: pulses in a cell, {200 * band} to {200 * band + 200} km"
            row = within(name, "", np.sum(bands == band) / cells, value, percent=8)
            yield replace(row, paper=f"{value:g}", design=None)


def _aim(probe: Probe) -> tuple[float, float]:
    """From a burst's header: incidence in degrees, and the geodesic from nadir in km."""
    header = probe.header
    ground_m = earth.intersect(header.position_m[0], header.boresight[0])
    incidence_rad = np.arccos(-header.boresight[0] @ earth.surface_normal(ground_m))
    nadir_m = nadir_point(probe.run.acquisition.orbit, header.tx_time_s)[0]
    geodesic = pyproj.Geod(ellps="WGS84").inv(*earth.to_lonlat(nadir_m), *earth.to_lonlat(ground_m))
    return float(np.degrees(incidence_rad)), geodesic[2] / 1e3


def _echo_range_m(probe: Probe) -> float:
    """From when the middle of a lone pulse comes back from the middle of the footprint."""
    instrument = probe.run.instrument
    power_w = np.abs(probe.echoes(probe.cell.points(0, 0)).echo[0].astype(complex)) ** 2
    middle_s = np.average(np.arange(len(power_w)), weights=power_w) / instrument.sample_rate_hz
    delay_s = probe.header.rx_delay_s[0] + middle_s - instrument.pulse.duration_s / 2
    return earth.LIGHT_SPEED_M_S * delay_s / 2


def _footprint_m(probe: Probe) -> list[float]:
    """In azimuth and in elevation: between the places where a target's echo has half the energy."""
    offset_m = probe.sizing.beam.elevation_footprint_m * np.linspace(-0.7, 0.7, 13)
    widths_m = []
    for points_m in (probe.cell.points(offset_m, 0), probe.cell.points(0, offset_m)):
        energy = np.sum(np.abs(probe.echoes(points_m).echo.astype(complex)) ** 2, axis=1)
        widths_m.append(smooth_cut(offset_m, energy).width_m)
    return widths_m
