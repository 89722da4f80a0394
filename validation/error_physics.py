"""Each error source's effect, measured from raw echoes, beside its closed form.

A run with the error is compared with one without, on the same patches, so fading cancels.
Functions return (closed form, measured).
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import jv, ndtr

from pipelines.api.flow import retrieve_map
from pipelines.engine.execution import Execution
from pipelines.run.plan import Run, plan_run
from processor.cells.chain import range_doppler_images
from scatsim import load_instrument
from scatsim.acquisition.burst_geometry import burst_geometry
from scatsim.acquisition.bursts import RawBursts
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.timeline import rotation_timing
from scatsim.echo.fast import add_fast_echo
from scatsim.echo.impairments.receiver import add_noise
from scatsim.echo.patches import AT_REST
from scatsim.geometry import earth

Pair = tuple[float, float]

REGION = {"center_lat": 0, "center_lon": 0, "width_km": 8, "height_km": 8}
UNIFORM = {"region": REGION, "layer": [{"kind": "uniform", "sigma0_db": -15}]}
# The inner beam's side look.
TARGET = {
    "region": REGION,
    "overpass": {"cross_track_km": 885},
    "target": [{"lat": 0, "lon": 0, "rcs_dbsm": 60}],
}
# The mean squared error of the best quantiser for a unit Gaussian (Max, 1960).
MAX_DISTORTION = {2: 0.1175, 3: 0.03454, 4: 0.009497}


def planned(scene: dict, errors: dict[str, Any], **options: Any) -> Run:
    overrides = {f"errors.{key}": value for key, value in errors.items()}
    options.setdefault("noise", False)
    return plan_run(scene, load_instrument("ku", overrides), seed=1, **options)


def bursts_at(run: Run, scan_deg: float, count: int, rotation: int = 0) -> RawBursts:
    total = rotation_timing(run.instrument, run.acquisition.orbit, rotation).bursts[0]
    first = round(total * scan_deg / 360) - count // 2
    return run.synthesizer(Sweep(rotation, 0, first, first + count))


def ideal_echo(run: Run, raw: RawBursts) -> np.ndarray:
    """The same bursts from the reported pointing, patches at rest and nominal noise alone."""
    instrument, echo = run.instrument, np.zeros_like(raw.echo)
    geometry = burst_geometry(instrument, instrument.beams[0], raw.headers)
    for rows, trains in run.synthesizer.trains(raw.headers):
        lit = [
            replace(each, patches=replace(each.patches, speed_m_s=AT_REST)) for each in trains.lit
        ]
        add_fast_echo(replace(trains, geometry=geometry[rows], lit=lit), echo[rows])
    rate_hz = instrument.sample_rate_hz
    add_noise(echo, raw.headers, instrument.noise_density_w_hz * rate_hz, rate_hz, run.seed)
    return echo * ~raw.blanked


def _slope_db(u: np.ndarray) -> np.ndarray:
    """Of the two-way power pattern (2·J1(u)/u)⁴, per unit u."""
    return -40 / math.log(10) * jv(2, u) / jv(1, u)


def _tilts(errors: dict, scan_deg: float, count: int, axis: str, rotation: int = 0) -> np.ndarray:
    """(2, burst): σ⁰'s change in dB from one side of the footprint to the other, and that per
    radian by which the beam moves, from the pattern's slope where the cells lie."""
    runs = [planned(UNIFORM, each, window="hamming") for each in ({}, errors)]
    scale, found = math.pi * 2.5 / runs[0].instrument.wavelength_m, []
    cells = [run.processor(bursts_at(run, scan_deg, count, rotation)) for run in runs]
    for ideal, wrong in zip(*cells, strict=True):
        rows, bursts = ideal.sigma0.shape[1], ideal.bursts
        centre = np.einsum("rn,bnkx->brkx", ideal.layout.from_nodes(rows), ideal.centres_m)
        sight = earth.unit(centre - bursts.position_m[:, None, None])
        along = earth.unit(earth.cross(bursts.boresight, bursts.position_m))
        direction = along if axis == "azimuth" else earth.cross(along, bursts.boresight)
        u = scale * earth.dot(sight, direction[:, None, None])
        radius = scale * earth.length(earth.cross(sight, bursts.boresight[:, None, None]))
        per_rad = -scale * _slope_db(radius) * u / radius
        sides = []
        for side in (u > 0.6 * u.max(), u < 0.6 * u.min()):
            before, after = ((c.sigma0 * side).sum(axis=(1, 2)) for c in (ideal, wrong))
            expected = (per_rad * ideal.sigma0 * side).sum(axis=(1, 2)) / before
            sides.append(np.array([10 * np.log10(after / before), expected]))
        found.append(sides[0] - sides[1])
    return np.concatenate(found, axis=1)


