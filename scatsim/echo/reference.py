"""The reference synthesizer: the paper's equation (A4), summed directly.

It works in float64, with exact delays and gains at every sample. It is slow, and plain enough to
check by eye, so it is the standard that the fast synthesizer must match.
"""

from collections.abc import Iterator

import numpy as np

from scatsim.echo.pulse_trains import BeamModel, PulseTrains
from scatsim.echo.returns import RANDOM_PHASE, STEADY, fading_kind
from scatsim.geometry import earth
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from scatsim.numerics.draws import gaussians
from scatsim.numerics.stopping import stop_if_asked

# A position (m), a complex amplitude (m), a speed away from the radar (m/s), and how long the
# scatterer has been moving at the instant of the train's geometry (s).
Scatterer = tuple[np.ndarray, complex, float, float]


def add_reference_echo(trains: PulseTrains, echo: np.ndarray) -> None:
    """Add the echoes of some pulse trains to their bursts' samples.

    Parameters
    ----------
    trains
        The trains of a few bursts, and the patches that they illuminate.
    echo : complex, (burst, sample)
        Baseband samples in √W, changed in place.
    """
    for number, (train, geometry) in enumerate(zip(trains.timing, trains.geometry, strict=True)):
        window_s = np.arange(echo.shape[1]) / trains.radar.sample_rate_hz
        # The times of reception count from the instant of the train's geometry.
        time_s = train["rx_delay_s"] + window_s - geometry["time_s"]
        total = np.zeros(len(time_s), complex)
        for scatterer in _scatterers(trains, number):
            stop_if_asked()
            total += _scatterer_echo(trains.radar, train, geometry, time_s, scatterer)
        echo[train["burst"]] += total * np.exp(-2j * np.pi * train["doppler_offset_hz"] * window_s)


def _scatterer_echo(
    radar: BeamModel, train: np.void, geometry: np.void, time_s: np.ndarray, scatterer: Scatterer
) -> np.ndarray:
    """One scatterer's echo of one train, in √W, at the times of reception ``time_s``.

        y(t) = ξ·√(P·G²·λ²/((4π)³·L))/(r_tx·r_rx)·a_tx(t − τ)·a_rx(t)·s(t − τ)·exp(−j2π·f_c·τ)

    ξ is its complex amplitude, τ(t) its round trip, a the antenna's pattern and s the train.
    """
    position_m, amplitude_m, speed_m_s, elapsed_s = scatterer

    def offset_from_radar(t: np.ndarray) -> np.ndarray:
        velocity = geometry["velocity_m_s"] + t[:, None] / 2 * geometry["acceleration_m_s2"]
        return position_m - geometry["position_m"] - t[:, None] * velocity

    def gain(axes: np.ndarray, t: np.ndarray, offset_m: np.ndarray) -> np.ndarray:
        # Turning the line of sight backwards is turning the antenna forwards.
        sight = earth.rotate(
            earth.unit(offset_m), geometry["spin_axis"], -geometry["spin_rad_s"] * t
        )
        return radar.pattern.amplitude(earth.dot(sight, axes[0]), earth.dot(sight, axes[1]))

    inbound = offset_from_radar(time_s)
    inbound_m = earth.length(inbound)
    delay_s = 2 * inbound_m / LIGHT_SPEED_M_S
    for _ in range(2):  # Each iteration cuts the error by a factor of c/v.
        outbound = offset_from_radar(time_s - delay_s)
        delay_s = (earth.length(outbound) + inbound_m) / LIGHT_SPEED_M_S
    delay_s += 2 * speed_m_s * (elapsed_s + time_s) / LIGHT_SPEED_M_S

    sent_s = time_s - delay_s + geometry["delay_s"]  # From the middle of the train.
    into_train_s = sent_s + train["duration_s"] / 2
    number = np.clip(np.floor(into_train_s / train["pri_s"]), 0, train["pulse_count"] - 1)
    return (
        amplitude_m
        * np.sqrt(radar.radar_constant)
        / (earth.length(outbound) * inbound_m)
        * gain(geometry["axes"][:2], sent_s, outbound)
        * gain(geometry["axes"][2:], time_s, inbound)
        * radar.pulse(into_train_s - number * train["pri_s"])
        * np.exp(-2j * np.pi * geometry["carrier_hz"] * delay_s)
    )


def _scatterers(trains: PulseTrains, number: int) -> Iterator[Scatterer]:
    """The scatterers that one train illuminates, with their fading drawn."""
    train = trains.timing[number]
    now_s = train["tx_time_s"] + trains.geometry[number]["time_s"]
    for block in trains.lit:
        patches, kind = block.patches, fading_kind(block.patches)
        for spans in block.spans[block.trains == number]:
            amplitude_m, (columns, rows) = patches.amplitude_m + 0j, patches.amplitude_m.shape
            if kind != STEADY:
                assert patches.first_index is not None
                real, imaginary = gaussians(
                    train["fading_key"], *patches.first_index, rows, columns
                )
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
