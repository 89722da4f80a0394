"""The point-target response (A8)."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import j1

from scatsim import InputError, load_instrument
from scatsim.geometry import earth
from scatsim.instrument.pulse import Pulse
from scatsim.numerics.windows import window_weights
from scatsim.sizing.limits import run_constraints
from scatsim.sizing.point_target import ResolutionCell, ResponseCut, boresight_cell, measure
from scatsim.sizing.response import pulse_ambiguity, response, windowed_ambiguity

C = 299_792_458


def cell_of(name, cross_track_km, look="fore", window="none", **changes):
    return boresight_cell(load_instrument(name, changes), cross_track_km * 1e3, look, window)


@pytest.mark.parametrize("rise", [0.03, 0.6, 1.0])
def test_the_closed_form_is_the_pulses_ambiguity_function(rise):
    pulse = Pulse(20e-6, rise * 20e-6, 2e6)
    time_s = np.linspace(0, pulse.duration_s, 4001)
    delay_s = np.append(np.linspace(-1.1, 1.1, 23) * pulse.duration_s, pulse.rise_s / 3)[:, None]
    for doppler_hz in (np.array(30e3), pulse.chirp_rate_hz_s * delay_s + 10e3):
        product = pulse(time_s - delay_s / 2) * pulse(time_s + delay_s / 2).conj()
        product *= np.exp(2j * np.pi * doppler_hz * (time_s - pulse.duration_s / 2))
        summed = product.sum(axis=1, keepdims=True) / (np.abs(pulse(time_s)) ** 2).sum()
        assert pulse_ambiguity(pulse, delay_s, doppler_hz) == pytest.approx(summed, abs=1e-6)


@pytest.mark.parametrize(
    "window",
    ["hamming", "hann", "kaiser:9", "taylor:45", "tukey", np.bartlett, lambda n: np.arange(n) ** 2],
)
def test_the_windowed_closed_form_is_the_correlation_with_a_weighted_replica(window):
    pulse = Pulse(20e-6, 2e-6, 2e6)
    time_s, delay_s = np.linspace(0, pulse.duration_s, 2001), np.linspace(-3e-6, 4e-6, 29)[:, None]
    replica = pulse(time_s) * window_weights(window, len(time_s))
    echo = pulse(time_s - delay_s) * np.exp(2j * np.pi * 50e3 * (time_s - 11e-6 - delay_s / 2))
    summed = echo @ replica.conj() / (pulse(time_s) @ replica.conj())
    found = windowed_ambiguity(pulse, window, delay_s[:, 0], np.array(50e3))
    assert found == pytest.approx(summed, abs=3e-4)  # −70 dB


@pytest.mark.parametrize(
    ("window", "widening", "sidelobe_db"),
    # Harris (1978), Table I; and Taylor's level is its parameter.
    [("hann", 1.44 / 0.886, -31.5), ("kaiser:6.2832", 1.43 / 0.886, -46), ("taylor:35", 1.34, -35)],
)
def test_a_range_window_trades_width_for_sidelobes(window, widening, sidelobe_db):
    instrument = load_instrument("ku", {"rise_time_us": 0.5})
    plain, weighted = (
        boresight_cell(instrument, 800e3, range_window=each).elevation_cut
        for each in ("none", window)
    )
    assert weighted.width_m / plain.width_m == pytest.approx(widening, rel=0.02)
    assert weighted.pslr_db == pytest.approx(sidelobe_db, abs=1)


def sampled_response(dwell, cell_m, point_m, weights):
    """(A8) as printed: two sampled echoes, multiplied and summed."""
    instrument, beam, pulse = dwell.instrument, dwell.beam, dwell.instrument.pulse
    down = -earth.geodetic_up(dwell.position_m + dwell.velocity_m_s * dwell.middle_s)
    azimuth = earth.unit(np.cross(down, dwell.boresight))
    elevation = np.cross(azimuth, dwell.boresight)

    def sight(target_m, time_s):
        return target_m - dwell.position_at(time_s)

    def delay_s(target_m, heard_s):
        back_m, delay_s = earth.length(sight(target_m, heard_s)), 0
        for _ in range(3):
            delay_s = (back_m + earth.length(sight(target_m, heard_s - delay_s))) / C
        return delay_s

    def gain(time_s, pointed_s):
        turn = Rotation.from_rotvec(
            np.outer(pointed_s - dwell.middle_s, down) * instrument.spin_rad_s
        )
        unit = earth.unit(sight(point_m, time_s))
        u = np.hypot(
            beam.azimuth_scale * earth.dot(unit, turn.apply(azimuth)),
            beam.elevation_scale * earth.dot(unit, turn.apply(elevation)),
        )
        return 2 * j1(u) / u

    def echo(target_m, heard_s):
        late_s = delay_s(target_m, heard_s)
        index, within_s = np.divmod(heard_s - late_s, dwell.pri_s)
        sent = (instrument.timing == "continuous") | ((index >= 0) & (index < len(weights)))
        return sent * pulse(within_s) * np.exp(-2j * np.pi * instrument.carrier_hz * late_s), late_s

    within_s = np.arange(-1e-6, pulse.duration_s + 1e-6, 0.25 / pulse.bandwidth_hz)
    sent_s = (np.arange(len(weights))[:, None] * dwell.pri_s + within_s).ravel()
    heard_s = sent_s + delay_s(cell_m, sent_s + dwell.boresight_trip_s)
    weight = np.repeat(weights, len(within_s))
    reference, _ = echo(cell_m, heard_s)
    signal, late_s = echo(point_m, heard_s)
    steer_s = dwell.boresight_trip_s * instrument.receive_steering
    signal *= gain(heard_s - late_s, heard_s - late_s) * gain(heard_s, heard_s - steer_s)
    amplitude = (weight * signal * reference.conj()).sum() / (weight * np.abs(reference) ** 2).sum()
    return instrument.radar_constant(beam) * abs(amplitude) ** 2 / (C * late_s.mean() / 2) ** 4


@pytest.mark.parametrize(
    ("name", "cross_track_km", "look", "window", "changes"),
    [
        ("ku", 850, "fore", "none", {}),
        ("ku", -400, "aft", "hamming", {"receive_steering": False}),
        ("l-band", 250, "fore", "hamming", {}),
        ("smap", 450, "aft", "none", {}),
        ("seawinds", 600, "fore", "none", {}),
    ],
)
def test_the_response_is_the_correlation_of_sampled_echoes(
    name, cross_track_km, look, window, changes
):
    middle = cell_of(name, cross_track_km, look, window, **changes)
    cell = ResolutionCell(middle.dwell, window, 1500, -3000)
    pulses = cell.dwell.instrument.pulse_count
    weights = np.hamming(pulses) if window == "hamming" else np.ones(pulses)
    points_m = [cell.points(0, 0), cell.points(-400, 25)]
    offset_m = cell.azimuth_offsets_m(2.5, 2)
    offset_m = offset_m[np.abs(offset_m) > 8000]
    for order in (0, *cell.range_orders):  # The strongest ghost of each range order.
        ridge_m = cell.points(offset_m, cell.ridge(offset_m, order)[0])
        points_m.append(ridge_m[np.argmax(response(cell.dwell, points_m[0], ridge_m, window))])
    expected = [sampled_response(cell.dwell, points_m[0], each, weights) for each in points_m]
    # The closed form holds the antenna still within each pulse: 0.1 dB allows for that.
    found = response(cell.dwell, points_m[0], np.array(points_m), window)
    assert 10 * np.log10(found / expected) == pytest.approx(0, abs=0.1)


def test_ground_coordinates_lie_on_the_ellipsoid():
    cell = cell_of("l-band", 300)
    points_m = cell.points(np.array([-9e4, 0, 9e4]), np.array([[-7e4], [0], [7e4]]))
    assert earth.from_lonlat(*earth.to_lonlat(points_m)) == pytest.approx(points_m, abs=1e-3)
    for step in ((100, 0), (0, 100)):
        assert earth.length(cell.points(*step) - cell.points(0, 0)) == pytest.approx(100, rel=1e-3)


def test_cuts_measure_a_sinc():
    offset_m = np.linspace(-200, 200, 6401)
    cut = ResponseCut(offset_m, np.sinc(offset_m - 0.1) ** 2)
    assert cut.width_m == pytest.approx(0.886, abs=0.003)
    assert (cut.pslr_db, cut.islr_db) == pytest.approx((-13.26, -9.68), abs=0.05)


def test_width_follows_the_squint_and_levels_off_at_the_real_aperture():
    side = cell_of("ku", 895)
    for cross_track_km in (800, -400):
        elongation = side.sizing.sight.ground_range_m / abs(cross_track_km * 1e3)
        for look in ("fore", "aft"):
            width_m = cell_of("ku", cross_track_km, look).azimuth_cut.width_m
            # The antenna's taper narrows a wider cell by a few per cent.
            assert width_m == pytest.approx(side.azimuth_cut.width_m * elongation, rel=0.05)
    for cell in (cell_of("ku", 0), cell_of("ku", 0, "aft")):
        assert cell.azimuth_cut.width_m == pytest.approx(cell.sizing.footprint_azimuth_m, rel=0.02)
    assert side.elevation_cut.width_m == pytest.approx(0.886 * 70, rel=0.02)


def test_a_lone_pulse_has_the_real_aperture_and_no_ghosts():
    cell = cell_of("seawinds", 0)
    figures = measure(cell)
    assert figures["azimuth_width_m"] == pytest.approx(cell.sizing.footprint_azimuth_m, rel=0.03)
    assert figures["cross_track_m"] == pytest.approx(0, abs=100)
    assert figures["range_ambiguity_db"] is figures["edge_doppler_ambiguity_db"] is None


def test_strong_ghosts_have_the_level_that_the_constraints_give():
    cell = cell_of("ku", 895, prf_hz=5500)
    levels = {each.name: each.value for each in run_constraints(cell.dwell.instrument)}
    strip_m = cell.sizing.footprint_speed_m_s * levels["BRI used"] / 1e3
    _, doppler_db = ResolutionCell(cell.dwell, azimuth_m=strip_m / 2).ghosts_db()
    # The constraint sums all ghosts on the sphere; this is the strongest on the ellipsoid.
    assert doppler_db == pytest.approx(levels["Doppler ambiguity, worst kept cell"], abs=1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"cross_track_m": 2e6}, "outside the swath"),
        ({"cross_track_m": math.nan}, "outside the swath"),
        ({"cross_track_m": 0, "look": "left"}, "fore or aft"),
        ({"cross_track_m": 0, "window": "boxcars"}, "one of none, hamming"),
        ({"cross_track_m": 0, "beam": 0}, "from 1 to 2"),
    ],
)
def test_a_bad_request_is_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        boresight_cell(load_instrument("ku"), **arguments)
