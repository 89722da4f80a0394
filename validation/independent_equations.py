"""The reference values of the paper's two designs, worked out without any of scatsim's code.

Everything here follows from Table I and the equations of Spencer, Tsai and Long (2003), on a sphere
that does not rotate, for a circular orbit and a uniformly lit circular aperture. The design page
lists the misprints that are corrected here. This module imports only NumPy and SciPy.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import j1

LIGHT_SPEED_M_S = 299_792_458.0
EARTH_RADIUS_M = 6371e3
EARTH_GM_M3_S2 = 3.986004418e14
RANGE_RESOLUTION_M = 70.0
LOSS_DB = 2.0
NOISE_DENSITY_DBW_HZ = -201.0


@dataclass(frozen=True)
class TableOne:
    """One column of the paper's Table I."""

    frequency_hz: float
    altitude_m: float
    incidence_deg: float
    diameter_m: float
    gain_db: float
    spin_rpm: float
    is_steered: bool
    prf_hz: float
    dwell_s: float
    pulse_s: float
    power_w: float


DESIGNS = {
    "ku": TableOne(14e9, 800e3, 54, 2.5, 48, 15, True, 7300, 1.5e-3, 130e-6, 120),
    # The paper gives no power for this design. Its σ⁰_ne of −35 dB needs about 750 W.
    "l-band": TableOne(1.2e9, 670e3, 40, 6.5, 36, 7, False, 3500, 15e-3, 15e-6, 750),
}


def one_way_amplitude(u: np.ndarray | float) -> np.ndarray:
    """The pattern 2·J₁(u)/u of a uniformly lit dish, where u is πD/λ times the angle."""
    u = np.maximum(np.abs(u), 1e-9)
    return 2 * j1(u) / u


def _u_at(two_way_db: float) -> float:
    """Where the main lobe's two-way power has fallen to a level."""
    return brentq(lambda u: one_way_amplitude(u) ** 4 - 10 ** (two_way_db / 10), 0.1, 3.8)


_HALF_DB = 10 * math.log10(0.5)
_BEAMWIDTH_U = 2 * _u_at(_HALF_DB)


