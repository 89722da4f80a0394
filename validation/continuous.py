"""Continuous pulsing sharpens azimuth as (19) says for its longer dwell."""

from collections.abc import Iterator

import numpy as np

from scatsim import load_instrument
from scatsim.instrument.antenna import AZIMUTH, TWO_WAY_HALF_POWER_U, UNIFORM
from scatsim.sizing.equations import Sizing
from scatsim.sizing.point_target import ResponseCut
from validation.probe import Probe, along_ridge, smooth_cut
from validation.rows import Row, within

_CONTINUOUS = {"timing": "continuous", "pulse_length_us": 21, "bri_ms": 1.5}


def rows(quick: bool) -> Iterator[Row]:
    bursts_m, bursts_design_m = _widths_m(Probe.at("ku"))
    for dwell_ms in (4,) if quick else (3, 4):
        probe = Probe.at(load_instrument("ku", _CONTINUOUS | {"burst_length_ms": dwell_ms}))
        measured_m, design_m = _widths_m(probe)
        label = f"`ku` continuous, {dwell_ms} ms dwell"
        yield within(f"{label}: azimuth width", "m", measured_m, design_m, percent=5, digits=1)
        gains = bursts_m / measured_m, bursts_design_m / design_m
        yield within(f"{label}: sharpening over bursts", "", *gains, percent=5, paper="up to 3")
    if not quick:
        widths_m = _widths_m(Probe.at("smap"))
        yield within("`smap` continuous: azimuth width", "m", *widths_m, percent=5, digits=1)


def _widths_m(probe: Probe) -> tuple[float, float]:
    """The 3 dB width of the processor's middle cell, measured and predicted."""
    sizing = probe.sizing
    dwell_s = probe.run.instrument.pulse_count * probe.header.pri_s[0]
    cell_m = sizing.doppler_resolution_m(dwell_s)
    offset_m = cell_m * np.linspace(-1, 1, 17)
    power = probe.middle_output(probe.echoes(along_ridge(probe.middle_cell, offset_m)))
    return smooth_cut(offset_m, power).width_m, cell_m * _tapered_width(sizing, dwell_s)


def _tapered_width(sizing: Sizing, dwell_s: float) -> float:
    """In cells of (19): 0.886, and more as the passing beam weights the dwell's ends less."""
    time = (np.arange(200) + 0.5) / 200 - 0.5
    beamwidths = time * dwell_s * sizing.footprint_speed_m_s / sizing.beam.azimuth_footprint_m
    two_way = UNIFORM.cut(AZIMUTH, 2 * TWO_WAY_HALF_POWER_U * beamwidths) ** 2
    cells = np.linspace(-2, 2, 801)
    return ResponseCut(
        cells, np.abs(np.exp(2j * np.pi * np.outer(cells, time)) @ two_way) ** 2
    ).width_m
