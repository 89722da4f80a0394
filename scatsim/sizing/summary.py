"""An instrument's whole design, with its budgets, as plain values that JSON can hold."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any, Literal

import numpy as np

from scatsim.acquisition.timeline import burst_length_s, bursts_per_bri
from scatsim.exceptions import InputError
from scatsim.geometry.orbit import Orbit
from scatsim.instrument.antenna import first_fall
from scatsim.instrument.load import load_instrument
from scatsim.instrument.model import Instrument
from scatsim.numerics.windows import Window, check_window, window_name, window_weights
from scatsim.sizing.constraints import Constraint, Limit, changed, literal, rounded
from scatsim.sizing.equations import Sizing, decibels, kp, nominal_beam
from scatsim.sizing.feasibility import check_limits
from scatsim.sizing.limits import HALF_POWER_SEPARATION, MOST_PULSES, constraints_of
from scatsim.sizing.timing import SURFACE_SIGMA0_DB, OrbitTiming, nadir_echo
from scatsim.sizing.velocity import velocity_figures

ASSUMED_BITS = 8  # For each of I and Q, where the instrument states no quantisation.


def budgets(flight: OrbitTiming) -> dict[str, Any]:
    """The duty cycle, power, data rate and angular momentum of a design.

    Parameters
    ----------
    flight
        The instrument round its orbit. Rates are means over that orbit, with the trimmed timing.

    Returns
    -------
    dict
        ``duty_cycle`` is the share of the time for which one beam transmits.
        ``mean_radiated_power_w`` is the peak power times that, summed over the beams.
        ``data_rate_bit_s`` is that of the raw I and Q samples of the kept range bins' echoes, at
        ``sample_bits`` each, before any processing on board. ``relative_angular_momentum`` is the
        antenna's over that of the paper's Ku design.
    """
    instrument = flight.instrument
    if instrument.timing == "continuous":
        duty_cycle = instrument.pulse.length_s / flight.pri_s
        recorded = np.ones_like(duty_cycle)
    else:
        duty_cycle = instrument.pulse_count * instrument.pulse.length_s / flight.bri_s
        near_s, far_s = flight.gates_s
        recorded = (burst_length_s(instrument, flight.pri_s) + far_s - near_s) / flight.bri_s
    duty_cycle, recorded = (np.minimum(each, 1).mean(axis=0) for each in (duty_cycle, recorded))
    receiver = instrument.errors.receiver
    bits = receiver.baq_bits or receiver.adc_bits or ASSUMED_BITS
    return {
        "duty_cycle": float(duty_cycle.mean()),
        "mean_radiated_power_w": instrument.peak_power_w * float(duty_cycle.sum()),
        "sample_bits": bits,
        "data_rate_bit_s": 2 * bits * instrument.sample_rate_hz * float(recorded.sum()),
        "relative_angular_momentum": _momentum(instrument) / _momentum(load_instrument("ku")),
    }


def _momentum(instrument: Instrument) -> float:
    """Ω·D⁴. The paper gives no formula, so this assumes a dish of fixed mass per unit area."""
    return instrument.spin_rpm * instrument.antenna_diameter_m**4


def best_bandwidth(
    bandwidth_hz: float, looks: float, nesz: float, sigma0: float
) -> tuple[float, float]:
    """The bandwidth at which K_p, equation (29), is least for a given σ⁰.

    K_p = (1 + σ⁰_ne/σ⁰)/√N, and both N and σ⁰_ne grow in proportion to the bandwidth. So K_p is
    least where σ⁰_ne = σ⁰, unless that bandwidth would not give the cell one whole look.

    Parameters
    ----------
    bandwidth_hz, looks, nesz
        The present bandwidth, and the N and the σ⁰_ne (as a ratio) that it gives.
    sigma0
        The σ⁰ to measure, as a ratio.

    Returns
    -------
    bandwidth_hz, kp : float
    """
    scale = max(sigma0 / nesz, 1 / looks)
    return bandwidth_hz * scale, kp(looks * scale, sigma0 / (nesz * scale))


# K_p is quoted for a cell this long in elevation, as in Table I, unless slices are set.
_MULTILOOK_M = 1000.0
# AMSR-E's 1.6 m dish turned at 40 rpm (aqua.nasa.gov/amsr-e), as does AMSR2's of 2 m
# (star.nesdis.noaa.gov/mirs/amsr2.php). SeaWinds' turned at 18. This is well beyond them all.
_FASTEST_PLAUSIBLE_RPM = 60.0
_REPLICA_SAMPLES = 256  # Enough to give a range window's cost to under 1%.


@dataclass(frozen=True)
class WindowCost:
    """What a window costs, against even weights."""

    name: str = "none"
    broadening: float = 1.0  # Of the 3 dB width.
    variance_factor: float = 1.0  # Of the mean power over many cells: N·Σw⁴/(Σw²)².

    @classmethod
    def of(cls, window: Window, count: int, option: str) -> "WindowCost":
        """The cost of a window over ``count`` samples. Errors call the window ``option``."""
        window = check_window(window, option)
        weights = window_weights(window, count, option)
        if np.ptp(weights) == 0:
            return cls(window_name(window))
        widths = []
        for each in (weights, np.ones(count)):
            power = np.abs(np.fft.rfft(each, 256 * count)) ** 2 / each.sum() ** 2
            # Weights that keep only one sample resolve nothing within a whole PRF.
            widths.append(first_fall(np.arange(len(power) + 1), np.append(power, 0), 0.5))
        variance_factor = count * np.sum(weights**4) / np.sum(weights**2) ** 2
        return cls(window_name(window), widths[0] / widths[1], float(variance_factor))


@dataclass(frozen=True)
class Windows:
    """The costs of the window across the pulses, and of the one along each pulse."""

    doppler: WindowCost
    range: WindowCost

    def looks(self, sizing: Sizing) -> float:
        """The independent looks in one slice, or else in 1 km of elevation."""
        slice_km = sizing.instrument.slice_km
        multilook_m = slice_km * 1e3 if slice_km else _MULTILOOK_M
        return multilook_m / sizing.elevation_resolution_m / self.range.variance_factor

    def azimuth_resolution_m(self, sizing: Sizing, scan_rad: float = math.pi / 2) -> float:
        widened_m = self.doppler.broadening * sizing.azimuth_resolution_m(scan_rad)
        real_aperture_m = sizing.beam.azimuth_footprint_m
        is_sharpened = sizing.azimuth_resolution_m(scan_rad) < real_aperture_m
        return min(widened_m, real_aperture_m) if is_sharpened else real_aperture_m


def summarize(
    instrument: Instrument,
    orbit: Orbit | None = None,
    advised: bool = True,
    window: Window = "none",
    range_window: Window = "none",
    sigma0_db: float = SURFACE_SIGMA0_DB,
) -> dict[str, Any]:
    """Evaluate the design equations, the timing and every constraint.

    Parameters
    ----------
    instrument, orbit
        The instrument, and the orbit that it flies: by default its own sun-synchronous one.
    advised
        Whether to search for cures and estimate the coverage, which are the slow parts.
    window, range_window
        The processor's windows. They widen the cells, and a range window lowers the number of
        looks. The noise-equivalent σ⁰ stays, since they weight the echo of even ground and the
        noise alike.
    sigma0_db
        The σ⁰ for which to give the best bandwidth, the coherence and the velocity error.

    Returns
    -------
    dict
        What ``scatsim design --json`` prints.
    """
    sizing, flight = Sizing(instrument, nominal_beam(instrument)), OrbitTiming.of(instrument, orbit)
    check_sigma0(sigma0_db)
    windows = Windows(
        WindowCost.of(window, min(instrument.pulse_count, MOST_PULSES), "window"),
        WindowCost.of(range_window, _REPLICA_SAMPLES, "range_window"),
    )
    found = check_limits(instrument, orbit) if advised else None
    binding = found.constraints if found else constraints_of(flight)
    conflicts = list(_nominal_timing(sizing)) if instrument.trim_timing else []
    constraints = [*_paper_constraints(sizing), _spin_note(instrument), *conflicts, *binding]
    return {
        "instrument": instrument.name,
        "feasible": all(each.ok for each in binding if each.severity == "error"),
        **_figures(sizing, windows),
        **budgets(flight),
        **_best_bandwidth(sizing, windows, sigma0_db),
        **velocity_figures(instrument, sigma0_db, range_looks_factor=windows.range.variance_factor),
        **({"coverage": found.covered} if found else {}),
        "window": asdict(windows.doppler),
        "range_window": asdict(windows.range),
        "across_swath": _across_swath(sizing, windows, sigma0_db),
        "beams": [
            {"polarization": each.beam.polarization, **_figures(each, windows)}
            for each in flight.beams
        ],
        "timing": _timing(flight, conflicts),
        "nadir_echo": _nadir(flight),
        "constraints": [each.as_dict() for each in constraints],
    }


def _figures(sizing: Sizing, windows: Windows) -> dict[str, Any]:
    """One beam's figures. Each key ends with its unit."""
    instrument, sight = sizing.instrument, sizing.sight
    a, b = sizing.spacing_factors
    lowest_hz, highest_hz = sizing.prf_window_hz(a, b)
    looks = max(1.0, windows.looks(sizing))
    return {
        "incidence_deg": math.degrees(sight.incidence_rad),
        "look_angle_deg": math.degrees(sight.look_rad),
        "slant_range_m": sight.slant_range_m,
        "round_trip_s": sight.round_trip_s,
        "swath_m": 2 * sight.ground_range_m,
        "orbit_speed_m_s": sight.orbit_speed_m_s,
        "ground_speed_m_s": sight.ground_speed_m_s,
        "gain_db": 10 * math.log10(sizing.beam.gain),
        "footprint_azimuth_m": sizing.footprint_azimuth_m,
        "footprint_elevation_m": sizing.footprint_elevation_m,
        "largest_doppler_hz": sizing.largest_doppler_hz,
        "delay_spread_s": sizing.delay_spread_s,
        "doppler_spread_hz": sizing.doppler_spread_hz,
        "range_spacing_factor": a,
        "doppler_spacing_factor": b,
        "lowest_prf_hz": lowest_hz,
        "highest_prf_hz": highest_hz,
        "one_beam_spin_rpm": sizing.least_spin_rpm(1),
        "least_spin_rpm": sizing.least_spin_rpm(sizing.channel_beams),
        "footprint_speed_m_s": sizing.footprint_speed_m_s,
        "beam_separation": sizing.separation,
        "scan_loss_db": sizing.scan_loss_db,
        "elevation_resolution_m": sizing.elevation_resolution_m * windows.range.broadening,
        "azimuth_resolution_m": windows.azimuth_resolution_m(sizing),
        "footprint_dwell_s": sizing.footprint_dwell_s,
        "best_azimuth_resolution_m": sizing.best_resolution_m,
        "imaged_azimuth_m": sizing.imaged_azimuth_m,
        "longest_bri_s": sizing.longest_bri_s,
        "longest_dwell_s": sizing.longest_dwell_s,
        "pulse_count": instrument.pulse_count,
        "looks": looks,
        "kp": kp(looks),
        "kp_at_nesz": kp(looks, snr=1),
        "nesz_db": decibels(sizing.nesz),
        "doppler_drift_cells": sizing.focusing,
        "range_walk_cells": sizing.range_walk,
    }


