"""The expected map's tuned loops, against the same sums written plainly."""

from dataclasses import replace

import numpy as np
import pytest

from scatsim import load_instrument
from scatsim.acquisition import rays
from scatsim.acquisition.correlator import DOPPLER_OVERSAMPLING
from scatsim.echo.expected import mean_power, range_response
from scatsim.echo.expected.lag_grid import LagGrid, padded_lags
from scatsim.echo.expected.mean_power import ExpectedEcho
from scatsim.echo.expected.range_response import (
    DELAY_OVERSAMPLING,
    TRUNCATIONS,
    RangeFilter,
    compressed_pulse,
)
from scatsim.geometry.earth import LIGHT_SPEED_M_S
from validation import runs

ROUGH = {"layer": [{"kind": "texture", "sigma0_db": -12, "spread_db": 5, "feature_km": 1.5}]}
DESIGNS = {
    "burst": ("ku", {}, {}),
    "range only": ("ku", {}, {"range_only": True}),
    "eclipsed": ("ku", {"trim_timing": False, "bri_ms": 3.45}, {"window": "hamming"}),
    "jitter": ("ku", {"errors.pointing.roll_jitter_deg": 0.01}, {}),
    "moving": ("ku", {"errors.motion": {"current_east_m_s": 5, "coherence_time_ms": 1}}, {}),
    "continuous": ("smap", {}, {}),
}


def calls(monkeypatch, design, owner, *names):
    """For each of some methods, the arguments and result of every call in one burst."""
    found = {name: [] for name in names}

    def recording(name, method):
        def record(*arguments):
            copies = [a.copy() if isinstance(a, np.ndarray) else a for a in arguments]
            found[name].append((*copies, method(*arguments)))
            return found[name][-1][-1]

        return record

    preset, changes, options = DESIGNS[design]
    run = runs.unchecked(load_instrument(preset, changes), ROUGH, 2, noise=False, **options)
    echo = ExpectedEcho(run.scene, run.instrument, run.acquisition.orbit, noise=False)
    sweep = runs.sweep_about(run, 5, 0, 70, 2)
    with monkeypatch.context() as patch:
        for name in names:
            patch.setattr(owner, name, recording(name, getattr(owner, name)))
        list(run.processor(echo.bursts(replace(sweep, stop=sweep.start + 1)), echo))
    return found.values()


def plain_products(gates, antenna, paths, order, spread_hz):
    """(patch, lag), with the gain worked out for each patch in each gate."""
    pattern, offsets, weights, shares = antenna
    pulses, count = len(weights), paths.shape[1]
    delay_s, doppler_hz = paths[rays.DELAY] - order * gates.pri_s, paths[rays.DOPPLER]
    bins = (delay_s - doppler_hz * gates.ridge_s_hz - gates.first_bin_s) / gates.bin_s
    kept = shares[:, np.clip(bins + 0.5, 0, shares.shape[1] - 1).astype(int)]
    products = np.zeros((count, gates.lags))
    for chance, later_s, *shifts in offsets:
        gains, moved = np.zeros((pulses, count), np.float32), paths.copy()
        for axis in range(4):
            turned = paths[rays.ANGLE_RATE + axis] * (delay_s - doppler_hz * gates.passing_s_hz)
            moved[rays.ANGLE + axis] += turned + shifts[axis % 2]
        for n in range(pulses):
            if gates.max_order >= pulses or 0 <= n - order < pulses:
                time_s = (n - (pulses - 1) / 2) * gates.pri_s + later_s
                gains[n] = rays.amplitudes(pattern, moved[None], np.array([[time_s]]))[0, 0]
        gains = gains * weights[:, None]
        for lag in range(gates.lags):
            common = np.minimum(kept[: pulses - lag], kept[lag:])
            products[:, lag] += chance * (gains[: pulses - lag] * gains[lag:] * common).sum(axis=0)
    lag_s = np.arange(gates.lags) * gates.pri_s
    return products * np.exp(-2 * (np.pi * spread_hz[:, None] * lag_s) ** 2)


