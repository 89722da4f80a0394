import numpy as np
import pyproj
import pytest

from pipelines.api.flow import retrieve_map
from pipelines.engine.execution import Execution
from pipelines.run.plan import plan_run

GEOD = pyproj.Geod(ellps="WGS84")


@pytest.mark.parametrize(
    ("lat", "lon", "cross_track_km", "direction", "instrument"),
    [
        (37.3, 25, 600, "ascending", "ku"),
        (37.3, 25, -600, "ascending", "ku"),
        (-20, -60, 750, "descending", "ku"),
        (-20, -60, -500, "descending", "ku"),
        (75, 40, 600, "ascending", "ku"),
        (-75, 40, -600, "descending", "ku"),
        (10, 180, 600, "ascending", "ku"),
        (10, -179.999, -350, "descending", "l-band"),
    ],
)
def test_point_targets_land_within_100_m(lat, lon, cross_track_km, direction, instrument):
    # Spread out, so that they fall in different parts of pixels, cells and strips.
    places = [GEOD.fwd(lon, lat, azimuth, 9130)[:2] for azimuth in (10, 100, 190, 280)]
    scene = {
        "region": {"center_lat": lat, "center_lon": lon, "width_km": 26, "height_km": 26},
        "overpass": {"cross_track_km": cross_track_km, "direction": direction},
        "target": [{"lon": x, "lat": y, "rcs_dbsm": 70} for x, y in places],
    }
    found = retrieve_map(plan_run(scene, instrument, grid_km=0.25, noise=False), Execution(1))
    each = np.ones(found.lat.shape)
    for x, y in places:
        azimuth, _, distance = GEOD.inv(x * each, y * each, found.lon.values, found.lat.values)
        offset = distance * np.exp(1j * np.radians(azimuth))
        for look in range(3):
            image = found.sigma0.values[0, look] * (distance < 3000)
            weight = np.maximum(image - 0.1 * image.max(), 0)  # The main lobe alone.
            assert abs((weight * offset).sum() / weight.sum()) < 100
