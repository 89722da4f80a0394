"""The moving sea: KaDOP, the velocity in raw echoes, and the statistics of a decorrelating echo.

The velocities are read from raw samples, and set against geometry that is written out here with
pyproj. They use neither the processor nor the simulator's own angles.
"""

import csv
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from pipelines import synthesize
from pipelines.run.plan import Run
from processor.cells.calibration import calibrate
from processor.cells.compression import range_compress
from scatsim import load_instrument
from scatsim.backscatter.wave_doppler import kadop
from scatsim.echo.expected.mean_power import ExpectedEcho
from validation import runs
from validation.rows import Row, within
from validation.wind_inversion import DATA, at_most

LIGHT_M_S = 299_792_458.0
LAT, LON = -41.0, 172.0
EAST_M_S, NORTH_M_S = 2.0, -3.0
WIND: dict[str, Any] = {"kind": "wind", "speed_m_s": 7, "from_direction_deg": 20}
BURSTS = 8


def rows(quick: bool) -> Iterator[Row]:
    yield _check_values()
    for name in ("ku", "ka-doppler"):
        for method in ("reference", "fast"):
            yield from _drifting_target(name, method)
    yield from _current_and_waves("ka-doppler")
    cases = [("ku", 1.0, 181), ("ka-doppler", 0.7, 40)]
    if not quick:
        cases += [("ku", 1.0, 80), ("ku", 0.25, 32), ("ku", 3.0, 12), ("ka-doppler", 2.0, 100)]
        cases += [("ka-doppler", 0.9, 32)]  # The shortest time that takes no more patches.
    for name, time_ms, scan_deg in cases:
        yield from _decorrelation(name, time_ms, scan_deg, with_denser=not quick)


def _check_values() -> Row:
    path = DATA / "kadop_check_values.csv"
    quantity = (
        "KaDOP against the SeaSTAR project's values, VV and HH, 30° to 56°, 3 to 15 m/s: worst"
    )
    if not path.exists():
        return Row.skipped(quantity, f"{path.name} is not in the folder that SCATSIM_DATA names")
    misses = []
    for polarization, *numbers in list(csv.reader(path.read_text("utf-8").splitlines()))[1:]:
        incidence_deg, speed_m_s, azimuth_deg, published = map(float, numbers)
        angles_rad = np.radians([azimuth_deg, incidence_deg])
        own = kadop(speed_m_s, angles_rad[0], angles_rad[1], polarization, 0.008)
        misses.append(abs(float(own) - published))
    return at_most(quantity, "m/s", max(misses), 1e-5, 7)


def _drifting_target(name: str, method: str) -> Iterator[Row]:
    """The reference sum is exact. The fast one's errors of −50 dB turn a phase by milliradians."""
    target = {"target": [{"lat": LAT, "lon": LON, "rcs_dbsm": 60}]}
    raw, turned, measured_m_s = _still_and_moving(target, 2, name, method)
    centre_m = pyproj.Transformer.from_crs(4979, 4978).transform(LAT, LON, 0)
    east, north, _ = _east_north_up(np.array(centre_m) - raw.sc_position.values)
    expected_m_s = EAST_M_S * east + NORTH_M_S * north
    for look, own in _looks(raw):
        best = np.argmax(np.abs(turned) * own)
        quantity = f"`{name}`, {look}, {method} echoes: a drifting target's speed along the sight"
        found, bound = (measured_m_s[best], expected_m_s[best]), 0.02 if method == "fast" else 0.002
        yield within(quantity, "m/s", *found, absolute=bound, digits=3)


