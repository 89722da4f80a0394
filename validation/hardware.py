"""Seeded random hardware, and timings for it that raise no warning."""

import math
from typing import Any

import numpy as np

from scatsim.exceptions import InputError
from scatsim.geometry import sphere
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.instrument.model import Instrument
from scatsim.sizing.search import TimingSearch
from scatsim.sizing.solver import DesignProblem

TIMINGS = ("burst", "interleaved", "continuous")
_TRIES = 400


def random_hardware(rng: np.random.Generator, timing: str | None = None) -> dict[str, Any]:
    """An instrument's table without its spin, PRF, pulse, dwell and BRI."""

    def spread(low: float, high: float) -> float:
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.3g}")

    frequency_ghz, altitude_km = spread(0.4, 36), spread(300, 1500)
    incidence_deg = round(rng.uniform(15, 65), 1)
    timing = timing or str(rng.choice(TIMINGS))
    # The dish runs from half to three times the least with which (11) allows Doppler, a = b = 1.74.
    look_rad = sphere.look_angle_rad(altitude_km * 1e3, math.radians(incidence_deg))
    sight = sphere.LineOfSight(altitude_km * 1e3, look_rad)
    wavelength_m = LIGHT_SPEED_M_S / (frequency_ghz * 1e9)
    per_rad2 = 4 * 1.74**2 * sight.slant_range_m * sight.orbit_speed_m_s
    width_rad = math.sqrt(LIGHT_SPEED_M_S * wavelength_m / math.tan(sight.incidence_rad) / per_rad2)
    return {
        "name": "random",
        "frequency_ghz": frequency_ghz,
        "altitude_km": altitude_km,
        "incidence_deg": incidence_deg,
        "antenna_diameter_m": round(spread(0.5, 3) * 0.7387 * wavelength_m / width_rad, 2),
        "edge_taper_db": float(rng.choice([0, 0, 10, 20])),
        "beam_count": int(rng.integers(1, 5)),
        "receive_steering": bool(rng.random() < 0.6),
        "timing": timing,
        "beams_alternate": bool(timing != "continuous" and rng.random() < 0.25),
        "bandwidth_mhz": spread(0.15, 4),
        "peak_power_w": 500,
    }


def random_design(
    rng: np.random.Generator,
    timing: str | None = None,
    pulses: int | range | None = None,
    **settings: Any,
) -> Instrument:
    """Random hardware with a random timing that breaks no limit, which need not be its best.

    ``pulses`` is a count or a range of counts. ``settings`` are held. A fifth have slices.
    """
    counts = range(pulses, pulses + 1) if isinstance(pulses, int) else pulses or range(1, 65)
    for _ in range(_TRIES):
        count = int(math.exp(rng.uniform(math.log(counts.start), math.log(counts.stop))) + 1e-9)
        held: dict[str, Any] = {"usable_elevation": round(rng.uniform(0.6, 1.4), 2)}
        held["usable_azimuth"] = round(rng.uniform(0.8, 1.4), 2)
        if rng.random() < 0.2:
            held["slice_km"] = round(rng.uniform(0.5, 6), 1)
        try:
            problem = DesignProblem.of(random_hardware(rng, timing), held | settings)
        except InputError:
            continue
        search = TimingSearch(problem.hardware, problem.held, None, quick=True)
        for scan in search.scans:
            trains = search.trains(scan, True) if count > 1 else list(search.lone_pulses(scan))
            for index in rng.permutation(len(trains))[:2]:
                if found := search.closed(scan, trains[index], count):
                    return found
    raise ValueError(f"no random hardware closes with {timing} timing and {pulses} pulses")
