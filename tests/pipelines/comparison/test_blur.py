"""The blurred truth, against the expected map and the widths that the processor states."""

import json

import numpy as np
import pytest
import xarray as xr

from pipelines.comparison.inputs import response_of_map
from processor.maps.response import blur_truth
from scatsim import compare, load_instrument, load_scene, simulate

NAXOS = {"center_lat": 37.05, "center_lon": 25.3}


@pytest.fixture(scope="module")
def settings():
    run = simulate(load_scene("uniform", width_km=2, height_km=2))
    return json.loads(run.retrieved.attrs["settings"])


def response_of(settings, **changes):
    dataset = xr.Dataset(attrs={"settings": json.dumps(settings | changes)})
    return response_of_map(dataset, "map", "VV54")


def spread_northwards(response, resolution_m, pixel_m):
    """A point at the middle of 201 pixels in a column, seen by a radar that looks east."""
    point = np.zeros((201, 21), np.float32)
    point[100, 10] = 1
    places, each = np.argwhere(point >= 0), np.ones(point.size)
    geometry = resolution_m * each, 90 * each, 0 * each, np.eye(2)[:, :, None] * each / pixel_m
    spread = blur_truth(point, response, places, *geometry, pixel_m)[0].reshape(point.shape)
    assert spread.sum() == pytest.approx(1, abs=0.02)
    return spread.sum(axis=1)


@pytest.mark.parametrize(
    ("window", "resolution_m"), [("none", 1500), ("none", 2500), ("hamming", 2500)]
)
def test_the_response_lies_along_the_scan_with_its_stated_width(settings, window, resolution_m):
    spread = spread_northwards(response_of(settings, window=window), resolution_m, 200)
    # A tile half a cell long lowers the peak of sinc² by 6.5%, and that of Hamming's by less.
    # Cells at the strip's ends, on the flank of the beam, are a few percent wider or narrower.
    assert 0.97 * resolution_m < 200 / spread[100] < 1.12 * resolution_m
    sidelobes = spread[: 100 - round(1.4 * resolution_m / 200)].max() / spread.max()
    assert (0.01 < sidelobes < 0.047) if window == "none" else (sidelobes < 0.005)


def test_a_real_aperture_has_the_antennas_own_pattern(settings):
    """A dish's two-way pattern is (2·J₁(u)/u)⁴, here smeared over the strip of one burst."""
    instrument = load_instrument("ku")
    beam, response = instrument.beams[0], response_of(settings, range_only=True)
    spread = spread_northwards(response, response.side_looking.resolution_m, 250)
    angle_rad = np.arange(-100, 101) * 250 / beam.sight.slant_range_m
    strip_rad = instrument.sweep_rad_s(beam) * instrument.bri_ms * 1e-3
    swept_rad = angle_rad + strip_rad * np.linspace(-0.5, 0.5, 41)[:, None]
    expected = (beam.pattern.amplitude(beam.azimuth_scale * swept_rad, 0.0) ** 4).mean(axis=0)
    # The beam also moves during the burst, which widens it by a few percent.
    np.testing.assert_allclose(spread, expected / expected.sum(), atol=0.04 * spread.max())


def test_slices_tilt_as_those_of_the_expected_map_do():
    scene = load_scene("coast", **NAXOS, width_km=100, height_km=100)
    scene = scene.model_dump(mode="json", exclude_unset=True)
    scene["overpass"] = {"cross_track_km": -400}
    run = simulate(scene, "seawinds", grid_km=2, method="expected")
    untilted = run.retrieved.assign(cross_track_distance=0 * run.retrieved.cross_track_distance)
    assert run.metrics.rmse_blurred_db < compare(untilted, run.truth).rmse_blurred_db