def check_sigma0(sigma0_db: float) -> None:
    if not (isinstance(sigma0_db, Real) and -100 <= float(sigma0_db) <= 100):
        raise InputError(f"sigma0_db: must be a number from −100 to 100, not {sigma0_db!r}")


def _best_bandwidth(sizing: Sizing, windows: Windows, sigma0_db: float) -> dict[str, float]:
    looks = max(windows.looks(sizing), 1e-6)
    bandwidth_hz, least_kp = best_bandwidth(
        sizing.instrument.pulse.bandwidth_hz, looks, sizing.nesz, 10 ** (sigma0_db / 10)
    )
    return {
        "sigma0_db": float(sigma0_db),
        "best_bandwidth_hz": bandwidth_hz,
        "kp_at_best_bandwidth": least_kp,
    }


def _spin_note(instrument: Instrument) -> Constraint:
    advice = "AMSR2's 2 m dish turns at 40 rpm, and SeaWinds' at 18: more beams allow a slower spin"
    name, spin_rpm = "spin against flown antennas", instrument.spin_rpm
    return _note(name, "", spin_rpm, "<=", _FASTEST_PLAUSIBLE_RPM, "rpm", advice)


def _across_swath(sizing: Sizing, windows: Windows, sigma0_db: float) -> list[dict[str, Any]]:
    looks_factor = windows.range.variance_factor
    return [
        {
            "cross_track_m": share * sizing.sight.ground_range_m,
            "azimuth_resolution_m": windows.azimuth_resolution_m(sizing, math.asin(share)),
            **velocity_figures(sizing.instrument, sigma0_db, math.asin(share), looks_factor),
        }
        for share in (1, 0.75, 0.5, 0.25, 0.1, 0)
    ]


