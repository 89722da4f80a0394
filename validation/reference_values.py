"""The design equations and (A8), beside the paper's values and independently computed ones.

The reference values are for a sphere of 6371 km that does not rotate, a circular orbit and a
uniformly lit circular aperture. The paper's own are rounded, so they are shown but not judged.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from scatsim import load_instrument
from scatsim.geometry.earth import EQUATORIAL_RADIUS_M
from scatsim.sizing.equations import Sizing, elongation, kp, nominal_beam
from scatsim.sizing.ground import dwell_at
from scatsim.sizing.pattern import spacing_factor
from scatsim.sizing.point_target import Cell
from scatsim.sizing.summary import summarize

RELATIVE_TOLERANCE = 0.01
LEVEL_TOLERANCE_DB = 0.3

# Quantity: unit, then (reference, paper) for ku and for l-band. References are text, because
# one that is given to two figures can be judged no more finely than it was rounded.
_VALUES: dict[str, tuple[str, tuple[str, str], tuple[str, str]]] = {
    "look angle": ("°", ("45.95", ""), ("35.56", "")),
    "slant range": ("km", ("1240.9", ""), ("847.1", "")),
    "swath": ("km", ("1789.7", ""), ("986.4", "")),
    "orbital speed": ("m/s", ("7455.5", ""), ("7524.1", "")),
    "ground speed": ("m/s", ("6623.8", ""), ("6808.1", "")),
    "azimuth footprint": ("km", ("7.85", ""), ("24.05", "")),
    "elevation footprint": ("km", ("13.36", ""), ("31.39", "")),
    "footprint speed (16)": ("km/s", ("1405.6", ""), ("361.5", "")),
    "least spin, one beam (12)": ("rpm", ("29.75", "30"), ("13.0", "7 with two beams")),
    "a and b against the edge": ("", ("1.74", "1.72"), ("1.74", "1.72")),
    "a and b against the peak": ("", ("1.68", "1.72"), ("1.68", "1.72")),
    "lowest PRF (8), b = 1.72": ("kHz", ("7.58", "7.3 or 7.5"), ("2.94", "3.5")),
    "highest PRF (8), a = 1.72": ("kHz", ("8.06", "7.3 or 7.5"), ("4.32", "3.5")),
    "separation (15)": ("", ("1.48", ""), ("0.085", "")),
    "scanning loss (14)": ("dB", ("-7.9", "-8"), ("-0.03", "-0.1")),
    "bandwidth for 70 m (18)": ("MHz", ("2.647", "2.6"), ("3.331", "")),
    "azimuth resolution (19)": ("m", ("1188", "1000"), ("938", "1000")),
    "longest burst (26)": ("ms", ("1.86", "1.5"), ("22.2", "15")),
    "pulses in a burst": ("", ("11", ""), ("52", "")),
    "K_p of 14 looks (29)": ("%", ("26.7", "27"), ("26.7", "27")),
    "noise-equivalent σ⁰ (30)": ("dB", ("-26.4", "-27"), ("-34.7", "-35")),
    "Doppler drift (31)": ("", ("0.009", ""), ("0.12", "")),
    "range walk (32)": ("", ("0.14", ""), ("1.46", "")),
    "largest Doppler": ("kHz", ("500", ""), ("35", "")),
    "elongation at 800 km": ("", ("1.12", "1"), ("", "")),
    "elongation at 400 km": ("", ("2.24", "2"), ("1.23", "")),
    "elongation at 200 km": ("", ("4.47", "4"), ("2.47", "")),
    "(A8) width, none": ("m", ("1048", ""), ("830", "")),
    "(A8) PSLR, none": ("dB", ("-13.7", ""), ("-13.4", "")),
    "(A8) ISLR, none": ("dB", ("-11.3", "-10"), ("-10.2", "-10")),
    "(A8) width, hamming": ("m", ("1606", "1.6 times"), ("1239", "1.6 times")),
    "(A8) PSLR, hamming": ("dB", ("-39.7", ""), ("-36.6", "")),
    "(A8) ISLR, hamming": ("dB", ("-36.3", "-16"), ("-31.7", "-16")),
}


@dataclass(frozen=True)
class Comparison:
    """One quantity of one instrument. The numbers are in ``unit``."""

    instrument: str
    quantity: str
    unit: str
    paper: str  # Empty where the paper gives none.
    reference: float
    computed: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return abs(self.computed - self.reference) <= self.tolerance


def compare_reference_values() -> list[Comparison]:
    """Every reference value of both instruments, with the paper's and the code's."""
    rows = []
    for column, name in enumerate(("ku", "l-band")):
        instrument = load_instrument(name)
        sizing = Sizing(instrument, nominal_beam(instrument))
        computed = _design_values(sizing) | dict(_response_values(sizing))
        for quantity, (unit, *given) in _VALUES.items():
            reference, paper = given[column]
            if reference:
                numbers = float(reference), computed[quantity], _tolerance(reference, unit)
                rows.append(Comparison(name, quantity, unit, paper, *numbers))
    return rows


def _tolerance(reference: str, unit: str) -> float:
    if unit == "dB":
        return LEVEL_TOLERANCE_DB
    rounding = 10.0 ** -len(reference.partition(".")[2]) / 2
    return max(RELATIVE_TOLERANCE * float(reference), 0 if unit else rounding)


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

    Widths are for the PRF that the timeline uses, at which L-band's 52 pulses fill Table I's
    15 ms. Levels are for Table I's PRF, which sets where Hamming's highest sidelobe, the first
    Doppler ambiguity, falls in the antenna pattern. For Ku the two PRFs are the same.
    """
    position_m = np.array([EQUATORIAL_RADIUS_M + sizing.sight.altitude_m, 0, 0])
    velocity_m_s = np.array([0, 0, sizing.sight.orbit_speed_m_s])
    used = dwell_at(sizing.instrument, sizing.beam, position_m, velocity_m_s, math.pi / 2)
    nominal = replace(used, pri_s=1 / sizing.instrument.prf_hz)
    for window in ("none", "hamming"):
        yield f"(A8) width, {window}", Cell(used, window).azimuth_cut.width_m
        cut = Cell(nominal, window).azimuth_cut
        yield f"(A8) PSLR, {window}", cut.pslr_db
        yield f"(A8) ISLR, {window}", cut.islr_db
