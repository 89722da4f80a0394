import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from scatsim.numerics.draws import Stream, gaussian_process, gaussians, stream_key

KEY = stream_key(1, Stream.FADING)


def test_draws_are_white_circular_gaussians():
    real, imaginary = gaussians(KEY, -200, -300, 600, 400).astype(float)
    value = real + 1j * imaginary
    assert stats.kstest(np.abs(value.ravel()) ** 2, "expon").pvalue > 1e-3
    assert stats.kstest(np.angle(value.ravel()), "uniform", (-np.pi, 2 * np.pi)).pvalue > 1e-3
    correlation = np.abs(np.fft.ifft2(np.abs(np.fft.fft2(value)) ** 2)).ravel() / value.size
    # Each lag is Rayleigh with mean square 1/n, so the largest of n is under √((ln n + 9)/n).
    assert correlation[1:].max() < np.sqrt((np.log(value.size) + 9) / value.size)


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(st.integers(-(2**40), 2**40), st.integers(-(2**40), 2**40), st.integers(0, 1100))
def test_a_draw_depends_on_its_index_alone(line, first, skip):
    whole = gaussians(KEY, line, first, skip + 7, 2)
    assert np.array_equal(whole[:, 1, skip:], gaussians(KEY, line + 1, first + skip, 7, 1)[:, 0])


def test_seeds_streams_and_beams_differ():
    keys = {
        stream_key(seed, stream, beam) for seed in (0, 1) for stream in Stream for beam in (0, 1)
    }
    assert len(keys) == 4 * len(Stream)


def test_wander_has_unit_variance_and_its_correlation_time():
    time_s = np.arange(4000) * 30.0 + 0.7  # Ten correlation times apart: independent.
    now, later = gaussian_process(KEY, 0, time_s, 3), gaussian_process(KEY, 0, time_s + 3, 3)
    assert abs(now.var() - 1) < 4 * np.sqrt(2 / len(now))
    assert abs(np.corrcoef(now, later)[0, 1] - np.exp(-1)) < 4 / np.sqrt(len(now))