def _nadir(flight: OrbitTiming) -> dict[str, Any]:
    """The nadir echo in the beam that it harms most."""
    echoes = [nadir_echo(flight, index) for index in range(len(flight.beams))]
    worst = max(echoes, key=lambda echo: echo.kept_db.max())
    return {
        "beam": 1 + [echo is worst for echo in echoes].index(True),
        "far_sidelobe_db": worst.sidelobe_db,
        "delay_s": [float(worst.delay_s.min()), float(worst.delay_s.max())],
        "lead_s": [float(worst.lead_s.min()), float(worst.lead_s.max())],
        "peak_db": worst.peak_db,
        "kept_db": float(worst.kept_db.max()),
    }


def _timing(flight: OrbitTiming, conflicts: list[Constraint]) -> dict[str, Any]:
    """The nominal timing, and that which is used at the equator and round the orbit."""
    instrument, timings = flight.instrument, flight.timings
    equator = timings[0]
    single = instrument.pulse_count == 1 and instrument.timing == "burst"

    def prf_hz(pri_s: tuple[float, ...], bri_s: tuple[float, ...]) -> list[float]:
        return [1 / period_s for period_s in (bri_s if single else pri_s)]

    every_prf_hz = [rate for each in timings for rate in prf_hz(each.pri_s, each.bri_s)]
    every_bri_s = [bri_s for each in timings for bri_s in each.bri_s]
    return {
        "scheme": instrument.timing,
        "beams_alternate": instrument.beams_alternate,
        "trimmed": instrument.trim_timing,
        "nominal_prf_hz": instrument.prf_hz,
        "nominal_bri_s": instrument.bri_ms * 1e-3,
        "conflicts": [str(each) for each in conflicts if not each.ok],
        "prf_hz": prf_hz(equator.pri_s, equator.bri_s),
        "bri_s": list(equator.bri_s),
        "clearance_s": float(flight.clearance_s[0]),
        "orbit_prf_hz": [min(every_prf_hz), max(every_prf_hz)],
        "orbit_bri_s": [min(every_bri_s), max(every_bri_s)],
        "orbit_clearance_s": flight.least_clearance_s,
    }


