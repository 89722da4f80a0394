"""Equation (A4), summed directly in float64 with exact delays and gains at every sample."""

from collections.abc import Iterator

import numpy as np

from scatsim.echo.returns import RANDOM_PHASE, STEADY, fading
from scatsim.echo.train import Radar, Trains
from scatsim.geometry import earth
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics.draws import gaussians
from scatsim.numerics.stopping import stop_if_asked

# Position, complex amplitude, speed, and how long it has been moving at the aspect's time.
Scatterer = tuple[np.ndarray, complex, float, float]


def add_reference_echo(trains: Trains, echo: np.ndarray) -> None:
    """Add the trains' echoes to the samples ``echo`` (burst, sample)."""
    for number, (train, aspect) in enumerate(zip(trains.timing, trains.aspects, strict=True)):
        window_s = np.arange(echo.shape[1]) / trains.radar.sample_rate_hz
        time_s = train["rx_delay_s"] + window_s - aspect["time_s"]  # Of reception, from the aspect.
        total = np.zeros(len(time_s), complex)
        for scatterer in _scatterers(trains, number):
            stop_if_asked()
            total += _echo(trains.radar, train, aspect, time_s, scatterer)
        echo[train["burst"]] += total * np.exp(-2j * np.pi * train["doppler_offset_hz"] * window_s)


def _echo(
    radar: Radar, train: np.void, aspect: np.void, time_s: np.ndarray, scatterer: Scatterer
) -> np.ndarray:
    position_m, amplitude_m, speed_m_s, since_s = scatterer

    def seen_from(t: np.ndarray) -> np.ndarray:
        velocity = aspect["velocity_m_s"] + t[:, None] / 2 * aspect["acceleration_m_s2"]
        return position_m - aspect["position_m"] - t[:, None] * velocity

    def gain(axes: np.ndarray, t: np.ndarray, offset_m: np.ndarray) -> np.ndarray:
        # Turning the line of sight backwards is turning the antenna forwards.
        sight = earth.rotate(earth.unit(offset_m), aspect["spin_axis"], -aspect["spin_rad_s"] * t)
        return radar.pattern.amplitude(earth.dot(sight, axes[0]), earth.dot(sight, axes[1]))

    back = seen_from(time_s)
    back_m = earth.length(back)
    delay_s = 2 * back_m / LIGHT_SPEED_M_S
    for _ in range(2):  # Each pass gains a factor of c/v.
        down = seen_from(time_s - delay_s)
        delay_s = (earth.length(down) + back_m) / LIGHT_SPEED_M_S
    delay_s += 2 * speed_m_s * (since_s + time_s) / LIGHT_SPEED_M_S

    sent_s = time_s - delay_s + aspect["delay_s"]  # From the middle of the train.
    into_s = sent_s + train["duration_s"] / 2
    number = np.clip(np.floor(into_s / train["pri_s"]), 0, train["pulse_count"] - 1)
    return (
        amplitude_m
        * np.sqrt(radar.radar_constant)
        / (earth.length(down) * back_m)
        * gain(aspect["axes"][:2], sent_s, down)
        * gain(aspect["axes"][2:], time_s, back)
        * radar.pulse(into_s - number * train["pri_s"])
        * np.exp(-2j * np.pi * aspect["carrier_hz"] * delay_s)
    )


def _scatterers(trains: Trains, number: int) -> Iterator[Scatterer]:
    train = trains.timing[number]
    now_s = train["tx_time_s"] + trains.aspects[number]["time_s"]
    for block in trains.lit:
        patches, kind = block.patches, fading(block.patches)
        for spans in block.spans[block.trains == number]:
            amplitude_m, (columns, rows) = patches.amplitude_m + 0j, patches.amplitude_m.shape
            if kind != STEADY:
                assert patches.corner is not None
                real, imaginary = gaussians(train["fading_key"], *patches.corner, rows, columns)
                draws = real + 1j * imaginary
                amplitude_m *= np.exp(1j * np.angle(draws)) if kind == RANDOM_PHASE else draws
            speed_m_s = patches.speed_m_s if patches.speed_m_s.size else np.zeros((columns, rows))
            lit = (spans[:, :1] <= np.arange(rows)) & (np.arange(rows) < spans[:, 1:])
            for column, row in np.argwhere(lit & (amplitude_m != 0)):
                yield (
                    patches.position_m[:, column, row],
                    complex(amplitude_m[column, row]),
                    float(speed_m_s[column, row]),
                    now_s - patches.time_s[column],
                )
