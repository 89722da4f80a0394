"""CF's attributes place a map rightly for a reader without WKT, or are left out."""

import numpy as np
import pyproj
import pytest

from scatsim.exceptions import ScatsimWarning
from scatsim.geometry.projected_grids import find_lattice
from scatsim.geometry.projection import cf_grid_mapping, equal_area_crs, project

PARIS_IN_GRADS_WITH_A_SCALE = "EPSG:27572"


@pytest.mark.parametrize(
    ("crs", "lon", "lat"),
    [
        (PARIS_IN_GRADS_WITH_A_SCALE, 3, 46),
        ("EPSG:31281", 10.5, 47),  # Longitudes count from Ferro.
        ("EPSG:24378", 75, 36),  # One parallel with a scale factor, in degrees.
        ("EPSG:2263", -74, 41),  # US survey feet.
        ("EPSG:3413", -45, 75),
        ("EPSG:5041", 10, 85),
        ("EPSG:3857", 25, 37),
        ("EPSG:6933", 120, -30),
        (equal_area_crs(25, 37), 26, 38),
    ],
)
def test_cf_attributes_alone_place_a_point(crs, lon, lat):
    cf, unit_m = cf_grid_mapping(crs), pyproj.CRS(crs).axis_info[0].unit_conversion_factor
    del cf["crs_wkt"]
    cf |= {key: cf[key] * unit_m for key in ("false_easting", "false_northing")}
    reader = pyproj.Transformer.from_crs(4326, pyproj.CRS.from_cf(cf), always_xy=True)
    true_m = np.array(project(crs, np.array(lon, float), np.array(lat, float))) * unit_m
    # Published shifts between an old datum and WGS84 differ among themselves by metres.
    assert np.hypot(*(reader.transform(lon, lat) - true_m)) < 10


def test_lambert_zone_two_has_its_published_standard_parallels():
    cf = cf_grid_mapping(PARIS_IN_GRADS_WITH_A_SCALE)
    assert cf["standard_parallel"] == pytest.approx((45.898919, 47.696014), abs=1e-5)
    assert cf["longitude_of_central_meridian"] == pytest.approx(2.337229, abs=1e-6)


@pytest.mark.parametrize("crs", ["EPSG:2056", "EPSG:6792", "EPSG:28992"])
def test_a_projection_that_cf_cannot_hold_keeps_only_its_wkt_with_a_warning(crs):
    assert list(cf_grid_mapping(crs)) == ["crs_wkt"]
    with pytest.warns(ScatsimWarning, match="WKT alone"):
        find_lattice(crs, 1)