def _nominal_timing(sizing: Sizing) -> Iterator[Constraint]:
    """Check the timing as the settings give it, before the timeline trims it."""
    instrument = sizing.instrument
    slot_s = instrument.bri_ms * 1e-3 / bursts_per_bri(instrument)
    trip_s = sizing.sight.round_trip_s
    if instrument.timing == "burst":
        advice = "the timeline moves the BRI to clear it, if any nearby BRI can"
        offset_s, _ = sizing.interleaving_s(slot_s, sizing.dwell_s)
        lost_ms = 1e3 * min(offset_s + sizing.dwell_s - slot_s / 2, sizing.dwell_s)
        name = "nominal boresight echo under a burst"
        yield _note(name, "25", lost_ms, "<=", 0, "ms", advice)
        return
    offset_s, allowed_s = sizing.interleaving_s(1 / instrument.prf_hz, instrument.pulse.length_s)
    name, advice = "nominal echo off mid-PRI", "the timeline trims each beam's PRF to centre it"
    if allowed_s >= 0:  # Otherwise no offset would do, and the note on (23) says why.
        yield _note(name, "22", offset_s * 1e6, "<=", allowed_s * 1e6, "µs", advice)
    if instrument.timing == "interleaved":
        name, advice = "nominal burst and round trip", "the timeline lengthens the BRI to fit it"
        busy_ms = 1e3 * (sizing.dwell_s + trip_s)
        yield _note(name, "25", busy_ms, "<=", slot_s * 1e3, "ms", advice)


