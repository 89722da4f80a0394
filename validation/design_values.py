"""The code's design equations and (A8), against a separate implementation of the paper's.

No echo is made here. The paper's own figures are rounded, so they are shown but not judged.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scatsim import load_instrument
from scatsim.geometry.earth import EQUATORIAL_RADIUS_M
from scatsim.sizing.equations import Sizing, elongation, kp, nominal_beam, spacing_factor
from scatsim.sizing.point_target import ResolutionCell, dwell_at
from scatsim.sizing.summary import summarize
from validation.independent_equations import DESIGNS, reference_values
from validation.rows import Row, within

RELATIVE_TOLERANCE_PERCENT = 1
LEVEL_TOLERANCE_DB = 0.3

# Each quantity's unit, and the paper's figures for its Ku-band and L-band designs.
_QUANTITIES = {
    "look angle": ("°", "", ""),
    "slant range": ("km", "", ""),
    "swath": ("km", "", ""),
    "orbital speed": ("m/s", "", ""),
    "ground speed": ("m/s", "", ""),
    "azimuth footprint": ("km", "", ""),
    "elevation footprint": ("km", "", ""),
    "footprint speed (16)": ("km/s", "", ""),
    "least spin, one beam (12)": ("rpm", "30", "7 with two beams"),
    "a and b against the edge": ("", "1.72", "1.72"),
    "a and b against the peak": ("", "1.72", "1.72"),
    "lowest PRF (8), b = 1.72": ("kHz", "7.3 or 7.5", "3.5"),
    "highest PRF (8), a = 1.72": ("kHz", "7.3 or 7.5", "3.5"),
    "separation (15)": ("", "", ""),
    "scanning loss (14)": ("dB", "−8", "−0.1"),
    "bandwidth for 70 m (18)": ("MHz", "2.6", ""),
    "azimuth resolution (19)": ("m", "1000", "1000"),
    "longest burst (26)": ("ms", "1.5", "15"),
    "pulses in a burst": ("", "", ""),
    "K_p of 14 looks (29)": ("%", "27", "27"),
    "noise-equivalent σ⁰ (30)": ("dB", "−27", "−35"),
    "Doppler drift (31)": ("", "", ""),
    "range walk (32)": ("", "", ""),
    "largest Doppler": ("kHz", "", ""),
    "elongation at 800 km": ("", "1", ""),
    "elongation at 400 km": ("", "2", ""),
    "elongation at 200 km": ("", "4", ""),
    "(A8) width, none": ("m", "", ""),
    "(A8) PSLR, none": ("dB", "", ""),
    "(A8) ISLR, none": ("dB", "−10", "−10"),
    "(A8) width, hamming": ("m", "1.6 times", "1.6 times"),
    "(A8) PSLR, hamming": ("dB", "", ""),
    "(A8) ISLR, hamming": ("dB", "−16", "−16"),
}


def rows(quick: bool) -> Iterator[Row]:
    """The design column is the separate implementation's value, and the measured one the code's."""
    for column, (name, table_one) in enumerate(DESIGNS.items()):
        instrument = load_instrument(name)
        sizing = Sizing(instrument, nominal_beam(instrument))
        computed = _design_values(sizing) | dict(_response_values(sizing))
        for quantity, reference in reference_values(table_one).items():
            unit, *paper = _QUANTITIES[quantity]
            yield within(
                f"`{name}` {quantity}",
                unit,
                computed[quantity],
                reference,
                absolute=LEVEL_TOLERANCE_DB if unit == "dB" else None,
                percent=None if unit == "dB" else RELATIVE_TOLERANCE_PERCENT,
                paper=paper[column],
                digits=1 if abs(reference) >= 100 else 2 if abs(reference) >= 3 else 4,
            )


def _design_values(sizing: Sizing) -> dict[str, float]:
    design, sight = summarize(sizing.instrument), sizing.sight
    lowest_hz, highest_hz = sizing.prf_window_hz(1.72, 1.72)
    values = {
        "look angle": design["look_angle_deg"],
        "slant range": design["slant_range_m"] / 1e3,
        "swath": design["swath_m"] / 1e3,
        "orbital speed": design["orbit_speed_m_s"],
        "ground speed": design["ground_speed_m_s"],
        "azimuth footprint": design["footprint_azimuth_m"] / 1e3,
        "elevation footprint": design["footprint_elevation_m"] / 1e3,
        "footprint speed (16)": design["footprint_speed_m_s"] / 1e3,
        "least spin, one beam (12)": design["one_beam_spin_rpm"],
        "a and b against the edge": design["doppler_spacing_factor"],
        # The footprint's edge is at half the peak's power.
        "a and b against the peak": spacing_factor(-20 + 10 * math.log10(2), 1),
        "lowest PRF (8), b = 1.72": lowest_hz / 1e3,
        "highest PRF (8), a = 1.72": highest_hz / 1e3,
        "separation (15)": design["beam_separation"],
        "scanning loss (14)": design["scan_loss_db"],
        "bandwidth for 70 m (18)": sizing.ground_per_delay_m_s / 70 / 1e6,
        "azimuth resolution (19)": design["azimuth_resolution_m"],
        "longest burst (26)": design["longest_dwell_s"] * 1e3,
        "pulses in a burst": design["pulse_count"],
        "K_p of 14 looks (29)": 100 * kp(14),
        "noise-equivalent σ⁰ (30)": design["nesz_db"],
        "Doppler drift (31)": design["doppler_drift_cells"],
        "range walk (32)": design["range_walk_cells"],
        "largest Doppler": design["largest_doppler_hz"] / 1e3,
    }
    for cross_track_km in (800, 400, 200):
        if (share := cross_track_km * 1e3 / sight.ground_range_m) <= 1:
            angular, spacing = elongation(sight, np.arcsin(share))
            values[f"elongation at {cross_track_km} km"] = float(angular * spacing)
    return values


def _response_values(sizing: Sizing) -> Iterator[tuple[str, float]]:
    """(A8) for the side-looking cell on boresight, at the speed of an Earth that stands still.

    The PRF is Table I's, and not the one to which the timeline trims it.
    """
    position_m = np.array([EQUATORIAL_RADIUS_M + sizing.sight.altitude_m, 0, 0])
    velocity_m_s = np.array([0, 0, sizing.sight.orbit_speed_m_s])
    used = dwell_at(sizing.instrument, sizing.beam, position_m, velocity_m_s, math.pi / 2)
    nominal = replace(used, pri_s=1 / sizing.instrument.prf_hz)
    for window in ("none", "hamming"):
        cut = ResolutionCell(nominal, window).azimuth_cut
        yield f"(A8) width, {window}", cut.width_m
        yield f"(A8) PSLR, {window}", cut.pslr_db
        yield f"(A8) ISLR, {window}", cut.islr_db