def reference_values(design: TableOne) -> dict[str, float]:
    """Each quantity of a design by its name, in the unit in which the validation table shows it."""
    wavelength_m = LIGHT_SPEED_M_S / design.frequency_hz
    incidence, orbit_m = math.radians(design.incidence_deg), EARTH_RADIUS_M + design.altitude_m
    look = math.asin(math.sin(incidence) * EARTH_RADIUS_M / orbit_m)
    range_m = EARTH_RADIUS_M * math.sin(incidence - look) / math.sin(look)
    half_swath_m = EARTH_RADIUS_M * (incidence - look)
    speed_m_s = math.sqrt(EARTH_GM_M3_S2 / orbit_m)
    ground_speed_m_s = speed_m_s * EARTH_RADIUS_M / orbit_m

    azimuth_m = range_m * _BEAMWIDTH_U * wavelength_m / (math.pi * design.diameter_m)
    elevation_m = azimuth_m / math.cos(incidence)
    scan_speed_m_s = 2 * math.pi * half_swath_m * design.spin_rpm / 60  # (16)
    separation = 2 * range_m * scan_speed_m_s / LIGHT_SPEED_M_S / azimuth_m  # (15)
    metres_per_second = LIGHT_SPEED_M_S / (2 * math.sin(incidence))  # (6)
    metres_per_hz = range_m * wavelength_m / (2 * speed_m_s)  # (7)
    resolution_m = metres_per_hz / design.dwell_s  # (19)
    pulses = math.floor(design.dwell_s * design.prf_hz + 0.25)

    noise_w = 10 ** ((NOISE_DENSITY_DBW_HZ + LOSS_DB) / 10) / (pulses * design.pulse_s)
    echo_w = design.power_w * 10 ** (design.gain_db / 5) * wavelength_m**2
    echo_w *= RANGE_RESOLUTION_M * resolution_m / ((4 * math.pi) ** 3 * range_m**4)

    values = {
        "look angle": math.degrees(look),
        "slant range": range_m / 1e3,
        "swath": 2 * half_swath_m / 1e3,
        "orbital speed": speed_m_s,
        "ground speed": ground_speed_m_s,
        "azimuth footprint": azimuth_m / 1e3,
        "elevation footprint": elevation_m / 1e3,
        "footprint speed (16)": scan_speed_m_s / 1e3,
        "least spin, one beam (12)": 60 * ground_speed_m_s / elevation_m,
        # The nearest ambiguity of the footprint's edge lies a − ½ beamwidths off boresight.
        "a and b against the edge": 0.5 + _u_at(-20 + _HALF_DB) / _BEAMWIDTH_U,
        "a and b against the peak": 0.5 + _u_at(-20) / _BEAMWIDTH_U,
        "lowest PRF (8), b = 1.72": 1.72 * azimuth_m / metres_per_hz / 1e3,
        "highest PRF (8), a = 1.72": metres_per_second / (1.72 * elevation_m) / 1e3,
        "separation (15)": separation,
        "scanning loss (14)": _scanning_loss_db(separation),
        "bandwidth for 70 m (18)": metres_per_second / RANGE_RESOLUTION_M / 1e6,
        "azimuth resolution (19)": resolution_m,
        "longest burst (26)": 1e3 * azimuth_m / (3 * scan_speed_m_s),
        "pulses in a burst": pulses,
        "K_p of 14 looks (29)": 100 / math.sqrt(14),
        "noise-equivalent σ⁰ (30)": 10 * math.log10(noise_w / echo_w),
        "Doppler drift (31)": range_m * wavelength_m / (2 * resolution_m**2),
        "range walk (32)": ground_speed_m_s * design.dwell_s / RANGE_RESOLUTION_M,
        "largest Doppler": 2 * speed_m_s * math.sin(look) / wavelength_m / 1e3,
    }
    for cross_track_km in (800, 400, 200):
        if cross_track_km * 1e3 < half_swath_m:  # (4) times (5) is 1/sin θ_az.
            values[f"elongation at {cross_track_km} km"] = half_swath_m / (cross_track_km * 1e3)

    # (A8) along the scan, for a side-looking cell on boresight. The cut follows the ridge of the
    # response, on which each compressed chirp is at its peak.
    x_m = np.linspace(-4, 4, 40_001) * azimuth_m
    time_s = (np.arange(pulses)[:, None] - (pulses - 1) / 2) / design.prf_hz
    u = _BEAMWIDTH_U * (x_m - scan_speed_m_s * time_s) / azimuth_m
    lag_u = 0 if design.is_steered else _BEAMWIDTH_U * separation / 2
    echoes = one_way_amplitude(u - lag_u) * one_way_amplitude(u + lag_u)
    doppler_hz = x_m / metres_per_hz
    echoes = echoes * np.exp(2j * np.pi * doppler_hz * time_s)
    for name, window in {"none": np.ones(pulses), "hamming": np.hamming(pulses)}.items():
        figures = _cut_figures(x_m, np.abs(window @ echoes) ** 2)
        values |= {f"(A8) {figure}, {name}": value for figure, value in figures.items()}
    return values


def _scanning_loss_db(separation: float) -> float:
    """Equation (14), for transmit and receive beams that are ``separation`` beamwidths apart."""
    along, across = np.ogrid[-30:30:0.1, -30:30:0.1]
    transmit = one_way_amplitude(np.hypot(along, across)) ** 2
    receive = one_way_amplitude(np.hypot(along - separation * _BEAMWIDTH_U, across)) ** 2
    return 10 * math.log10((transmit * receive).sum() / (transmit**2).sum())


def _cut_figures(x_m: np.ndarray, power: np.ndarray) -> dict[str, float]:
    """The 3 dB width and sidelobe ratios of a symmetric cut. Its main lobe ends at the nulls."""
    outward = power[x_m >= 0] / power.max()
    null = int(np.argmax(np.diff(outward) > 0))
    main_lobe, sidelobes = outward[:null], outward[null:]
    return {
        "width": 2 * float(np.interp(-0.5, -main_lobe, x_m[x_m >= 0][:null])),
        "PSLR": 10 * math.log10(sidelobes.max()),
        "ISLR": 10 * math.log10(sidelobes.sum() / main_lobe.sum()),
    }