def pointing_bias_db(name: str, angle_deg: float = 0.01) -> Pair:
    """Roll is seen at the side, pitch looking aft, and yaw along the scan."""
    sine = math.sin(load_instrument("ku").beams[0].look_rad)
    scan_deg, axis, moved = {
        "roll": (90, "elevation", -1),
        "pitch": (180, "elevation", -1),
        "yaw": (90, "azimuth", sine),
    }[name]
    measured, per_rad = _tilts({f"pointing.{name}_bias_deg": angle_deg}, scan_deg, 24, axis)
    return float(per_rad.mean()) * moved * math.radians(angle_deg), float(measured.mean())


def pointing_jitter_db(rotations: int, rms_deg: float = 0.01) -> Pair:
    """Each rotation gives about 16 independent values of the roll."""
    errors = {"pointing.roll_jitter_deg": rms_deg, "pointing.jitter_time_s": 0.01}
    parts = [_tilts(errors, 90, 60, "elevation", rotation) for rotation in range(rotations)]
    measured, per_rad = np.concatenate(parts, axis=1)
    return float(per_rad.mean()) * math.radians(rms_deg), float(np.sqrt(np.mean(measured**2)))


def _target_shift_m(errors: dict) -> tuple[float, float, dict[str, Any]]:
    """How far the target moves ahead and away from the track, and how it is seen."""
    target = earth.from_lonlat(0, 0)
    position, velocity = planned(TARGET, {}).acquisition.orbit.state(np.zeros(()))
    path, up = target - position, earth.surface_normal(target)
    away = earth.unit(earth.cross(velocity, up))
    places = []
    for each in ({}, errors):
        found = retrieve_map(planned(TARGET, each, grid_km=0.1), Execution(1)).isel(
            channel=0, look=0
        )
        offset = earth.from_lonlat(found.lon.to_numpy(), found.lat.to_numpy()) - target
        image = np.nan_to_num(found.sigma0.to_numpy())
        places.append(
            [_middle_m(earth.dot(offset, a), image) for a in (earth.cross(up, away), away)]
        )
    seen = {
        "sight": earth.unit(path),
        "range_m": earth.length(path),
        "speed_m_s": earth.length(velocity),
        "incidence_rad": math.acos(-earth.dot(earth.unit(path), up)),
    }
    return places[1][0] - places[0][0], places[1][1] - places[0][1], seen


def _middle_m(position_m: np.ndarray, image: np.ndarray) -> float:
    """The centroid of the main lobe of an image's profile in one direction."""
    axis_m = np.arange(-3000, 3000, 20.0)
    profile = np.exp(-(((axis_m[:, None] - position_m.ravel()) / 100) ** 2)) @ image.ravel()
    return float(np.average(axis_m, weights=np.maximum(profile - 0.1 * profile.max(), 0)))


def height_shift_m(terrain: dict[str, Any], height_m: float) -> Pair:
    """Towards the track: h/tan θ_inc."""
    _, away_m, seen = _target_shift_m({f"terrain.{key}": value for key, value in terrain.items()})
    return height_m / math.tan(seen["incidence_rad"]), -away_m