def _current_and_waves(name: str) -> Iterator[Row]:
    """The sea's own echo has the current's speed along the line of sight, less KaDOP's."""
    raw, _, measured_m_s = _still_and_moving({"layer": [WIND]}, 30, name, "fast")
    east, north, up = _east_north_up(raw.boresight.values)
    upwind_rad = np.arctan2(east, north) - math.radians(WIND["from_direction_deg"])
    wavelength_m = LIGHT_M_S / raw.attrs["carrier_frequency_hz"]
    waves_m_s = kadop(WIND["speed_m_s"], upwind_rad, np.arccos(-up), "VV", wavelength_m)
    expected_m_s = EAST_M_S * east + NORTH_M_S * north - waves_m_s
    for look, own in _looks(raw):
        miss, error = runs.mean_and_error((measured_m_s - expected_m_s)[own])
        expected = expected_m_s[own].mean()
        quantity = f"`{name}`, {look}: the speed along the sight of a sea with a current and waves"
        yield within(
            quantity, "m/s", expected + miss, expected, absolute=0.06, standard_error=error
        )


def _still_and_moving(
    ground: dict[str, Any], side_km: float, name: str, method: Any
) -> tuple[xr.Dataset, np.ndarray, np.ndarray]:
    """Still echoes, and how a current turns each burst's lag-one product, and the speed for that.

    The phase of a scatterer that recedes at v falls by 4π·v·PRI/λ from one pulse to the next. The
    two runs have different seeds, since fading that they shared would pull the angle towards zero.
    """
    scene = ground | {
        "region": {"center_lat": LAT, "center_lon": LON, "width_km": side_km, "height_km": side_km},
        "overpass": {"cross_track_km": -450, "direction": "descending"},
    }
    current = {"current": {"east_m_s": EAST_M_S, "north_m_s": NORTH_M_S}}
    still, moving = (
        synthesize(each, name, noise=False, seed=runs.SEED + n, method=method, workers=1)
        for n, each in enumerate((scene, scene | current))
    )
    turned = (_lag_one(moving) * _lag_one(still).conj()).sum(axis=1)
    wavelength_m = LIGHT_M_S / still.attrs["carrier_frequency_hz"]
    return still, turned, -np.angle(turned) * wavelength_m / (4 * np.pi * still.pri.values)


def _lag_one(raw: xr.Dataset) -> np.ndarray:
    """z(t + PRI)·z(t)* of the matched filter's output z, in sums of 16 samples: (burst, sum)."""
    size = 1 << int(raw.sizes["sample"] + raw.replica_i.size).bit_length()
    spectrum = np.fft.fft(raw.echo_i.values + 1j * raw.echo_q.values.astype(float), size)
    spectrum *= np.fft.fft(raw.replica_i.values + 1j * raw.replica_q.values, size).conj()
    cycles = np.fft.fftfreq(size, 1 / raw.attrs["sample_rate_hz"]) * raw.pri.values[:, None]
    products = np.fft.ifft(spectrum * np.exp(2j * np.pi * cycles)) * np.fft.ifft(spectrum).conj()
    return products.reshape(len(products), -1, 16).sum(axis=2)


def _looks(raw: xr.Dataset) -> list[tuple[str, np.ndarray]]:
    ahead = ((raw.boresight * raw.sc_velocity).sum("xyz") > 0).values
    return [("fore", ahead), ("aft", ~ahead)]


def _east_north_up(sight: np.ndarray) -> np.ndarray:
    """The directions of Earth-fixed vectors (burst, 3) at the region's centre, as (3, burst)."""
    lat, lon = math.radians(LAT), math.radians(LON)
    east = [-math.sin(lon), math.cos(lon), 0]
    up = [math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)]
    return np.array([east, np.cross(up, east), up]) @ sight.T / np.linalg.norm(sight, axis=1)


