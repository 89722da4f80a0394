"""What a design asks of its spacecraft, and the bandwidth that makes the most of its power."""

from typing import Any

import numpy as np

from scatsim.acquisition.timeline import burst_length_s
from scatsim.instrument.load import load_instrument
from scatsim.instrument.model import Instrument
from scatsim.sizing.equations import kp
from scatsim.sizing.timing import OrbitTiming

ASSUMED_BITS = 8  # For each of I and Q, where the instrument states no quantisation.


def budgets(flight: OrbitTiming) -> dict[str, Any]:
    """The duty cycle, power, data rate and angular momentum of a design.

    Parameters
    ----------
    flight
        The instrument round its orbit. Rates are means over that orbit, with the trimmed timing.

    Returns
    -------
    dict
        ``duty_cycle`` is the share of the time for which one beam transmits.
        ``mean_radiated_power_w`` is the peak power times that, summed over the beams.
        ``data_rate_bit_s`` is that of the raw I and Q samples of the kept range bins' echoes, at
        ``sample_bits`` each, before any processing on board. ``relative_angular_momentum`` is the
        antenna's over that of the paper's Ku design.
    """
    instrument = flight.instrument
    if instrument.timing == "continuous":
        duty_cycle = instrument.pulse.length_s / flight.pri_s
        recorded = np.ones_like(duty_cycle)
    else:
        duty_cycle = instrument.pulse_count * instrument.pulse.length_s / flight.bri_s
        near_s, far_s = flight.gates_s
        recorded = (burst_length_s(instrument, flight.pri_s) + far_s - near_s) / flight.bri_s
    duty_cycle, recorded = (np.minimum(each, 1).mean(axis=0) for each in (duty_cycle, recorded))
    receiver = instrument.errors.receiver
    bits = receiver.baq_bits or receiver.adc_bits or ASSUMED_BITS
    return {
        "duty_cycle": float(duty_cycle.mean()),
        "mean_radiated_power_w": instrument.peak_power_w * float(duty_cycle.sum()),
        "sample_bits": bits,
        "data_rate_bit_s": 2 * bits * instrument.sample_rate_hz * float(recorded.sum()),
        "relative_angular_momentum": _momentum(instrument) / _momentum(load_instrument("ku")),
    }


def _momentum(instrument: Instrument) -> float:
    """Ω·D⁴. The paper gives no formula, so this assumes a dish of fixed mass per unit area."""
    return instrument.spin_rpm * instrument.antenna_diameter_m**4


def best_bandwidth(
    bandwidth_hz: float, looks: float, nesz: float, sigma0: float
) -> tuple[float, float]:
    """The bandwidth at which K_p, equation (29), is least for a given σ⁰.

    K_p = (1 + σ⁰_ne/σ⁰)/√N, and both N and σ⁰_ne grow in proportion to the bandwidth. So K_p is
    least where σ⁰_ne = σ⁰, unless that bandwidth would not give the cell one whole look.

    Parameters
    ----------
    bandwidth_hz, looks, nesz
        The present bandwidth, and the N and the σ⁰_ne (as a ratio) that it gives.
    sigma0
        The σ⁰ to measure, as a ratio.

    Returns
    -------
    bandwidth_hz, kp : float
    """
    scale = max(sigma0 / nesz, 1 / looks)
    return bandwidth_hz * scale, kp(looks * scale, sigma0 / (nesz * scale))
