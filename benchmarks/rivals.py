"""Other ways to make one side-looking Ku burst's echo, and the least that any could cost."""

import math
from collections.abc import Callable

import finufft
import numba
import numpy as np
from fastsar import sim

from scatsim.echo import returns
from scatsim.echo.train import Train
from scatsim.numerics import fourier
from scatsim.numerics.compiled import cos_sin
from scatsim.numerics.draws import gaussians

_NODES_PER_PRI, _REACH = 3, 3  # Of the interpolation in time, in the finufft version.


def fastsar_burst(scatterers: int) -> Callable[[], np.ndarray]:
    """The yardstick: 11 pulses of 1024 frequencies, with no antenna, scene or noise."""
    random = np.random.default_rng(0)
    position = random.uniform(-1, 1, (scatterers, 3)) * [22e3, 13e3, 0]
    amplitude = random.normal(size=scatterers) + 1j * random.normal(size=scatterers)
    antenna = np.array([-1004e3, 0, 729e3]) + np.outer(np.arange(-5, 6) / 7300, [0, 7455, 0])
    collect = sim.Collect(fmin=14e9 - 1.32e6, df=2.647e6 / 1024, K=1024, ant=antenna, res=57)
    return lambda: sim.simulate(collect, position, amplitude, eps=1e-2, nthreads=1)


def direct_sum(train: Train, samples: int) -> np.ndarray:
    """Every return at every sample, compiled and vectorised in float32."""
    pulse, echo = train.pulse, np.zeros((2, samples), np.float32)
    shape = pulse.duration_s, pulse.rise_s, pulse.chirp_rate_hz_s, train.pri_s, train.sample_rate_hz
    first_s = train.rx_delay_s - train.aspect["time_s"]
    _direct(returns.returns(train), first_s, train.pulse_count, *shape, echo[0], echo[1])
    return _finish(train, echo[0] + 1j * echo[1])


@numba.njit(fastmath=True, error_model="numpy")
def _direct(
    table: np.ndarray,
    first_s: float,
    pulses: int,
    duration_s: float,
    rise_s: float,
    chirp_hz_s: float,
    pri_s: float,
    rate_hz: float,
    real: np.ndarray,
    imaginary: np.ndarray,
) -> None:
    f32 = np.float32
    half, step, per_rise, sweep = (
        f32(duration_s / 2),
        f32(1 / rate_hz),
        f32(1 / rise_s),
        f32(chirp_hz_s / 2),
    )
    for p in range(table.shape[1]):
        delay, doppler, re, im, level, slope, bend = table[:, p]
        for n in range(pulses):
            middle_s = delay + (n - (pulses - 1) / 2) * pri_s
            start = max(0, math.ceil((middle_s - half - first_s) * rate_hz))
            to_real, to_imaginary = real[start:], imaginary[start:]
            lead, middle = f32(first_s + start / rate_hz - middle_s), f32(middle_s)
            for i in range(min(len(to_real), int(duration_s * rate_hz) + 1)):
                u = lead + f32(np.int32(i)) * step
                t, edge = u + middle, min(max((half - abs(u)) * per_rise, f32(0)), f32(1))
                gain = (level + t * (slope + t * bend)) * (f32(1) - cos_sin(edge / f32(2))[0])
                cos, sin = cos_sin(sweep * u * u + doppler * t)
                to_real[i] += gain * f32(0.5) * (re * cos - im * sin)
                to_imaginary[i] += gain * f32(0.5) * (re * sin + im * cos)


def with_finufft(train: Train, samples: int) -> Callable[[], np.ndarray]:
    """The surface as a time-varying filter: three planned 2-D transforms, one per gain term."""
    rate_hz, length = train.sample_rate_hz, 2048
    hop = round(train.pri_s * rate_hz / _NODES_PER_PRI)
    count = 2 * math.ceil(train.duration_s * rate_hz / hop / 2 + _REACH)
    node, offset = (np.arange(count) - count // 2)[:, None], np.arange(length) - length // 2
    centre = (train.aspect["time_s"] - train.rx_delay_s) * rate_hz
    sent_s = (node * hop + offset - centre % 1) / rate_hz + train.duration_s / 2
    pieces = sum(train.pulse(sent_s - n * train.pri_s) for n in range(train.pulse_count))
    near = np.clip(1 - (offset / hop / _REACH) ** 2, 0, None)
    weights = np.sinc(offset / hop) * np.i0(5 * np.sqrt(near)) / np.i0(5) * (near > 0)
    spectra = np.fft.fft(pieces * weights).astype(np.complex64)
    node_s = ((node * hop - centre % 1) / rate_hz).astype(np.float32)
    plan = finufft.Plan(1, (count, length), 3, 1e-3, 1, "complex64", nthreads=1, modeord=1)

    def burst() -> np.ndarray:
        delay, doppler, re, im, level, slope, bend = returns.returns(train)
        # From reception to transmission time.
        gains = level + delay * (slope + delay * bend), slope + 2 * delay * bend, bend
        phase = np.exp(
            np.complex64(2j * np.pi) * doppler * (delay - np.float32(centre % 1 / rate_hz))
        )
        plan.setpts(2 * np.pi * hop / rate_hz * doppler, -2 * np.pi * rate_hz / length * delay)
        terms = np.fft.fftshift(plan.execute(np.stack(gains) * ((re + 1j * im) * phase)), axes=1)
        parts = np.fft.ifft((terms[0] + node_s * (terms[1] + node_s * terms[2])) * spectra)
        echo = np.zeros(samples + 2 * length, np.complex64)
        for start, part in zip(int(centre) + node[:, 0] * hop + length // 2, parts, strict=True):
            echo[start : start + length] += part
        return _finish(train, echo[length:-length])

    return burst


def _finish(train: Train, echo: np.ndarray) -> np.ndarray:
    """The terms that all patches share. Range walk is left out: it is nil at the side."""
    aspect = train.aspect
    window_s = np.arange(len(echo)) / train.sample_rate_hz
    t = train.rx_delay_s + window_s - aspect["time_s"]
    delay_s = aspect["delay_s"] + t * (aspect["delay_rate"] + t * aspect["delay_curvature"] / 2)
    turns = aspect["carrier_hz"] * delay_s + train.doppler_offset_hz * window_s
    level = math.sqrt(train.radar_constant) / (299_792_458 * aspect["delay_s"] / 2) ** 2
    return echo * (level * np.exp(-2j * np.pi * turns))


def floor(rows: int, fine: int, length: int, pulses: int, draws: int) -> Callable[[], None]:
    """The fast path's FFTs and random draws, with nothing between them."""
    forward = fourier.plan(fourier.buffer(rows, fine), fourier.buffer(rows, fine))
    inverse = fourier.plan(fourier.buffer(pulses, length), fourier.buffer(pulses, length), True)

    def burst() -> None:
        forward()
        inverse()
        gaussians(np.uint64(1), 0, 0, draws, 1)

    return burst