def _decorrelation(name: str, time_ms: float, scan_deg: float, with_denser: bool) -> Iterator[Row]:
    """The echo of an even, drifting sea must stay Gaussian, with the correlation that was asked."""
    drift = {"east_m_s": EAST_M_S, "north_m_s": NORTH_M_S}
    scene = runs.uniform(-15) | {"current": drift | {"coherence_time_ms": time_ms}}
    run = runs.orbit_run(name, scene, noise=False)
    seeds, case = 48 if with_denser else 24, f"`{name}`, T = {time_ms:g} ms, scan {scan_deg:g}°"
    pulses = _pulses(run, scan_deg, seeds)

    powers = np.abs(np.fft.fft(pulses, axis=2)) ** 2
    kp, error = _kp(powers)
    quantity = f"{case}: K_p of a single cell"
    yield within(quantity, "", kp, 1, percent=5, standard_error=error, digits=3)

    # The expected product of a sea that does not decorrelate, times the closed form.
    steady = runs.orbit_run(name, runs.uniform(-15) | {"current": drift}, noise=False)
    mean = _expected_products(steady, scan_deg)[..., : pulses.shape[-1]]
    products = pulses[:, :, 1:] * pulses[:, :, :-1].conj()
    ratio = (products * mean.conj()).sum(axis=(1, 2, 3)) / (np.abs(mean) ** 2).sum()
    closed_form = math.exp(-((1e3 / run.instrument.prf_hz / time_ms) ** 2))
    modulus, error = runs.mean_and_error(ratio.real)
    quantity = f"{case}: lag-one product, over the expected one of a steady sea"
    yield within(quantity, "", modulus, closed_form, absolute=0.03, standard_error=error, digits=3)
    phase_rad, error = runs.mean_and_error(ratio.imag / modulus)
    quantity = f"{case}: its phase"
    yield within(quantity, "rad", phase_rad, 0, absolute=0.03, standard_error=error, digits=3)

    if with_denser:
        denser = runs.orbit_run(load_instrument(name, {"patch_spacing": 0.3}), scene, noise=False)
        (kp, error), (reference, other) = (
            _kp(_multilooked(each)) for each in (pulses, _pulses(denser, scan_deg, seeds))
        )
        quantity = f"{case}: K_p of 4 bursts by 8 range bins, against 7 times the patches"
        error = math.hypot(error, other)
        yield within(quantity, "", kp, reference, percent=10, standard_error=error, digits=3)


def _pulses(run: Run, scan_deg: float, seeds: int) -> np.ndarray:
    """The same bursts, range-compressed, as (seed, burst, pulse, range bin)."""
    sweep, found = runs.sweep_about(run, 0, 0, scan_deg, BURSTS), []
    for seed in range(runs.SEED, runs.SEED + seeds):
        raw = replace(run.synthesizer, seed=seed)(sweep)
        (group,) = run.processor.groups(raw)
        bins = group.layout.range_bins // 8 * 8
        found.append(
            range_compress(raw.echo, group.index, group.footprints, group.first_delay_s, bins)
        )
    return np.array(found, complex)


def _expected_products(run: Run, scan_deg: float) -> np.ndarray:
    expected = ExpectedEcho(run.scene, run.instrument, run.acquisition.orbit, noise=False)
    (group,) = run.processor.groups(expected.bursts(runs.sweep_about(run, 0, 0, scan_deg, BURSTS)))
    pairs = range(run.instrument.pulse_count - 1)
    return expected.pulse_pairs(calibrate(group).correlator, group.blanked, pairs)[0]


def _multilooked(pulses: np.ndarray) -> np.ndarray:
    power = (np.abs(pulses) ** 2).mean(axis=2)
    return power.reshape(len(power), BURSTS // 4, 4, -1, 8).mean(axis=(2, 4))


def _kp(powers: np.ndarray) -> tuple[float, float]:
    """K_p over the seeds, which are the first axis, and its standard error by the jackknife."""

    def kp(some: np.ndarray) -> float:
        variance = some.var(axis=0, ddof=1).sum()
        return math.sqrt(variance / ((some.mean(axis=0) ** 2).sum() - variance / len(some)))

    each = [kp(np.delete(powers, seed, axis=0)) for seed in range(len(powers))]
    return kp(powers), float(np.std(each) * math.sqrt(len(powers) - 1))
