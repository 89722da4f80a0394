import numpy as np
import pytest
import xarray as xr

from scatsim import InputError, load_instrument, simulate
from scatsim.backscatter.atmosphere import gas_zenith_db, rain_coefficients
from scatsim.geometry.grid import region_grid
from scatsim.scene.air import Air, Atmosphere
from scatsim.scene.checks import check_scene
from scatsim.scene.surface import open_surface

GROUND = {"kind": "uniform", "sigma0_db": -20}
AXIS = np.arange(-0.3, 0.3, 0.002)


def rain(values, units="mm/h"):
    full = values + np.zeros((AXIS.size, AXIS.size))
    return xr.DataArray(full, {"lat": AXIS, "lon": AXIS}, attrs={"units": units})


def under(ground, **atmosphere):
    return ground.scene(GROUND, lon=0, lat=0, atmosphere=atmosphere)


@pytest.mark.parametrize(
    "ghz, polarization, k, alpha",
    [  # From the itur package, at an elevation of 44°.
        (5.255, "VV", 0.000273, 1.598285),
        (13.402, "HH", 0.033863, 1.132195),
        (13.402, "VV", 0.035370, 1.095337),
        (35.75, "HH", 0.349137, 0.892203),
        (94, "VV", 1.317590, 0.684275),
    ],
)
def test_rain_follows_p838(ghz, polarization, k, alpha):
    found = rain_coefficients(ghz * 1e9, polarization, np.radians(46))
    assert found == pytest.approx((k, alpha), abs=1e-6)


def test_the_air_is_off_by_default_and_its_gas_follows_the_frequency(ground):
    view = ground.points(0, 0, incidence=60, ghz=35.75)
    assert open_surface(ground.scene(GROUND)).transmission(view) == 1
    assert gas_zenith_db(35.75e9) == pytest.approx(0.292, abs=5e-4)
    assert open_surface(under(ground)).transmission(view) == pytest.approx(10**-0.117, rel=1e-3)


@pytest.mark.parametrize("incidence", [0, 15, 54, 80])
@pytest.mark.parametrize("units, scale", [("mm hr-1", 1), ("kg m-2 s-1", 1 / 3600)])
def test_an_even_raster_gives_the_closed_form(incidence, units, scale, ground):
    view = ground.mesh(0, 0, km=10, steps=3, incidence=incidence, azimuth=30)
    rate = open_surface(under(ground, rain_mm_h=25))
    raster = open_surface(under(ground, rain_path=rain(25 * scale, units)))
    np.testing.assert_allclose(raster.transmission(view), rate.transmission(view), rtol=1e-3)
    np.testing.assert_allclose(raster.apparent_sigma0(view), rate.apparent_sigma0(view), rtol=1e-3)
    assert (raster.sigma0(view) == np.float32(0.01)).all()


def test_a_cell_shades_the_ground_behind_it_and_its_echo_lies_before_it(ground):
    """Against a plain sum along rays, through a band of rain that runs north."""

    band = rain(30 * np.exp(-((AXIS * 111.32 / 2) ** 2)))
    surface = open_surface(under(ground, gas_zenith_db=0, rain_path=band))

    def rate(x_km):
        return surface.air.rain.field.sample(ground.points(x_km.ravel() / 111.32, 0)).reshape(
            x_km.shape
        )

    x_km, tan, cos = np.arange(-8.0, 12), np.tan(np.radians(54)), np.cos(np.radians(54))
    view = ground.points(x_km / 111.32, 0, azimuth=90)
    k, alpha = rain_coefficients(14e9, "VV", np.radians(54))
    parts = (np.arange(50) + 0.5) / 50

    def through(x, height):
        climb = (4 - height)[..., None]
        loss_db = (k * rate(x[..., None] - climb * parts * tan) ** alpha * climb).mean(axis=-1)
        return 10 ** (-2 * loss_db / cos / 10)

    heights = 4 * parts + 0 * x_km[:, None]
    places = x_km[:, None] + heights / tan
    reflectivity = np.pi**5 * 0.93 * 200e-18 * rate(places) ** 1.6 / (0.2998 / 14) ** 4
    expected = 0.01 * through(x_km, 0 * x_km) + 4e3 * (
        reflectivity * through(places, heights)
    ).mean(1)
    found = surface.apparent_sigma0(view)[0]
    # 3 km out, a chord between samples 500 m apart lies 5.5% above the rate: 0.37 dB of its echo.
    assert np.abs(10 * np.log10(found / expected)).max() < 0.37
    assert x_km[found.argmax()] < 0 < x_km[found.argmin()]


@pytest.mark.parametrize(
    "atmosphere, message",
    [
        ({"rain_path": rain(1, "mm")}, 'not a rate; .*one hour, set rain_units to "mm/h"'),
        ({"rain_path": rain(9000)}, "set rain_nodata"),
        ({"rain_path": rain(1).assign_coords(lat=AXIS + 9)}, "has no data on the map"),
        ({"rain_path": rain(1), "rain_mm_h": 1}, "either rain_mm_h or rain_path"),
        ({"rain_units": "mm/h"}, "give rain_path"),
    ],
)
def test_doubtful_rain_is_refused(atmosphere, message, ground):
    with pytest.raises(InputError, match=message):
        check_scene(
            under(ground, **atmosphere), load_instrument(), region_grid(0, 0, 4e4, 4e4, 1e3)
        )


@pytest.mark.parametrize(
    "contents", [{"layer": [GROUND]}, {"target": [{"lat": 0, "lon": 0, "rcs_dbsm": 70}]}]
)
def test_the_map_loses_what_the_truth_keeps(contents):
    scene = {"region": {"center_lat": 0, "center_lon": 0, "width_km": 8, "height_km": 8}} | contents
    clear, dim = (
        simulate(scene | air, noise=False) for air in ({}, {"atmosphere": {"gas_zenith_db": 1}})
    )
    loss_db = 10 * np.log10(clear.retrieved.sigma0[0, 0].sum() / dim.retrieved.sigma0[0, 0].sum())
    incidence = np.radians(clear.retrieved.incidence_angle[0, 0].mean())
    assert loss_db.item() == pytest.approx(2 / np.cos(incidence).item(), abs=0.03)  # ±0.4° of it.
    assert dim.truth.sigma0.equals(clear.truth.sigma0)


@pytest.mark.parametrize(
    "ghz, keys, warned",
    [(49, {}, False), (53.6, {}, True), (66.8, {}, True), (60, {"gas_zenith_db": 150}, False)],
)
def test_the_gas_table_is_not_trusted_among_the_oxygen_lines(ghz, keys, warned):
    assert ("oxygen" in "".join(Air(Atmosphere(**keys)).warnings(ghz * 1e9))) == warned
