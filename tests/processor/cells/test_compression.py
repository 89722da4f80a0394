"""The FFT processor against the correlator, equations (A5) and (A6)."""

import numpy as np
import pytest

from pipelines.run.plan import plan_run
from processor.cells.calibration import correlator_for
from processor.cells.compression import detect, range_compress
from scatsim.acquisition.coverage import Sweep
from scatsim.acquisition.timeline import rotation_timing

SCENE = {
    "region": {"center_lat": 37, "center_lon": 25, "width_km": 20, "height_km": 20},
    "layer": [{"kind": "uniform", "sigma0_db": -15}],
}


@pytest.mark.parametrize(
    ("name", "scan_deg", "window"),
    [("ku", 90, "none"), ("ku", 40, "hamming"), ("ku", 180, "none"), ("l-band", 30, "none")],
)
def test_cells_equal_the_correlator(name, scan_deg, window):
    run = plan_run(SCENE, name, seed=1)
    instrument, rate = run.instrument, run.instrument.sample_rate_hz
    index = round(rotation_timing(instrument, run.acquisition.orbit, 0).bursts[0] * scan_deg / 360)
    raw = run.synthesizer(Sweep(0, 0, index, index + 1))
    footprints, bins = run.processor.footprints(raw, np.arange(1)), 200
    count, kept = instrument.pulse_count, (-3, -1, 0, 2)
    weights = np.hamming(count) if window == "hamming" else np.ones(count)
    first_s, centroid_hz = -(bins / 2 + 0.37) / rate, np.linspace(-500, 500, bins)
    asked = np.array([first_s]), centroid_hz[None], weights, kept
    pulses = range_compress(raw.echo, np.arange(1), footprints, asked[0], bins)
    power = detect(pulses, correlator_for(footprints, *asked))

    geometry, pri, pulse = footprints.geometry[0], raw.headers.pri_s[0], instrument.pulse
    window_s = np.arange(raw.echo.shape[1]) / rate
    since_s = raw.headers.rx_delay_s[0] + window_s - geometry["time_s"]
    drift_s = geometry["delay_rate"] * since_s + geometry["delay_curvature"] * since_s**2 / 2
    rows = range(3, bins, 28)
    exact = np.empty((len(rows), 4))
    for i, row in enumerate(rows):
        for k, doppler_bin in enumerate(kept):
            doppler_hz = centroid_hz[row] + doppler_bin / (2 * count * pri)
            # The scatterer that peaks in this bin: a chirp has read its Doppler as delay.
            delay_s = (
                geometry["delay_s"] + first_s + row / rate + doppler_hz / pulse.chirp_rate_hz_s
            )
            sent_s = raw.headers.rx_delay_s[0] + window_s - delay_s - drift_s
            number = np.clip(sent_s // pri, 0, count - 1).astype(int)
            turns = doppler_hz * since_s - instrument.carrier_hz * drift_s
            turns -= raw.headers.doppler_offset_hz[0] * window_s
            reference = weights[number] * pulse(sent_s - number * pri) * np.exp(2j * np.pi * turns)
            exact[i, k] = abs(np.vdot(reference, raw.echo[0]))
    error = np.sqrt(power[0, rows]) - exact
    # They differ by a shift of the envelope of f/K, up to 3% of its rise time.
    assert np.sum(error**2) < 1e-4 * np.sum(exact**2)
