"""Radial velocities, from raw echoes to the map."""

import numpy as np
import pytest
import xarray as xr

import scatsim
from pipelines.run import tiles
from processor.maps.velocities import VELOCITY_FLAGS
from scatsim import InputError

VARIABLES = ["radial_velocity", "radial_velocity_error", "coherence", "radial_velocity_quality"]
EVEN = {"kind": "uniform", "sigma0_db": -15}


def scene(layer=EVEN, size_km=(20, 20), lat=37, lon=25, **overpass):
    region = {"center_lat": lat, "center_lon": lon, "width_km": size_km[0], "height_km": size_km[1]}
    return {"region": region, "overpass": {"cross_track_km": 400} | overpass, "layer": [layer]}


def expected(scene, instrument="ka-doppler", **options):
    options = {"grid_km": 5, "method": "expected", "velocities": True, "workers": 1} | options
    return scatsim.simulate(scene, instrument, **options).retrieved


def process(raw, **options):
    return scatsim.process(raw, velocities=True, workers=1, **options)


@pytest.fixture(scope="module")
def raw():
    return scatsim.synthesize(scene(), "ka-doppler", grid_km=5, workers=1)


@pytest.fixture(scope="module")
def retrieved(raw):
    return process(raw)


def test_a_lengthening_path_reads_as_motion_away(raw, retrieved):
    """The path is 2·v·t·sin θ longer, which delays the carrier by 2π for each wavelength."""
    speed_m_s, wavelength_m = 2.0, 299_792_458 / 35.75e9
    time_s = np.arange(raw.sizes["sample"]) / scatsim.load_instrument("ka-doppler").sample_rate_hz
    turn = np.exp(-4j * np.pi * speed_m_s * time_s / wavelength_m)
    echo = (raw.echo_i + 1j * raw.echo_q) * turn.astype(np.complex64)
    moved = process(raw.assign(echo_i=echo.real, echo_q=echo.imag))
    change = moved.radial_velocity - retrieved.radial_velocity
    horizontal_m_s = speed_m_s / np.sin(np.radians(retrieved.incidence_angle))
    np.testing.assert_allclose(change[:, 1:], horizontal_m_s[:, 1:], rtol=0.005)


def test_velocities_are_for_single_looks_and_leave_sigma0_alone(raw, retrieved):
    assert retrieved.radial_velocity[:, 0].isnull().all()
    assert retrieved.radial_velocity[:, 1:].notnull().all()
    assert not retrieved.radial_velocity_quality.any()
    plain = scatsim.process(raw, workers=1)
    assert "radial_velocity" not in plain
    xr.testing.assert_equal(retrieved[list(plain.data_vars)], plain)


def test_the_doppler_window_does_not_matter(raw, retrieved):
    for options in ({"window": "hann"}, {"range_only": True}):
        np.testing.assert_allclose(
            process(raw, **options).radial_velocity, retrieved.radial_velocity, atol=1e-4
        )


def test_pairs_are_taken_after_on_pulses_and_leave_out_nan(raw, retrieved):
    def turned(pulses):
        return pulses.assign(echo=pulses.echo * np.exp(-0.1j * pulses.pulse))

    def holed(pulses):
        return pulses.assign(echo=pulses.echo.where(pulses.range_bin % 8 < 4))

    change = process(raw, on_pulses=turned).radial_velocity - retrieved.radial_velocity
    m_s_per_rad = 299_792_458 / 35.75e9 * 5215 / (4 * np.pi * np.sin(np.radians(55.5)))
    np.testing.assert_allclose(change[:, 1:], 0.1 * m_s_per_rad, rtol=0.03)  # The PRF is trimmed.
    halved = process(raw, on_pulses=holed)
    assert halved.radial_velocity[:, 1:].notnull().all()
    growth = halved.radial_velocity_error / retrieved.radial_velocity_error
    assert growth.mean() == pytest.approx(2**0.5, rel=0.1)


