"""Equation (A4), summed directly in float64 with exact delays and gains at every sample."""

from collections.abc import Iterator

import numpy as np

from scatsim.echo.train import Train
from scatsim.geometry import earth
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics.stopping import stop_if_asked


def add_reference_echo(train: Train, echo: np.ndarray) -> None:
    """Add the train's echo to the samples ``echo``."""
    aspect = train.aspect
    window_s = np.arange(len(echo)) / train.sample_rate_hz
    time_s = train.rx_delay_s + window_s - aspect["time_s"]  # Of reception, from the aspect.

    def radar(t: np.ndarray) -> np.ndarray:
        velocity = aspect["velocity_m_s"] + t[:, None] / 2 * aspect["acceleration_m_s2"]
        return aspect["position_m"] + t[:, None] * velocity

    def gain(axes: np.ndarray, t: np.ndarray, offset_m: np.ndarray) -> np.ndarray:
        # Turning the line of sight backwards is turning the antenna forwards.
        sight = earth.rotate(earth.unit(offset_m), aspect["spin_axis"], -aspect["spin_rad_s"] * t)
        return train.pattern.amplitude(earth.dot(sight, axes[0]), earth.dot(sight, axes[1]))

    receiver = radar(time_s)
    total = np.zeros(len(echo), complex)
    for position_m, amplitude_m, speed_m_s, since_s in _scatterers(train):
        stop_if_asked()
        back_m = earth.length(position_m - receiver)
        delay_s = 2 * back_m / LIGHT_SPEED_M_S
        for _ in range(2):  # Each pass gains a factor of c/v.
            down = position_m - radar(time_s - delay_s)
            delay_s = (earth.length(down) + back_m) / LIGHT_SPEED_M_S
        delay_s += 2 * speed_m_s * (since_s + time_s) / LIGHT_SPEED_M_S

        sent_s = time_s - delay_s + aspect["delay_s"]  # From the middle of the train.
        into_s = sent_s + train.duration_s / 2
        number = np.clip(np.floor(into_s / train.pri_s), 0, train.pulse_count - 1)
        total += (
            amplitude_m
            * np.sqrt(train.radar_constant)
            / (earth.length(down) * back_m)
            * gain(aspect["axes"][:2], sent_s, down)
            * gain(aspect["axes"][2:], time_s, position_m - receiver)
            * train.pulse(into_s - number * train.pri_s)
            * np.exp(-2j * np.pi * aspect["carrier_hz"] * delay_s)
        )
    echo += total * np.exp(-2j * np.pi * train.doppler_offset_hz * window_s)


def _scatterers(train: Train) -> Iterator[tuple[np.ndarray, complex, float, float]]:
    """Position, amplitude, speed, and how long it has been moving at the aspect's time."""
    for lit in train.lit:
        patches = lit.patches
        for column, (first, stop) in enumerate(lit.spans):
            since_s = train.tx_time_s + train.aspect["time_s"] - patches.time_s[column]
            for row in range(first, stop):
                amplitude = complex(*patches.amplitude_m[:, column, row].tolist())
                speed = float(patches.speed_m_s[column, row]) if patches.speed_m_s.size else 0.0
                if amplitude:
                    yield patches.position_m[:, column, row], amplitude, speed, since_s
