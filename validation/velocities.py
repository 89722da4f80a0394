"""Radial velocities from pulse pairs: their bias, their predicted error, and what misleads them.

The row on ODYSEA is skipped unless its table is in the folder that SCATSIM_DATA names.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pipelines.run.plan import Run, plan_run
from pipelines.run.tasks import SimulatedEchoes, simulate_chunk
from processor.maps.sums import Sums
from processor.maps.velocities import sum_pairs, velocity_estimates
from scatsim import design, load_instrument
from scatsim.acquisition.coverage import Sweep
from scatsim.backscatter.choice import ModelChoice
from scatsim.backscatter.wave_doppler import coherence_time_s
from scatsim.geometry import earth
from scatsim.instrument.model import Instrument
from scatsim.sizing.equations import Sizing, nominal_beam
from scatsim.sizing.velocity import (
    DESIGN_WIND_M_S,
    PairCovariances,
    predict_velocity,
    why_no_pairs,
)
from validation import runs
from validation.hardware import TIMINGS, random_design
from validation.rows import Row, within
from validation.wind_inversion import DATA

_CURRENTS_M_S = {"still ground": (0.0, 0.0), "a uniform current": (1.0, -0.6)}  # East and north.
_DESIGNS = 36
_RATIO_ERROR = 0.02  # The standard error to which each design's ratio is measured.
_MOST_BURSTS_IN_PIXEL = 6
_LEAST_CELLS = 8  # The least depth of a pixel, in cells of the range resolution.
_YAW_RAD = 10e-6


def rows(quick: bool) -> Iterator[Row]:
    for name in ("ka-doppler", "ku"):
        for label, current in list(_CURRENTS_M_S.items())[quick:]:
            yield _expected_bias(name, label, current, quick)
            if not quick:
                yield _echo_bias(name, label, current)
    yield from _random_designs(1 if quick else _DESIGNS)
    yield from _step(quick)
    yield from _yaw(quick)
    if not quick:
        yield from _design_against_echoes()
    yield from _odysea()


@dataclass(frozen=True)
class Pixels:
    """The pixels of one sweep, without those that its first and last bursts reach."""

    weight: np.ndarray
    residual_m_s: np.ndarray  # The radial velocity less the true one.
    error_m_s: np.ndarray  # As predicted.

    @classmethod
    def of(cls, run: Run, sweep: Sweep) -> "Pixels":
        grid, (raw, mean_power) = run.acquisition.grid, SimulatedEchoes(run).read((sweep,))
        parts, at_ends = [], []
        for cells in run.processor(raw, mean_power):
            assert cells.pairs is not None
            parts.append(sum_pairs(cells.pairs, grid))
            is_end = np.isin(cells.bursts.tx_time_s, raw.headers.tx_time_s[[0, -1]])
            ends = replace(cells.pairs, weight=cells.pairs.weight * is_end[:, None])
            at_ends += list(sum_pairs(ends, grid).keys) if is_end.any() else []
        total = Sums.total(parts)
        kept = ~np.isin(total.keys, at_ends) & (total["pair_weight"] > 0.01)
        sums = Sums(total.keys[kept], total.values[kept], total.fields)
        found = _estimates(sums, run.instrument, sweep.beam)

        # The truth is the current along the horizontal from the nearest place of the spacecraft.
        _, _, row, column = sums.pixels(grid)
        ground_m, headers = grid.ground(column + 0.5, row + 0.5), raw.headers
        sights = earth.unit(ground_m[:, None] - headers.position_m)
        nearest = earth.dot(sights, headers.boresight).argmax(axis=1)
        bearing = earth.bearing_rad(ground_m, sights[np.arange(len(nearest)), nearest])
        motion = run.instrument.errors.motion
        true = motion.current_east_m_s * np.sin(bearing) + motion.current_north_m_s * np.cos(
            bearing
        )
        residual_m_s = found["radial_velocity"] - true
        return cls(sums["pair_weight"], residual_m_s, found["radial_velocity_error"])

    @property
    def mean_m_s(self) -> float:
        return float(np.average(self.residual_m_s, weights=self.weight))


def _estimates(sums: Sums, instrument: Instrument, beam: int = 0) -> dict[str, np.ndarray]:
    return velocity_estimates(sums, PairCovariances.of(instrument, instrument.beams[beam]))


def _moving(name: str, current_m_s: tuple[float, float], method: str, pixel_km: float = 5) -> Run:
    motion = dict(zip(("current_east_m_s", "current_north_m_s"), current_m_s, strict=True))
    options = {"method": method, "grid_km": pixel_km, "overrides": {"errors": {"motion": motion}}}
    return runs.orbit_run(name, runs.uniform(-10), velocities=True, **options)


def _round_the_orbit(run: Run, scans_deg: Iterable[float], length_m: float) -> Iterator[Sweep]:
    """A sweep at each scan angle. They take the beams in turn, and are spread round the orbit."""
    instrument, orbit = run.instrument, runs.rotations_per_orbit(run)
    speed_m_s = Sizing(instrument, nominal_beam(instrument)).footprint_speed_m_s
    count = math.ceil(length_m / (speed_m_s * instrument.bri_ms * 1e-3)) + 3
    for number, scan_deg in enumerate(scans_deg):
        rotation = round(orbit * (0.03 + 0.94 * (number * 0.618034 % 1)))
        yield runs.sweep_about(run, rotation, number % len(instrument.beams), scan_deg, count)


def _expected_bias(name: str, label: str, current_m_s: tuple[float, float], quick: bool) -> Row:
    run = _moving(name, current_m_s, "expected")
    sweeps = _round_the_orbit(run, np.linspace(0, 360, 5 if quick else 145) + 0.5, 15e3)
    residuals = np.concatenate([Pixels.of(run, sweep).residual_m_s for sweep in sweeps])
    quantity = f"`{name}`, {label}, expected echo: worst of {len(residuals)} pixels of 5 km"
    return within(quantity, "cm/s", 100 * max(residuals, key=abs), 0, absolute=2)


def _echo_bias(name: str, label: str, current_m_s: tuple[float, float]) -> Row:
    """Most faults change their sign between the quadrants of the scan, so those are kept apart.

    A burst of ``ku`` is so much noisier that it needs larger pixels, and only the two looks.
    """
    pixel_km, part, width_deg, count, length_m = (
        (25, "look", 180, 70, 400e3) if name == "ku" else (5, "quadrant of the scan", 90, 20, 50e3)
    )
    run, found = _moving(name, current_m_s, "fast", pixel_km), []
    for start_deg in range(0, 360, width_deg):
        scans_deg = start_deg + np.linspace(1, width_deg - 1, count) + (width_deg - 90)
        sweeps = _round_the_orbit(run, scans_deg % 360, length_m)
        means = np.array([Pixels.of(run, sweep).mean_m_s for sweep in sweeps])
        found.append(runs.mean_and_error(100 * means))
    mean, error = max(found, key=lambda each: abs(each[0]))
    quantity = f"`{name}`, {label}, echoes: worst mean of a {part}"
    return within(quantity, "cm/s", mean, 0, absolute=2, standard_error=error)


def _random_designs(count: int) -> Iterator[Row]:
    found = [error_ratio(number) for number in range(count)]
    ratios, errors = (np.array([each[column] for each in found]) for column in (0, 1))
    error = runs.mean_and_error(ratios)[1] if count > 1 else errors[0]
    quantity = f"{count} designs, measured over predicted error"
    yield within(f"{quantity}: mean", "", ratios.mean(), 1, percent=10, standard_error=error)
    yield Row.reported(f"{quantity}: those within 10%", "", sum(abs(ratios - 1) <= 0.1), digits=0)
    for end, index in (("least", ratios.argmin()), ("greatest", ratios.argmax())):
        ratio, error, label = found[index]
        yield Row.reported(f"{quantity}: {end}, {label}", "", ratio, standard_error=error)


def error_ratio(number: int) -> tuple[float, float, str]:
    """A random design's rms of the error over its prediction, its standard error, and a label."""
    rng = np.random.default_rng([runs.SEED, 22, number])
    snr_db = (20, -5, 5, 0, 10, 15)[number // len(TIMINGS) % 6]
    while not (trial := _random_trial(rng, TIMINGS[number % len(TIMINGS)], snr_db)):
        pass
    run, beam, scan_deg, count = trial
    first, totals = math.ceil(0.08 * runs.rotations_per_orbit(run)), []
    for rotation in range(first, 11 * first):
        pixels = Pixels.of(run, runs.sweep_about(run, rotation, beam, scan_deg, count))
        ratios = (pixels.residual_m_s / pixels.error_m_s)[pixels.weight > 0.4]
        totals.append((np.sum(ratios**2), len(ratios)))
        squares, counts = np.array(totals).T
        variance = squares.sum() / max(1, counts.sum())
        # Rotations are independent. Their scatter may be small by chance, so pixels set a floor.
        scatter = math.hypot(*(squares - variance * counts)) / max(1e-9, squares.sum()) / 2
        error = max(scatter, math.sqrt(0.5 / max(1, counts.sum())))
        if len(totals) >= 8 and error < _RATIO_ERROR:
            break
    instrument = run.instrument
    label = (
        f"no. {number} ({instrument.frequency_ghz:g} GHz, {instrument.timing}, "
        f"{instrument.pulse_count} pulses, scan {scan_deg:.0f}°, SNR {snr_db} dB)"
    )
    return math.sqrt(variance), error, label


def _random_trial(
    rng: np.random.Generator, timing: str, snr_db: float
) -> tuple[Run, int, float, int] | None:
    """A run, its beam, a scan angle and the bursts in a sweep, or None if it would cost too much.

    Half of the seas decorrelate. The pixel is the smallest whose phase error is under a value from
    0.1 to 0.3 rad, beyond which the phase would begin to wrap.
    """
    instrument = random_design(rng, timing, range(2, 25))
    if why_no_pairs(instrument):
        return None
    time_s = rng.uniform(2, 20) / instrument.prf_hz if rng.random() < 0.5 else math.inf
    motion = {"current_east_m_s": 0.5, "coherence_time_ms": None if time_s > 1 else 1e3 * time_s}
    instrument = load_instrument(instrument, {"errors": {"motion": motion}})
    number, scan_deg = int(rng.integers(len(instrument.beams))), rng.uniform(0, 360)
    beam, scan_rad = instrument.beams[number], math.radians(scan_deg)
    sizing = Sizing(instrument, beam)
    # Noise lowers the coherence by 1 + 1/SNR, which gives the σ⁰ for the wanted SNR of one pulse.
    clean, noisy = predict_velocity(instrument, beam, scan_rad, [np.inf, 1e-9], time_s, 1).coherence
    sigma0 = 1e-9 * (clean / noisy - 1) * 10 ** (snr_db / 10)
    rad_per_m_s = 4 * math.pi * math.sin(beam.sight.incidence_rad)
    most_m_s = rng.uniform(0.1, 0.3) * instrument.prf_hz * instrument.wavelength_m / rad_per_m_s
    strip_m = sizing.footprint_speed_m_s * instrument.bri_ms * 1e-3
    largest_m = min(_MOST_BURSTS_IN_PIXEL * strip_m, sizing.footprint_elevation_m / 2)
    for pixel_m in _LEAST_CELLS * sizing.elevation_resolution_m * 1.2 ** np.arange(40):
        if pixel_m > largest_m or not 1e-7 < sigma0 < 100:
            break
        found = predict_velocity(instrument, beam, scan_rad, sigma0, time_s, pixel_m, 1)
        if found.error_m_s < most_m_s:
            window = str(rng.choice(["none", "none", "hann"]))
            scene, options = runs.uniform(runs.decibels(sigma0)), {"range_window": window}
            run = runs.unchecked(instrument, scene, pixel_m / 1e3, velocities=True, **options)
            return run, number, scan_deg, math.ceil(8 * pixel_m / strip_m) + 12
    return None


def _step_velocities(cross_track_km: float, size_km: tuple, method: str) -> np.ndarray:
    """The velocities (corrected then not, pixel) over bars whose edges lie across the track."""
    # The steps fall at every place in a pixel, and are far enough apart to be alone in one.
    bars = {"kind": "bars", "period_km": 21.4, "orientation_deg": 90, "dark_db": -18}
    scene = runs.region(*size_km, cross_track_km=cross_track_km)
    scene["layer"] = [bars | {"bright_db": -15}]
    run = plan_run(scene, "ka-doppler", seed=runs.SEED, grid_km=5, method=method, velocities=True)
    total = Sums.accumulate(simulate_chunk(run, chunk) for chunk in run.chunks())
    is_seen = total["pair_weight"] > 0.1
    sums = Sums(total.keys[is_seen], total.values[is_seen], total.fields)
    corrected = _estimates(sums, run.instrument)["radial_velocity"]
    sums["pair_sensitivity_rad"][:] = 0
    return np.array([corrected, _estimates(sums, run.instrument)["radial_velocity"]])


def _step(quick: bool) -> Iterator[Row]:
    for cross_track_km in (550,) if quick else (250, 550, 700):
        size_km = (5, 15) if quick else (15, 85)
        corrected, plain = np.abs(_step_velocities(cross_track_km, size_km, "expected")).max(axis=1)
        place = f"3 dB steps, {cross_track_km} km from the track, expected echo: worst pixel"
        yield Row.reported(f"{place}, uncorrected", "m/s", plain, digits=3)
        yield Row(f"{place}, corrected", "m/s", corrected, 0, 0.1, "≤ 0.1 m/s", digits=3)
    if not quick:
        (_, bias), echoes = (_step_velocities(550, (60, 85), each) for each in ("expected", "fast"))
        on_step = np.abs(bias) > np.abs(bias).max() / 2
        corrected, plain = (echoes * np.sign(bias))[:, on_step]
        place = "3 dB steps, 550 km from the track, echoes: mean of the pixels on a step"
        mean, error = runs.mean_and_error(plain)
        yield Row.reported(f"{place}, uncorrected", "m/s", mean, standard_error=error, digits=3)
        mean, error = runs.mean_and_error(corrected)
        quantity = f"{place}, corrected"
        yield within(quantity, "m/s", mean, 0, absolute=0.1, standard_error=error, digits=3)


def _yaw(quick: bool) -> Iterator[Row]:
    """From echoes with and without the yaw. They have the same fading, which nearly cancels."""
    for name, scan_deg in (("ka-doppler", 90), ("ka-doppler", 210), ("ku", 300))[
        : 1 if quick else 3
    ]:
        overrides = {"errors.pointing.yaw_bias_deg": math.degrees(_YAW_RAD)}
        options = {"grid_km": 25, "velocities": True, "noise": False}
        true, yawed = (
            runs.orbit_run(name, runs.uniform(-10), overrides=each, **options)
            for each in ({}, overrides)
        )
        sweeps = [
            runs.sweep_about(true, 40 + n, 0, scan_deg, 100) for n in range(3 if quick else 12)
        ]
        changes = [
            Pixels.of(yawed, each).mean_m_s - Pixels.of(true, each).mean_m_s for each in sweeps
        ]
        mean, error = runs.mean_and_error(100 * np.array(changes))
        sight = true.instrument.beams[0].sight
        side_m_s = sight.orbit_speed_m_s * math.sin(sight.look_rad) / math.sin(sight.incidence_rad)
        closed = 100 * _YAW_RAD * side_m_s * math.sin(math.radians(scan_deg))
        quantity = f"`{name}`, a yaw of 10 µrad, scan {scan_deg}°, echoes: false velocity"
        yield within(quantity, "cm/s", mean, closed, percent=5, standard_error=error)


def _design_against_echoes() -> Iterator[Row]:
    """A whole map's scatter against ``design``, which knows only the mean number of sweeps."""
    for name in ("ka-doppler", "ku"):
        figures, instrument = design(name), load_instrument(name)
        time_ms = 1e3 * float(coherence_time_s(DESIGN_WIND_M_S, instrument.wavelength_m))
        scene = runs.region(60, 250, cross_track_km=figures["swath_m"] / 4e3) | runs.uniform(-20)
        overrides = {"errors.motion.coherence_time_ms": time_ms}
        found = runs.map_of(scene, name, grid_km=5, velocities=True, overrides=overrides)
        rms_m_s = math.sqrt(float((found.radial_velocity**2).mean()))
        error = rms_m_s / math.sqrt(2 * int(found.radial_velocity.count()))
        place, predicted = (
            f"`{name}`, half way across the swath",
            figures["radial_velocity_error_m_s"],
        )
        yield within(
            f"{place}: scatter at 5 km, against `design`",
            "m/s",
            rms_m_s,
            predicted,
            percent=15,
            standard_error=error,
            digits=3,
        )
        coherence = float(found.coherence.mean())
        yield within(
            f"{place}: coherence", "", coherence, figures["coherence"], percent=5, digits=3
        )


def _odysea() -> Iterator[Row]:
    """One model against another: ``predict_velocity`` against the mission's own table."""
    path, quantity = (
        DATA / "odysea_sigma_vr_cbe.csv",
        "`ka-doppler`'s predicted error over ODYSEA's",
    )
    if not path.exists():
        yield Row.skipped(quantity, f"{path.name} is not in the folder that SCATSIM_DATA names")
        return
    wind_m_s, from_upwind_deg, scan_deg, table_m_s = np.loadtxt(path, delimiter=",", skiprows=1).T
    instrument = load_instrument("ka-doppler")
    beam = nominal_beam(instrument)
    model = ModelChoice().model(beam.polarization, instrument.carrier_hz)
    incidence_rad = np.full(len(wind_m_s), beam.sight.incidence_rad)
    sigma0 = model.sigma0(wind_m_s, np.radians(from_upwind_deg), incidence_rad)
    time_s = coherence_time_s(wind_m_s, instrument.wavelength_m)
    found = predict_velocity(instrument, beam, np.radians(scan_deg), sigma0, time_s, 5e3)
    ratios = found.error_m_s / table_m_s
    for speed in (4, 7, 15):
        yield Row.reported(
            f"{quantity}, {speed} m/s, median", "", np.median(ratios[wind_m_s == speed])
        )
    for label, value in (("least", np.min), ("greatest", np.max)):
        yield Row.reported(f"{quantity}, 7 m/s, {label}", "", value(ratios[wind_m_s == 7]))