def test_tiles_have_no_seams(raw, tmp_path, monkeypatch):
    whole = process(raw, grid_km=2)
    monkeypatch.setattr(tiles, "TILE", 4)
    monkeypatch.setattr(tiles, "_MOST_PIXELS_AT_ONCE", 0)
    with process(raw, grid_km=2, out=tmp_path / "map.nc") as tiled:
        assert tiled.radial_velocity.encoding["chunksizes"][-1] == 4
        xr.testing.assert_allclose(tiled[VARIABLES], whole[VARIABLES], atol=1e-4)


def test_pairs_that_overlapping_dwells_share_count_once():
    """Longer dwells at the same stride hold the same pulses, so they must give the same error."""
    short, long = (
        expected(scene(size_km=(10, 10)), overrides={"bri_ms": 0.384, "burst_length_ms": length_ms})
        for length_ms in (0.576, 0.959)
    )
    np.testing.assert_allclose(long.radial_velocity_error, short.radial_velocity_error, rtol=0.02)


@pytest.mark.parametrize(
    ("instrument", "place"),
    [
        ("l-band", {"lat": -20, "lon": 179.98, "direction": "descending", "cross_track_km": -200}),
        ("ku-winds", {"lat": 80, "lon": -40}),
    ],
)
def test_a_current_is_measured_in_other_timings_channels_and_places(instrument, place):
    motion = {"current_east_m_s": -0.7, "current_north_m_s": 1.1}
    found = expected(
        scene(size_km=(10, 10), **place), instrument, overrides={"errors": {"motion": motion}}
    )
    azimuth = np.radians(found.look_azimuth)
    true = -0.7 * np.sin(azimuth) + 1.1 * np.cos(azimuth)
    np.testing.assert_allclose(found.radial_velocity[:, 1:], true[:, 1:], atol=0.02)


@pytest.mark.parametrize("instrument", ["ka-doppler", "ku"])
def test_beside_a_coast_a_pixel_is_flagged_or_right(instrument):
    coasts = {"kind": "bars", "period_km": 51, "orientation_deg": 90, "bright_db": -6}
    found = expected(scene(coasts, (5, 45), cross_track_km=550), instrument).isel(look=[1, 2])
    is_flagged = (found.radial_velocity_quality & VELOCITY_FLAGS["sigma0_slope"]) > 0
    assert is_flagged.any() and not is_flagged.isel(y=4).any()
    assert (abs(found.radial_velocity) / found.radial_velocity_error).where(~is_flagged).max() < 1.5


def test_noise_alone_is_flagged_and_has_a_finite_error():
    dark = scene(EVEN | {"sigma0_db": -70}, (10, 10))
    found = expected(dark).isel(look=[1, 2])
    assert (found.radial_velocity_quality & VELOCITY_FLAGS["low_coherence"]).all()
    assert ((found.radial_velocity_error > 5) & (found.radial_velocity_error < 10)).all()


def test_correlated_pixels_give_the_error_of_a_coarser_map():
    fine, coarse = (expected(scene(size_km=(12, 12)), grid_km=km) for km in (1, 12))
    fine, coarse = fine.isel(look=[1, 2]), coarse.isel(look=[1, 2])
    weight = fine.radial_velocity_error**-2
    variance = (weight * fine.correlated_pixels).sum(("y", "x")) / weight.sum(("y", "x")) ** 2
    np.testing.assert_allclose(variance**0.5, coarse.radial_velocity_error[..., 0, 0], rtol=0.1)
    assert fine.correlated_pixels.mean() > 1.1


def test_an_instrument_without_pairs_is_refused():
    with pytest.raises(InputError, match=r"seawinds cannot measure velocities.*single pulse"):
        scatsim.simulate(scene(), "seawinds", velocities=True)
    with pytest.raises(InputError, match="single pulse"):
        process(scatsim.synthesize(scene(), "seawinds", grid_km=10, workers=1))
