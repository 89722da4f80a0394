"""Tapered dishes and a lopsided pattern file: their shapes, their echoes and their calibration."""

import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from scatsim import Instrument, ScatsimWarning, load_instrument, load_scene
from scatsim.acquisition.burst_geometry import GroundFrame, burst_geometry
from scatsim.acquisition.schedule import schedule
from scatsim.geometry import earth
from scatsim.instrument.antenna import AZIMUTH
from validation import runs
from validation.rows import Row, within

# Edge taper: one-way and two-way widths in λ/D, first sidelobe in dB, and taper efficiency.
_DISHES = {
    0: (1.029, 0.7387, -17.57, 1.0),
    10: (1.137, 0.8143, -22.28, 0.9175),
    20: (1.215, 0.8691, -24.27, 0.8176),
}
_TARGETS = 60


def rows(quick: bool) -> Iterator[Row]:
    for taper_db in _DISHES:
        yield from _dish_rows(taper_db)
    with warnings.catch_warnings():
        # These antennas are put on the presets' timing, whose ambiguities they raise.
        warnings.simplefilter("ignore", ScatsimWarning)
        for label, instrument in _cases(quick):
            yield _echo_row(label, instrument)
            yield _calibration_row(label, instrument, (0.6,) if quick else (0.1, 0.5, 0.85))


def _cases(quick: bool) -> Iterator[tuple[str, Instrument]]:
    yield "`ku`, lopsided file", with_lopsided_file("ku")
    if quick:
        return
    for taper_db in (10, 20):
        yield f"`ku`, {taper_db} dB taper", load_instrument("ku", {"edge_taper_db": taper_db})
    yield "`ku` unsteered, lopsided file", with_lopsided_file("ku", receive_steering=False)
    yield "`l-band`, lopsided file", with_lopsided_file("l-band")


def with_lopsided_file(name: str, **changes: Any) -> Instrument:
    """A preset with the far field of its dish, out of focus and with coma on a slant.

    Defocus fills the nulls, and coma raises the sidelobe on one side to −15 dB.
    """
    plain = load_instrument(name)
    x = np.linspace(-1, 1, 65)
    y, square = x[:, None], x**2 + x[:, None] ** 2
    phase_rad = 0.6 * square + 2.0 * (0.5 * x + 0.866 * y) * (square - 0.62)
    lit = (square <= 1) * (1 - 0.68 * square) * np.exp(1j * phase_rad)
    u = np.linspace(-20, 20, 161)
    transform = np.exp(1j * np.outer(u, x))
    power = np.abs(transform @ lit @ transform.T) ** 2
    gain_db = 10 * np.log10(plain.beams[0].gain * power / power.max())
    angle_deg = np.degrees(u * plain.wavelength_m / (np.pi * plain.antenna_diameter_m))
    grid = xr.Dataset(
        {"gain": (("elevation", "azimuth"), gain_db, {"units": "dBi"})},
        {"azimuth": angle_deg, "elevation": angle_deg},
    )
    with tempfile.TemporaryDirectory() as folder:
        grid.to_netcdf(path := Path(folder) / "lopsided.nc", engine="netcdf4")
        return load_instrument(plain, {"pattern": path} | changes)


def _dish_rows(taper_db: int) -> Iterator[Row]:
    dish, uniform = (load_instrument("ku", {"edge_taper_db": each}) for each in (taper_db, 0))
    beam, unit_rad = dish.beams[0], dish.wavelength_m / dish.antenna_diameter_m
    one_way_rad = beam.pattern.one_way_width_u[AZIMUTH] / beam.azimuth_scale
    measured = (
        ("one-way width", "λ/D", one_way_rad / unit_rad, 3),
        ("two-way width", "λ/D", beam.azimuth_width_rad / unit_rad, 4),
        ("first sidelobe", "dB", beam.pattern.sidelobe_db(AZIMUTH) or np.nan, 2),
        ("taper efficiency", "", beam.gain / uniform.beams[0].gain, 4),
    )
    for (name, unit, value, digits), known in zip(measured, _DISHES[taper_db], strict=True):
        quantity = f"{taper_db} dB taper: {name}"
        yield within(quantity, unit, value, known, absolute=10.0**-digits, digits=digits)


def _echo_row(label: str, instrument: Instrument) -> Row:
    """One burst's echo of point targets, strewn over the main lobe and the first sidelobe."""
    run, beam = runs.orbit_run(instrument, noise=False), instrument.beams[0]
    sweep = runs.sweep_about(run, 0, 0, 60)
    geometry = burst_geometry(instrument, beam, schedule(instrument, run.acquisition.orbit, sweep))
    along, outward = np.random.default_rng(runs.SEED).normal(0, 1.2, (2, 1, _TARGETS))
    points_m = GroundFrame.around(geometry["centre_m"], geometry["position_m"]).points(
        along * beam.azimuth_footprint_m, outward * beam.elevation_footprint_m
    )
    places = zip(*earth.to_lonlat(points_m[0].T)[:2], strict=True)
    targets = [{"lon": float(lon), "lat": float(lat), "rcs_dbsm": 50} for lon, lat in places]
    scene = load_scene({"swath": {"orbits": 1}, "target": targets})
    synthesizer = replace(run.synthesizer, scene=scene)
    fast, exact = synthesizer(sweep).echo, replace(synthesizer, method="reference")(sweep).echo
    error_db = runs.decibels(np.sum(np.abs(fast - exact) ** 2) / np.sum(np.abs(exact) ** 2))
    quantity = f"{label}: fast echo less the direct sum"
    return Row(quantity, "dB", error_db, -np.inf, -40, "under −40 dB", digits=1)


def _calibration_row(label: str, instrument: Instrument, reaches: tuple[float, ...]) -> Row:
    """The expected map of even ground, in 20 km squares at fractions of the way to the edge."""
    biases_db: list[float] = []
    for reach in reaches:
        cross_track_km = reach * instrument.beams[0].sight.ground_range_m / 1e3
        scene = runs.region(20, 20, cross_track_km=cross_track_km) | runs.uniform(0)
        sigma0 = runs.map_of(scene, instrument, method="expected", grid_km=2).sigma0
        biases_db += map(runs.decibels, sigma0.mean(["x", "y"]).to_numpy().ravel())
    quantity = f"{label}: bias of the expected map, worst place and look"
    return within(quantity, "dB", max(biases_db, key=abs), 0, absolute=0.05, digits=3)