def plain_column(grid, geometry, time_s, gates, band, antenna, patches, column, rows, knot_rows):
    paths = rays.trace(np.array([geometry]), patches.position_m[None, :, column, rows].copy())[0]
    per_m_s, spread_hz = 2 * geometry["carrier_hz"] / LIGHT_SPEED_M_S, np.zeros(paths.shape[1])
    if patches.speed_m_s.size:
        speed_m_s = patches.speed_m_s[column, rows]
        paths[rays.DELAY] += 2 * speed_m_s / LIGHT_SPEED_M_S * (time_s - patches.time_s[column])
        paths[rays.DOPPLER] -= speed_m_s * per_m_s
    if patches.speed_spread_m_s.size:
        spread_hz = patches.speed_spread_m_s[column, rows] * per_m_s
    delay_s, doppler_hz = paths[[rays.DELAY, rays.DOPPLER]].astype(float)
    power = (patches.amplitude_m[column, rows] * paths[rays.SPREADING]) ** 2
    power = power * np.interp(abs(doppler_hz) / gates.band_step_hz, range(len(band)), band)
    phasors = np.exp(2j * np.pi * np.outer(doppler_hz, range(gates.lags)) * gates.pri_s)
    apparent_s = delay_s / (1 - geometry["delay_rate"]) - doppler_hz * gates.ridge_s_hz
    most = min(gates.max_order, 20)
    for order in range(-most, most + 1):
        place = (apparent_s - order * gates.pri_s - gates.origin_s) / gates.step_s
        heard = np.flatnonzero((place >= 1) & (place < gates.rows - 2) & (power > 0))
        if not len(heard):
            continue
        knots = np.r_[heard[0] : heard[-1] : knot_rows, heard[-1]]
        at_knots = plain_products(gates, antenna, paths[:, knots].copy(), order, spread_hz[knots])
        products = np.transpose([np.interp(heard, knots, each) for each in at_knots.T])
        values = power[heard, None] * products * phasors[heard]
        row = np.rint(place[heard]).astype(int)
        x = (place[heard] - row)[:, None]
        for tap, share in enumerate([(0.5 - x) ** 2 / 2, 0.75 - x**2, (0.5 + x) ** 2 / 2], -1):
            np.add.at(grid, row + tap, share * values)


@pytest.mark.parametrize("knot_rows", [1, 7])
@pytest.mark.parametrize("design", DESIGNS)
def test_a_lag_grid_is_the_sum_over_patches_and_orders(monkeypatch, design, knot_rows):
    collects, fills = calls(monkeypatch, design, LagGrid, "collect", "fill")
    assert collects
    for (_, geometry, time_s, gates, band, lit, *_), fill in zip(collects, fills, strict=True):
        antenna = fill[2]
        lit = [(each, spans * (np.arange(len(spans))[:, None] % 5 == 0)) for each, spans in lit]
        plain = np.zeros((gates.rows, gates.lags), complex)
        for patches, spans in lit:
            for column in np.flatnonzero(spans[:, 1] > spans[:, 0]):
                where = patches, column, slice(*spans[column]), knot_rows
                plain_column(plain, geometry, time_s, gates, band, antenna, *where)
        tuned = LagGrid(len(antenna[2]), gates.lags)
        grid = np.ones((gates.rows, padded_lags(gates.lags)), np.complex64)
        tuned.collect(geometry, time_s, gates, band, lit, knot_rows)
        tuned.fill(gates, antenna, grid)
        # Thousands of rows in float32 leave a place 5e-4 of a row out, and a spline's slope is 1.
        np.testing.assert_allclose(grid[:, : gates.lags], plain, atol=1e-3 * abs(plain).max())


