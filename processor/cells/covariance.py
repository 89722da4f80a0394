"""How the powers of cells along a row move together, which decides what a look is worth."""

import numpy as np

from processor.cells.footprint import Footprints, Lines
from processor.cells.layout import Layout
from processor.cells.response import histories
from scatsim.acquisition import rays
from scatsim.acquisition.timeline import dwell_hop

_MOST_LAGS = 16


def covariance(footprints: Footprints, layout: Layout, lines: Lines) -> np.ndarray:
    """(burst, 3, lag, cell, cell): covariance of power over the product of the two means.

    The three terms are those of (29): signal, signal with noise, and noise. The second cell
    belongs to the burst ``lag`` later. Bursts share signal near the nadir track, where Doppler
    cannot tell them apart, and share noise too where their dwells overlap.
    """
    instrument, bursts = footprints.instrument, footprints.bursts
    node, middle = lines.delay_s.shape[1] // 2, len(lines.along_m) // 2
    line, doppler_hz = lines[node : node + 1], lines.paths[:, rays.DOPPLER, node]
    offset_hz = doppler_hz - doppler_hz[:, middle, None]
    step_m = lines.along_m[1] - lines.along_m[0]
    gradient_hz_m = (offset_hz[:, middle + 1] - offset_hz[:, middle - 1]) / (2 * step_m)
    strip_hz = gradient_hz_m * 2 * footprints.half_strip_m() * bursts.bri_s / footprints.strip_s()
    # A Doppler difference across a range cell slides its spectrum along from burst to burst.
    rise_hz = lines.paths[:, rays.DOPPLER, -1, middle] - lines.paths[:, rays.DOPPLER, 0, middle]
    cell_hz = rise_hz / (lines.delay_s[:, -1] - lines.delay_s[:, 0]) / instrument.pulse.bandwidth_hz
    hop = dwell_hop(instrument) if instrument.timing == "continuous" else layout.pulses

    related = _related_bursts(footprints, gradient_hz_m)
    terms = []
    for lag in range(related.max() + 1):
        time_s = bursts.pri_s[:, None] * layout.pulse_numbers + lag * bursts.bri_s[:, None]
        centroid = np.exp(-2j * np.pi * lag * strip_hz[:, None] * time_s).astype(np.complex64)
        filters = layout.filters * centroid[:, None]
        output = filters @ histories(footprints.beam, line, offset_hz, time_s, line.delay_s)
        if lag == 0:
            own_filters, own_output = filters, output
        shared = max(0, layout.pulses - lag * hop)
        signal = _products(own_output, output, own_output, output, layout)
        noise = _products(
            own_filters[..., layout.pulses - shared :],
            filters[..., :shared],
            own_filters,
            filters,
            layout,
        )
        overlap = np.clip(1 - np.abs(cell_hz) * lag * bursts.bri_s, 0, 1) if not shared else 1.0
        signal = signal * np.reshape(overlap * (lag <= related), (-1, 1, 1))
        terms.append([np.abs(signal) ** 2, (signal * noise.conj()).real, np.abs(noise) ** 2])
    stacked = np.array(terms, float).transpose(2, 1, 0, 3, 4)
    if not layout.doppler_bins:
        stacked = stacked.sum(axis=(3, 4), keepdims=True)
    return np.ascontiguousarray(stacked)


def _products(
    first: np.ndarray,
    second: np.ndarray,
    whole_first: np.ndarray,
    whole_second: np.ndarray,
    layout: Layout,
) -> np.ndarray:
    """Inner products of filters' outputs, over the norms of the cells that they belong to."""
    axes = 2 if layout.doppler_bins else (1, 2)
    left, right = (
        np.sqrt((np.abs(whole) ** 2).sum(axis=axes, keepdims=True) + 1e-30)
        for whole in (whole_first, whole_second)
    )
    return (first / left) @ (second / right).conj().transpose(0, 2, 1)


def _related_bursts(footprints: Footprints, gradient_hz_m: np.ndarray) -> np.ndarray:
    """How many later bursts both overlap each one's beam and come before its echo decorrelates."""
    instrument, beam, bri_s = footprints.instrument, footprints.beam, footprints.bursts.bri_s
    lobe_m = 2 * beam.main_lobe_u / beam.azimuth_scale * beam.sight.slant_range_m
    coherent_s = 4 / (np.abs(gradient_hz_m) * lobe_m + 1e-9)
    coherent_s += (instrument.pulse_count - 1) * footprints.bursts.pri_s
    overlapping_s = 1.5 * beam.azimuth_width_rad / instrument.sweep_rad_s(beam)
    return np.minimum(np.minimum(coherent_s, overlapping_s) / bri_s, _MOST_LAGS).astype(int)
