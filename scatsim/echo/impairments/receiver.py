"""The receiver: thermal noise, gain errors, the ADC, and block adaptive quantisation (BAQ)."""

import math
from functools import cache
from typing import Any

import numpy as np

from scatsim.acquisition.bursts import Bursts
from scatsim.acquisition.coverage import Sweep
from scatsim.instrument.model import Instrument
from scatsim.numerics.compiled import cos_sin, kernel
from scatsim.numerics.draws import (
    STRIDE,
    Stream,
    gaussian_polar,
    gaussian_process,
    gaussians,
    line_start,
    stream_key,
)

_erf = np.vectorize(math.erf)
_BAQ_SCALE_BITS = 8  # Sent with each block, for its rms.


def noise_power_w(instrument: Instrument) -> float:
    """The true noise power in one sample: N₀·f_s, times the instrument's noise offset."""
    return _nominal_noise_w(instrument) * 10 ** (instrument.errors.receiver.noise_offset_db / 10)


def _nominal_noise_w(instrument: Instrument) -> float:
    return instrument.noise_density_w_hz * instrument.sample_rate_hz


def add_noise(echo: np.ndarray, bursts: Bursts, power_w: float, rate_hz: float, seed: int) -> None:
    """Add white Gaussian noise to the samples of one beam's bursts.

    The noise depends on a sample's time alone, so windows that overlap share it there.

    Parameters
    ----------
    echo : complex64, (burst, sample)
        In √W, changed in place.
    bursts
        Their headers.
    power_w, rate_hz
        The noise power in one sample, and the sample rate.
    seed
        The run's seed.
    """
    if power_w:
        first = np.rint((bursts.tx_time_s + bursts.rx_delay_s) * rate_hz).astype(np.int64)
        key = stream_key(seed, Stream.NOISE, int(bursts.beam[0]))
        _add_white_noise(key, first, -bursts.doppler_offset_hz / rate_hz, np.sqrt(power_w), echo)


@kernel
def _add_white_noise(
    key: Any, first: np.ndarray, cycles_per_sample: np.ndarray, rms: float, echo: np.ndarray
) -> None:
    """echo[burst, i] += rms·ξ[first + i]·exp(j2π·i·cycles_per_sample), for unit Gaussians ξ.

    The rotation is the receiver's Doppler offset, which acts on the noise as it does on the echo.
    """
    level = np.float32(rms)
    for burst in range(len(echo)):
        start, step = line_start(key, 0, first[burst]), cycles_per_sample[burst]
        for i in range(echo.shape[1]):
            modulus, phase = gaussian_polar(start + np.uint64(i) * STRIDE)
            cos, sin = cos_sin(phase + step * np.int32(i))
            echo[burst, i] += complex(level * modulus * cos, level * modulus * sin)


def measure_noise(sweep: Sweep, power_w: float, samples: int, seed: int) -> np.ndarray:
    """Each burst's noise-only measurement in watts: the mean power of ``samples`` noise samples."""
    key = stream_key(seed, Stream.NOISE_MEASUREMENT, sweep.beam)
    normal = gaussians(key, sweep.rotation, sweep.start, sweep.stop - sweep.start, 1)[0, 0]
    # Such a mean has a gamma distribution, whose cube root is normal (Wilson and Hilferty, 1931).
    variance = 1 / (9 * samples)
    return power_w * (1 - variance + np.sqrt(2 * variance) * normal.astype(float)) ** 3


def digitize(
    instrument: Instrument,
    bursts: Bursts,
    echo: np.ndarray,
    blanked: np.ndarray,
    noise_w: np.ndarray,
    seed: int,
) -> np.ndarray:
    """Pass the samples through the receiver's gain, its ADC and its BAQ, in that order.

    Parameters
    ----------
    instrument, bursts, seed
        The radar with its true errors, the headers of some bursts, and the run's seed.
    echo : complex64, (burst, sample)
        Echo and noise in √W, changed in place.
    blanked : bool, (burst, sample)
        Where the receiver is off. Those samples stay zero.
    noise_w : (burst,)
        The noise-only measurements at the receiver's input.

    Returns
    -------
    (burst,)
        The same measurements after they too have passed through the receiver, in W.
    """
    errors = instrument.errors.receiver
    if errors.gain_bias_db or errors.gain_drift_db:
        key = stream_key(seed, Stream.GAIN)
        drift = gaussian_process(key, 0, bursts.tx_time_s, errors.gain_drift_time_s)
        gain = 10 ** ((errors.gain_bias_db + errors.gain_drift_db * drift) / 10)
        echo *= np.sqrt(gain, dtype=np.float32)[:, None]
        noise_w = noise_w * gain
    components = echo.view(np.float32)
    if errors.adc_bits:
        full_scale = math.sqrt(_nominal_noise_w(instrument) / 2) * 10 ** (
            errors.adc_full_scale_db / 20
        )
        half = 2 ** (errors.adc_bits - 1)
        step = full_scale / half
        components[:] = (np.clip(np.floor(components / step), -half, half - 1) + 0.5) * step
        echo[blanked] = 0
        noise_w = 2 * step**2 * _quantized_power(np.sqrt(noise_w / 2) / step, half)
    if errors.baq_bits:
        _block_quantize(
            components, np.repeat(~blanked, 2, axis=1), errors.baq_bits, 2 * errors.baq_block
        )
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


def _block_quantize(components: np.ndarray, received: np.ndarray, bits: int, block: int) -> None:
    """Quantise each block on its own rms, and decode it with unit gain for the signal."""
    starts = np.arange(0, components.shape[1], block)
    power = np.add.reduceat(components.astype(float) ** 2, starts, axis=1)
    power /= np.maximum(1, np.add.reduceat(received, starts, axis=1, dtype=int))
    rms = np.sqrt(power).repeat(block, axis=1)[:, : components.shape[1]]
    levels, distortion = lloyd_max(bits)
    code = np.searchsorted((levels[1:] + levels[:-1]) / 2, components / np.maximum(rms, 1e-300))
    components[:] = levels[code] / (1 - distortion) * rms * received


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
    """The rate at which all the beams send data to the ground, or None with no quantiser."""
    errors = instrument.errors.receiver
    bits: float | None = errors.baq_bits or errors.adc_bits
    if bits is None:
        return None
    # Dwells that overlap share their samples, which are sent once.
    samples_per_s = min(sample_count / bri_s, instrument.sample_rate_hz)
    scale_bits = _BAQ_SCALE_BITS / errors.baq_block if errors.baq_bits else 0
    return len(instrument.beams) * samples_per_s * (2 * bits + scale_bits)