@pytest.mark.parametrize("cut", [None, (2, 9)])
def test_the_range_filter_is_a_correlation_kept_at_the_bins(cut):
    sent = load_instrument("ku").pulse
    rate_hz = 1.25 * sent.bandwidth_hz
    pulse = compressed_pulse(sent, rate_hz, sent.replica(rate_hz).astype(complex).tobytes())
    power = pulse.power if cut is None else pulse.truncated_product(*cut)
    tuned, rng = RangeFilter(5, 1280), np.random.default_rng(0)
    size, spectrum = len(tuned.grid), 0
    cycles = np.fft.fftfreq(size)[:, None]
    tuned.add(3.0)  # An earlier burst's, which must leave nothing behind.
    tuned.clear()
    for steps in (0.0, 23.6):
        tuned.grid[:] = rng.normal(size=(*tuned.grid.shape, 2)) @ [1, 1j]
        spread = np.sinc(cycles * steps) ** 2 / np.sinc(cycles) ** 3
        spectrum += np.fft.fft(tuned.grid[:, :5].astype(complex), axis=0) * spread
        tuned.add(steps)
    fine, delays = np.fft.ifft(spectrum, axis=0), np.arange(len(power)) - len(power) // 2
    plain = np.transpose(
        [power @ fine[(row - delays) % size] for row in range(0, size, DELAY_OVERSAMPLING)]
    )
    # Rounding in float32.
    np.testing.assert_allclose(tuned.compress(pulse, cut), plain, atol=1e-5 * abs(plain).max())


@pytest.mark.parametrize("design", ["burst", "range only", "continuous"])
def test_doppler_bins_are_sums_over_lags_about_each_centroid(monkeypatch, design):
    (((cells, b, lagged, first, tuned),),) = calls(
        monkeypatch, design, mean_power.CellPowers, "_doppler_bins"
    )
    correlator, lags = cells._correlator, np.arange(len(lagged))
    turns = correlator.centroid_hz[b, :, None] * correlator.pri_s[b]
    turns = turns + np.array(correlator.doppler_bins or (0,)) / (DOPPLER_OVERSAMPLING * len(lags))
    own = lagged[:, first : first + len(turns)].T[:, None]
    terms = (own * np.exp(-2j * np.pi * turns[..., None] * lags)).real
    plain = 2 * terms.sum(axis=2) - terms[..., 0]
    # Each of some tens of lags has a phasor that is good to 3e-6.
    np.testing.assert_allclose(tuned, plain, atol=1e-4 * plain.max())


def test_pair_weights_share_out_the_pairs_of_pulses_among_their_cuts():
    rng, bins, pulses = np.random.default_rng(0), 30, 21
    weights, (shares, cuts) = rng.random(pulses, np.float32), rng.random((2, bins, pulses), "f")
    cuts *= TRUNCATIONS - 1
    parts, total = (
        np.ones((TRUNCATIONS, TRUNCATIONS, bins, pulses), np.float32),
        np.ones_like(shares),
    )
    for early, late in np.ndindex(TRUNCATIONS, TRUNCATIONS):
        found = range_response._pair_weights(weights, cuts, early, late, parts[early, late])
        assert found == parts[early, late].any()
    range_response._shared_weights(weights, shares, total)

    def by_lag(function, values):
        pairs = np.outer(weights, weights) * function(values[:, :, None], values[:, None])
        return np.transpose([np.trace(pairs, lag, 1, 2) for lag in range(pulses)])

    # Triangles are exact for a plane, and for two that meet where the cuts are equal.
    for function in (np.minimum, lambda early, late: 1 + early + 2 * late):
        tuned = np.tensordot(function(*np.indices((TRUNCATIONS, TRUNCATIONS))), parts)
        np.testing.assert_allclose(tuned, by_lag(function, cuts), rtol=1e-5)  # Float32's rounding.
    np.testing.assert_allclose(total, by_lag(np.minimum, shares), rtol=1e-5)
