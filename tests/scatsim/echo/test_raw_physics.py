"""A point target's raw echo, against physics written out here from the file's contents alone.

The simulator and the processor share their geometry, so only a test like this finds a wrong sign.
"""

import numpy as np
import pyproj
import pytest
from scipy.optimize import minimize
from scipy.special import j1

from pipelines import synthesize

C = 299_792_458.0
LAT, LON, RCS_DBSM = 37.3, 25.0, 60
TARGET = np.array(pyproj.Transformer.from_crs(4979, 4978).transform(LAT, LON, 0))


@pytest.fixture(scope="module", params=[880, 600, 30, -500], ids="{}km".format)
def raw(request):
    scene = {
        "region": {"center_lat": LAT, "center_lon": LON, "width_km": 2, "height_km": 2},
        "overpass": {"cross_track_km": request.param},
        "target": [{"lat": LAT, "lon": LON, "rcs_dbsm": RCS_DBSM}],
    }
    return synthesize(scene, noise=False)


def strongest_bursts(raw):
    """The best fore and aft views of the target."""
    power = (raw.echo_i**2 + raw.echo_q**2).sum("sample").values
    ahead = ((raw.boresight * raw.sc_velocity).sum("xyz") > 0).values
    return [raw.isel(burst=np.argmax(power * side)) for side in (ahead, ~ahead) if side.any()]


def spacecraft(burst, time_s):
    # Gravity would add 0.4 mm and 4 Hz.
    return burst.sc_position.values + burst.sc_velocity.values * time_s


def round_trip_s(burst, sent_s):
    down = np.linalg.norm(TARGET - spacecraft(burst, sent_s))
    delay = 2 * down / C
    for _ in range(3):
        delay = (down + np.linalg.norm(TARGET - spacecraft(burst, sent_s + delay))) / C
    return delay


def middle_s(burst):
    return 5 * float(burst.pri) + 133.9e-6 / 2


def test_delay_and_doppler(raw):
    rate, carrier = raw.attrs["sample_rate_hz"], raw.attrs["carrier_frequency_hz"]
    for burst in strongest_bursts(raw):
        middle = middle_s(burst)
        delay = round_trip_s(burst, middle)
        slope = (round_trip_s(burst, middle + 1e-4) - round_trip_s(burst, middle - 1e-4)) / 2e-4
        doppler = -carrier * slope / (1 + slope)  # Per second of reception.
        echo = burst.echo_i.values + 1j * burst.echo_q.values.astype(float)
        time = np.arange(len(echo)) / rate
        echo *= np.exp(2j * np.pi * (float(burst.doppler_offset) - doppler) * time)
        echo /= np.linalg.norm(echo)
        frequency = np.fft.fftfreq(len(echo), 1 / rate)
        pulse = np.fft.fft(burst.replica_i.values + 1j * burst.replica_q.values, len(echo))
        sent = np.arange(int(burst.pulse_count)) * float(burst.pri)
        arrival = [t + round_trip_s(burst, t + 67e-6) - float(burst.rx_delay) for t in sent]
        train = pulse * np.exp(-2j * np.pi * np.outer(arrival, frequency)).sum(axis=0)

        def mismatch(error, echo=echo, train=train, frequency=frequency, time=time):
            model = np.fft.ifft(train * np.exp(-2j * np.pi * frequency * error[0] / rate))
            model *= np.exp(2j * np.pi * 1e3 * error[1] * time)
            return -abs(np.vdot(model, echo)) / np.linalg.norm(model)

        start = np.array([[0.2, 0.1], [-0.2, 0.1], [0.1, -0.2]])
        fit = minimize(mismatch, start[0], method="Nelder-Mead", options={"initial_simplex": start})
        assert 8e-3 < delay < 8.7e-3
        assert -fit.fun > 0.98  # All but the beam's movement across the target is explained.
        assert abs(fit.x[0]) < 0.1  # samples
        assert abs(fit.x[1] * 1e3) < 20  # Hz


def test_power(raw):
    wavelength, rate = C / 14e9, raw.attrs["sample_rate_hz"]
    for burst in strongest_bursts(raw):
        middle = middle_s(burst)
        delay = round_trip_s(burst, middle)
        power = 120 * 10**9.6 * wavelength**2 * 10 ** (RCS_DBSM / 10) / (4 * np.pi) ** 3 / 10**0.2
        for time_s in (middle, middle + delay):  # The receive beam is steered back to the same.
            path = TARGET - spacecraft(burst, time_s)
            distance = np.linalg.norm(path)
            sine = np.linalg.norm(np.cross(path / distance, burst.boresight.values))
            u = np.pi * 2.5 / wavelength * sine
            power *= (2 * j1(u) / u) ** 2 / distance**2
        centre = round((middle + delay - float(burst.rx_delay)) * rate)
        flat = burst.isel(sample=slice(centre - 150, centre + 150))
        measured = float((flat.echo_i**2 + flat.echo_q**2).mean())
        assert 10 * np.log10(measured / power) == pytest.approx(0, abs=0.1)


def test_noise_has_the_stated_density_and_blanked_samples_are_zero():
    scene = {"region": {"center_lat": 0, "center_lon": 0, "width_km": 10, "height_km": 10}}
    raw = synthesize(scene, "l-band", seed=1)
    echo, off = raw.echo_i.values + 1j * raw.echo_q.values, raw.blanked.values == 1
    expected = 10**-20.1 * raw.attrs["sample_rate_hz"]
    assert not echo[off].any()
    assert np.mean(np.abs(echo[~off]) ** 2, dtype=float) == pytest.approx(
        expected, rel=4 / np.sqrt((~off).sum()), abs=0
    )
    assert np.allclose(raw.noise_power, expected, rtol=4.5 / np.sqrt(raw.sizes["sample"]), atol=0)
    for burst, blanked in zip(range(raw.sizes["burst"]), off, strict=True):
        time = float(raw.rx_delay[burst]) + np.arange(len(blanked)) / raw.attrs["sample_rate_hz"]
        pulse, into = np.divmod(time, float(raw.pri[burst]))
        own = time < float(raw.bri[burst]) / 2  # Then the other beam starts.
        assert np.array_equal(blanked[own], ((pulse < 52) & (into < 16.50105e-6))[own])
