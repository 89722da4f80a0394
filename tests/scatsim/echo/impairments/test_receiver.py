"""The receiver's errors, where closed forms in ``validation`` do not reach."""

import numpy as np
import pytest

from pipelines import synthesize
from scatsim import InputError, load_instrument
from scatsim.echo.impairments.receiver import data_rate_bit_s, lloyd_max

DARK = {"region": {"center_lat": 0, "center_lon": 0, "width_km": 25, "height_km": 25}}


def ku(**receiver):
    return load_instrument("ku", {f"errors.receiver.{key}": v for key, v in receiver.items()})


@pytest.mark.parametrize(
    "receiver",
    [
        {"adc_bits": 1, "adc_full_scale_db": 0},
        {"adc_bits": 3, "adc_full_scale_db": 3},
        {"adc_bits": 4, "adc_full_scale_db": 30},
        {"adc_bits": 12},
        {"adc_bits": 8, "baq_bits": 2},
        {"gain_bias_db": 2, "gain_drift_db": 1, "gain_drift_time_s": 1},
    ],
)
def test_the_noise_measurement_passes_through_the_same_receiver(receiver):
    raw = synthesize(DARK, ku(**receiver), seed=1)
    power, heard = raw.echo_i.astype(float) ** 2 + raw.echo_q**2, raw.blanked == 0
    ratio = power.where(heard).mean("sample") / raw.noise_power
    assert not power.where(~heard, 0).any()
    # Both means are good to 1/√n.
    assert abs(ratio.mean() - 1) < 4 * np.sqrt(2 / power.size)


@pytest.mark.parametrize(("bits", "distortion"), [(1, 0.3634), (2, 0.1175), (4, 0.009497)])
def test_the_quantiser_is_the_published_one(bits, distortion):
    assert lloyd_max(bits)[1] == pytest.approx(distortion, rel=1e-3)  # Max (1960), to four figures.


def test_data_rate():
    assert data_rate_bit_s(ku(), 5000, 1 / 300) is None
    assert data_rate_bit_s(ku(adc_bits=8), 5000, 1 / 300) == pytest.approx(600 * 5000 * 16)
    compressed = ku(adc_bits=8, baq_bits=3, baq_block=100)
    assert data_rate_bit_s(compressed, 5000, 1 / 300) == pytest.approx(600 * (5000 * 6 + 50 * 8))


def test_compression_must_compress():
    with pytest.raises(InputError, match="baq_bits"):
        ku(adc_bits=4, baq_bits=4)