def current_shift_m(east_m_s: float = 4) -> Pair:
    """Backwards along the track: R·v/v_sc for a speed v away from the radar."""
    ahead_m, _, seen = _target_shift_m({"motion.current_east_m_s": east_m_s})
    receding_m_s = east_m_s * seen["sight"][1]  # At 0°, 0° east is +y.
    return float(seen["range_m"] * receding_m_s / seen["speed_m_s"]), -ahead_m


def coherence_width_hz(time_ms: float, rotations: int) -> Pair:
    """The Doppler response's equivalent width looking aft, where still ground has one Doppler."""
    run = planned(UNIFORM, {"motion.coherence_time_ms": time_ms})
    instrument, pulses, rate_hz = (
        run.instrument,
        run.instrument.pulse_count,
        run.metadata.sample_rate_hz,
    )
    spectrum, delay_s = np.zeros(2 * pulses), (np.arange(200) - 100) / rate_hz
    for rotation in range(rotations):
        images = range_doppler_images(run.processor, bursts_at(run, 180, 3, rotation), delay_s)
        spectrum += images[..., :-1].sum(axis=(0, 1))
    lag = np.arange(1 - pulses, pulses)
    correlation = (1 - np.abs(lag) / pulses) * np.exp(
        -((lag / instrument.prf_hz / time_ms * 1e3) ** 2)
    )
    measured = spectrum.mean() / spectrum[pulses]
    return instrument.prf_hz / correlation.sum(), instrument.prf_hz * float(measured)


def _added_noise(receiver: dict[str, Any], scene: dict) -> tuple[float, float, float]:
    """The power that the receiver adds, the power into it, and the nominal noise."""
    errors = {f"receiver.{key}": value for key, value in receiver.items()}
    runs = [planned(scene, each, noise=True) for each in ({}, errors)]
    ideal, wrong = (bursts_at(run, 90, 20) for run in runs)
    added, given = (
        np.mean(np.abs(e[~ideal.blanked]) ** 2, dtype=float)
        for e in (wrong.echo - ideal.echo, ideal.echo)
    )
    return added, given, 10**-20.1 * runs[0].instrument.sample_rate_hz


def adc_noise(bits: int = 6, full_scale_db: float = 30) -> Pair:
    """Over the thermal noise: a twelfth of the step squared, in each of I and Q."""
    added, _, noise = _added_noise({"adc_bits": bits, "adc_full_scale_db": full_scale_db}, UNIFORM)
    return (2 * 10 ** (full_scale_db / 20) / 2**bits) ** 2 / 12, added / noise


def clipping_noise(level: float = 1.5) -> Pair:
    """Over the thermal noise, for noise alone that is clipped at ``level`` times its rms."""
    receiver = {"adc_bits": 12, "adc_full_scale_db": 20 * math.log10(level)}
    added, _, noise = _added_noise(receiver, {"region": REGION})
    density = math.exp(-(level**2) / 2) / math.sqrt(2 * math.pi)
    return float(2 * ((1 + level**2) * ndtr(-level) - level * density)), added / noise


def baq_noise(bits: int) -> Pair:
    """Over the power that is coded: D/(1 − D), since decoding restores the signal's gain."""
    added, given, _ = _added_noise({"baq_bits": bits}, UNIFORM)
    return MAX_DISTORTION[bits] / (1 - MAX_DISTORTION[bits]), added / given


def gain_drift_db(rotations: int, rms_db: float = 0.5) -> Pair:
    """The rms change of each burst's σ⁰. Each rotation gives about 16 independent values."""
    errors = {"receiver.gain_drift_db": rms_db, "receiver.gain_drift_time_s": 0.01}
    levels = []
    for run in (planned(UNIFORM, each) for each in ({}, errors)):
        raws = (bursts_at(run, 180, 60, rotation) for rotation in range(rotations))
        levels.append(
            np.concatenate([c.sigma0.mean(axis=(1, 2)) for r in raws for c in run.processor(r)])
        )
    return rms_db, float(np.sqrt(np.mean((10 * np.log10(levels[1] / levels[0])) ** 2)))
