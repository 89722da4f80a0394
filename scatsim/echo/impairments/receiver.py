"""The receiver: its true noise and gain, the ADC, and block adaptive quantisation."""

import math
from functools import cache

import numpy as np

from scatsim.acquisition.bursts import Bursts
from scatsim.instrument.model import Instrument
from scatsim.numerics.draws import Stream, stream_key, wander

_erf = np.vectorize(math.erf)
_BAQ_SCALE_BITS = 8


def noise_power_w(instrument: Instrument) -> float:
    """The true noise in one sample."""
    return _nominal_noise_w(instrument) * 10 ** (instrument.errors.receiver.noise_offset_db / 10)


def _nominal_noise_w(instrument: Instrument) -> float:
    return instrument.noise_density_w_hz * instrument.sample_rate_hz


def digitize(
    instrument: Instrument,
    bursts: Bursts,
    echo: np.ndarray,
    blanked: np.ndarray,
    noise_w: np.ndarray,
    seed: int,
) -> np.ndarray:
    """Pass ``echo`` through the receiver in place, and return the noise as it is then measured."""
    errors = instrument.errors.receiver
    if errors.gain_bias_db or errors.gain_drift_db:
        key = stream_key(seed, Stream.GAIN)
        drift = wander(key, 0, bursts.tx_time_s, errors.gain_drift_time_s)
        gain = 10 ** ((errors.gain_bias_db + errors.gain_drift_db * drift) / 10)
        echo *= np.sqrt(gain, dtype=np.float32)[:, None]
        noise_w = noise_w * gain
    parts = echo.view(np.float32)
    if errors.adc_bits:
        full_scale = math.sqrt(_nominal_noise_w(instrument) / 2) * 10 ** (
            errors.adc_full_scale_db / 20
        )
        half = 2 ** (errors.adc_bits - 1)
        step = full_scale / half
        parts[:] = (np.clip(np.floor(parts / step), -half, half - 1) + 0.5) * step
        echo[blanked] = 0
        noise_w = 2 * step**2 * _quantized_power(np.sqrt(noise_w / 2) / step, half)
    if errors.baq_bits:
        _compress(parts, np.repeat(~blanked, 2, axis=1), errors.baq_bits, 2 * errors.baq_block)
        noise_w = noise_w / (1 - lloyd_max(errors.baq_bits)[1])
    return noise_w


def _quantized_power(rms: np.ndarray, half: int) -> np.ndarray:
    """The mean square out of a mid-rise ADC for Gaussian input, all in units of its step."""
    if rms.min() > 2 and 8 * rms.max() < half:
        return rms**2 + 1 / 12
    # Passing threshold k raises the square from (k − ½)² to (k + ½)², that is by 2k.
    threshold = np.arange(1.0, half)
    threshold = threshold[threshold < 8 * rms.max() + 2]
    if not threshold.size:
        return np.full(len(rms), 0.25)
    beyond = 1 - _erf(threshold / (math.sqrt(2) * np.maximum(rms, 1e-9)[:, None]))
    return 0.25 + beyond @ (2 * threshold)


def _compress(parts: np.ndarray, heard: np.ndarray, bits: int, block: int) -> None:
    """Quantise each block on its own rms, and decode it with unit gain for the signal."""
    starts = np.arange(0, parts.shape[1], block)
    power = np.add.reduceat(parts.astype(float) ** 2, starts, axis=1)
    power /= np.maximum(1, np.add.reduceat(heard, starts, axis=1, dtype=int))
    rms = np.sqrt(power).repeat(block, axis=1)[:, : parts.shape[1]]
    levels, distortion = lloyd_max(bits)
    code = np.searchsorted((levels[1:] + levels[:-1]) / 2, parts / np.maximum(rms, 1e-300))
    parts[:] = levels[code] / (1 - distortion) * rms * heard


@cache
def lloyd_max(bits: int) -> tuple[np.ndarray, float]:
    """The levels that quantise a unit Gaussian with the least squared error, and that error."""
    from scipy.special import ndtr, ndtri

    count = 2**bits
    levels = math.sqrt(3) * ndtri((np.arange(count) + 0.5) / count)  # Optimal for many levels.
    for _ in range(500):
        edges = np.r_[-np.inf, (levels[1:] + levels[:-1]) / 2, np.inf]
        share = np.diff(ndtr(edges))
        levels = -np.diff(np.exp(-(edges**2) / 2)) / math.sqrt(2 * math.pi) / share
    return levels, float(1 - share @ levels**2)


def data_rate_bit_s(instrument: Instrument, sample_count: int, bri_s: float) -> float | None:
    """What all the beams send to the ground; None unless the samples are quantised."""
    errors = instrument.errors.receiver
    bits: float | None = errors.baq_bits or errors.adc_bits
    if bits is None:
        return None
    # Dwells that overlap share their samples, which are sent once.
    samples_per_s = min(sample_count / bri_s, instrument.sample_rate_hz)
    scale_bits = _BAQ_SCALE_BITS / errors.baq_block if errors.baq_bits else 0
    return len(instrument.beams) * samples_per_s * (2 * bits + scale_bits)