def _paper_constraints(sizing: Sizing) -> Iterator[Constraint]:
    """The paper's inequalities as printed. They are notes, and ``limits`` judges their cost."""
    instrument = sizing.instrument
    if sizing.has_doppler:
        yield from _ambiguity_constraints(sizing)
    if not instrument.receive_steering:
        product = sizing.beamwidth_product_rad2 * 1e6
        least = sizing.least_beamwidth_product_rad2(HALF_POWER_SEPARATION) * 1e6
        name, advice = "unsteered beamwidth product", "set receive_steering = true, or add beams"
        yield _note(name, "17", product, ">=", least, "mrad²", advice)

    dwell_ms, longest_ms = instrument.burst_length_ms, sizing.longest_dwell_s * 1e3
    equation = "20" if instrument.timing == "continuous" else "26"
    advice = _advice(instrument, "burst_length_ms", longest_ms, "<=") + ", or lower spin_rpm"
    yield _note("dwell", equation, dwell_ms, "<=", longest_ms, "ms", advice)
    if instrument.timing == "burst":
        least_ms = 2 * dwell_ms * bursts_per_bri(instrument)
        advice = _advice(instrument, "bri_ms", least_ms, ">=") + ", or lower burst_length_ms"
        yield _note("BRI", "25", instrument.bri_ms, ">=", least_ms, "ms", advice)
    else:
        length_us = instrument.pulse_length_us
        longest_us = sizing.longest_pulse_s(1 / instrument.prf_hz) * 1e6
        if longest_us > 0:
            advice = "lower pulse_length_us or prf_hz"
            yield _note("pulse length", "23", length_us, "<=", longest_us, "µs", advice)
        else:
            spread_us = sizing.delay_spread_s * 1e6 + instrument.timing_margin_us
            name, advice = "delay spread and margin", "no pulse fits in the PRI: lower prf_hz"
            advice += ", timing_margin_us or usable_elevation"
            yield _note(name, "23", spread_us, "<=", 1e6 / instrument.prf_hz, "µs", advice)

    if sizing.has_doppler:
        advice = "nothing to change: the processor corrects the footprint's quadratic phase"
        yield _note("Doppler drift", "31", sizing.focusing, "<=", 1, "cells", advice)
        advice = "nothing to change: the processor corrects range walk"
        yield _note("range walk", "32", sizing.range_walk, "<=", 1, "cells", advice)


def _ambiguity_constraints(sizing: Sizing) -> Iterator[Constraint]:
    """Equations (8) to (11)."""
    prf_hz = sizing.instrument.prf_hz
    lowest_hz, highest_hz = sizing.prf_window_hz(*sizing.spacing_factors)
    advice = _advice(sizing.instrument, "prf_hz", lowest_hz, ">=") + ", or lower usable_azimuth"
    yield _note("PRF for Doppler", "8", prf_hz, ">=", lowest_hz, "Hz", advice)
    advice = _advice(sizing.instrument, "prf_hz", highest_hz, "<=") + ", or lower usable_elevation"
    yield _note("PRF for range", "8", prf_hz, "<=", highest_hz, "Hz", advice)
    wider = rounded(math.sqrt(lowest_hz / highest_hz), 3, math.ceil)
    advice = f"no PRF meets (8): make the antenna {wider:g}× as wide"
    area_km2 = sizing.footprint_azimuth_m * sizing.footprint_elevation_m / 1e6
    largest_km2 = sizing.largest_footprint_m2 / 1e6
    yield _note("footprint area", "9, 10", area_km2, "<=", largest_km2, "km²", advice)
    product = sizing.beamwidth_product_rad2 * 1e6
    largest = sizing.largest_beamwidth_product_rad2 * 1e6
    yield _note("beamwidth product", "11", product, "<=", largest, "mrad²", advice)


def _advice(instrument: Instrument, key: str, bound: float, relation: Literal["<=", ">="]) -> str:
    """Advise a round value on the right side of a bound, and say if it would not load alone."""
    value = rounded(bound, 4, math.ceil if relation == ">=" else math.floor)
    advice = f"{'raise' if relation == '>=' else 'lower'} {key} to {literal(value)}"
    if changed(instrument, {key: value, "rise_time_us": instrument.pulse.rise_s * 1e6}):
        return advice
    if changed(instrument, {key: value, "pulse_length_us": 0.1, "rise_time_us": None}):
        return f"{advice} with a shorter pulse_length_us"
    return f"no {key} that can be set meets it: change the antenna"


def _note(
    name: str,
    equation: str,
    value: float,
    relation: Literal["<=", ">="],
    limit: float,
    unit: str,
    advice: str,
) -> Constraint:
    kind = Limit(name, equation, unit, "note", advice)
    return kind.at_most(limit, value) if relation == "<=" else kind.at_least(limit, value)
