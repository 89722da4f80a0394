"""Bursts' whole range/Doppler images, uncalibrated, to look at."""

import numpy as np

from processor.cells.chain import Processor
from processor.cells.compression import detect
from processor.cells.lines import Lines
from scatsim.acquisition.bursts import RawBursts
from scatsim.numerics.windows import window_weights

_KNOTS = 9


def range_doppler_images(processor: Processor, raw: RawBursts, delay_s: np.ndarray) -> np.ndarray:
    """Power (burst, range bin, Doppler bin) for one beam, from −PRF/2 to PRF/2 about the centroid.

    ``delay_s`` are one sample apart, and count from the footprint's centre.
    """
    count, pulses = len(raw.headers), processor.metadata.instrument.pulse_count
    footprints = processor.footprints(raw, np.arange(count))
    knots_s = np.linspace(delay_s[0], delay_s[-1], _KNOTS)
    at_knots_hz = Lines.at(footprints, np.tile(knots_s, (count, 1))).centroid_hz
    centroid_hz = np.array([np.interp(delay_s, knots_s, each) for each in at_knots_hz])
    kept = tuple(range(-pulses, pulses + 1)) if pulses > 1 else ()
    bins = np.full(count, delay_s[0]), centroid_hz, window_weights(processor.window, pulses), kept
    return detect(footprints.correlator(*bins), raw.echo, np.arange(count))
