"""The tabulated overlaps of cut pulses, against the pulses' own spectra."""

import numpy as np
import pytest

from processor.cells.blanking import LEAST_SIGNAL, cut_overlaps, eclipse_loss
from processor.cells.layout import Layout
from processor.cells.matched_filter import MatchedFilter
from scatsim.numerics.windows import window_weights

LENGTH, PRI, SIZE = 80, 200, 1024  # In samples, at 1 Hz.
STEPS = np.arange(-600, 601, 8)  # Of the shifts, in 1/SIZE Hz.


def chirp(band_hz, window="none"):
    time_s = np.arange(LENGTH) - (LENGTH - 1) / 2
    pulse = np.exp(1j * np.pi * band_hz / LENGTH * time_s**2)
    return MatchedFilter(pulse, pulse * window_weights(window, LENGTH), 1.0)


def overlaps(matched, spans, weights, slide_hz=0.0):
    """(lag, shift): summed over pairs of pulses, which each hear a span of their samples."""
    blanked = np.ones((len(spans), PRI), bool)
    for row, (start, stop) in zip(blanked, spans, strict=True):
        row[start:stop] = False
    layout = Layout(1, 1, (1.0,) * len(spans), (0,), 1, has_terrain=False, eclipsed=True)
    loss = eclipse_loss(blanked.reshape(1, -1), PRI * np.arange(len(spans))[None], layout, matched)
    shifts_hz = STEPS[None] / SIZE, np.full((1, 1), slide_hz)
    mean = cut_overlaps(matched, loss, weights, len(spans), *shifts_hz)[0, 0]
    pairs = loss.pair_weights(weights)[0, 0] * loss.signal[0, 0]
    return mean, np.array([np.trace(pairs, lag) for lag in range(len(spans))])


@pytest.mark.parametrize("window", ["none", "hamming"])
@pytest.mark.parametrize("band_hz", [0.8, -0.8, 0.02])
def test_it_is_the_sum_over_pairs_of_their_shifted_spectra(band_hz, window):
    matched, slide = chirp(band_hz, window), 24
    spans = [(0, 35), (0, 45), (0, 60), (0, 80), (0, 0), (0, 80), (20, 80), (40, 80)]  # Tabulated.
    weights, sample = np.linspace(0.5, 1, len(spans)), np.arange(LENGTH)
    mean, total = overlaps(matched, spans, weights, slide / SIZE)

    kept = [(start <= sample) & (sample < stop) for start, stop in spans]
    spectra = np.fft.fft(matched.pulse, SIZE) * np.fft.fft(kept * matched.reference, SIZE).conj()
    spectra = np.pad(np.fft.fftshift(spectra, axes=1), ((0, 0), (0, SIZE)))
    spectra *= weights[:, None] / np.linalg.norm(spectra[3])
    for lag in range(len(spans)):
        early, late = spectra[: len(spans) - lag], spectra[lag:]
        plain = [np.vdot(early, np.roll(late, -step - slide * lag, axis=1)) for step in STEPS]
        # Each pair is given a little of the whole overlap. The rest is rounding.
        tolerance = weights[lag:] @ weights[: len(spans) - lag] * 2 * LEAST_SIGNAL
        np.testing.assert_allclose(mean[lag] * total[lag], plain, atol=tolerance)


@pytest.mark.parametrize("span", [(0, 47), (18, LENGTH)])
@pytest.mark.parametrize("band_hz", [0.8, 0.02])
def test_equal_cuts_between_the_tabulated_ones_keep_their_signal(band_hz, span):
    mean, _ = overlaps(chirp(band_hz), [span] * 3, np.ones(3))
    np.testing.assert_allclose(mean[:, STEPS == 0], 1, atol=1e-5)  # Rounding in float32.


@pytest.mark.parametrize("span", [(0, LENGTH), (0, 0)])
@pytest.mark.parametrize("band_hz", [0.8, 0.14])
def test_pulses_that_are_all_whole_or_all_lost_have_the_whole_overlap(band_hz, span):
    matched = chirp(band_hz)
    mean, _ = overlaps(matched, [span] * 3, np.ones(3))
    for each in mean:  # Both tables hold these shifts, in float32.
        np.testing.assert_allclose(each, matched.overlap_at(STEPS / SIZE), atol=1e-5)
