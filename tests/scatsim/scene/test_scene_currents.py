"""Currents from settings and files. Models' grids are built here from pyproj's geodesics."""

import warnings

import numpy as np
import pyproj
import pytest
import xarray as xr

import scatsim
from pipelines.comparison.metrics import summary
from pipelines.run.plan import plan_run
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry.view import GroundView
from scatsim.instrument.error_settings import MotionErrors
from scatsim.scene.surface import open_surface

WIND = {"kind": "wind", "speed_m_s": 7, "from_direction_deg": 30}
GEOD = pyproj.Geod(ellps="WGS84")
DATES = np.array(["2024-03-01T00", "2024-03-01T06"], "M8[ns]")
LON, LAT = np.meshgrid(25 + np.linspace(-0.1, 0.1, 5), 37.3 + np.linspace(-0.1, 0.1, 5))


def flow(lon, lat, lon0=25.0, lat0=37.3):
    """East + j·north. It changes by 5 cm/s in half a cell, so a misplaced component shows."""
    east_km = ((lon - lon0 + 180) % 360 - 180) * 111 * np.cos(np.radians(lat0))
    north_km = (lat - lat0) * 111
    return 0.5 + 0.05 * east_km + 1j * (-0.3 + 0.05 * north_km)


def turned_grid(turn_deg, right=0.0, up=0.0, lon0=25.0, lat0=37.3, shape=(31, 33)):
    """Cells of 2 km: longitude, latitude, the x axis's angle from east, and the flow along them."""

    def place(x, y):
        bearing = np.degrees(np.arctan2(x, y)) - turn_deg
        return GEOD.fwd(0 * x + lon0, 0 * x + lat0, bearing, 2e3 * np.hypot(x, y))[:2]

    y, x = np.indices(shape) + np.array([up - 15.0, right - 16.0])[:, None, None]
    lon, lat = place(x, y)
    angle = np.radians(90 - GEOD.inv(lon, lat, *place(x + 0.01, y))[0])
    return lon, lat, angle, flow(lon, lat, lon0, lat0) * np.exp(-1j * angle)


def roms(turn_deg=35, **centre):
    """The surface is the last of the layers, and the flow triples between the two times."""
    scale = np.outer([1, 3], [0.1, 0.4, 1])[:, :, None, None]
    lon, lat, angle, _ = turned_grid(turn_deg, **centre)
    said = {"long_name": "angle between XI-axis and EAST", "units": "radians"}
    rho = "eta_rho", "xi_rho"
    variables = {"angle": (rho, angle, said)}
    coordinates = {"lon_rho": (rho, lon), "lat_rho": (rho, lat), "ocean_time": DATES}
    coordinates["s_rho"] = ("s_rho", [-5 / 6, -0.5, -1 / 6], {"positive": "up"})
    for name, offsets, shape, part in (
        ("u", (0.5, 0), (31, 32), np.real),
        ("v", (0, 0.5), (30, 33), np.imag),
    ):
        lon, lat, _, along = turned_grid(turn_deg, *offsets, shape=shape, **centre)
        plane = f"eta_{name}", f"xi_{name}"
        said = {"long_name": f"{name}-momentum component", "units": "meter second-1"}
        variables[name] = (("ocean_time", "s_rho", *plane), scale * part(along), said)
        mean = said | {"long_name": f"vertically integrated {name}-momentum component"}
        variables[f"{name}bar"] = (("ocean_time", *plane), scale[:, 1] * part(along), mean)
        coordinates |= {f"lon_{name}": (plane, lon), f"lat_{name}": (plane, lat)}
    return xr.Dataset(variables, coordinates)


def nemo(name, said):
    """One component's file. The surface is the first level."""
    is_u = name in ("uo", "vozocrtx")
    lon, lat, _, along = turned_grid(-50, 0.5 * is_u, 0.5 * (not is_u))
    values = np.outer([1, 3], [1, 0.4])[:, :, None, None] * (along.real if is_u else along.imag)
    depth = "depthu" if is_u else "depthv"
    return xr.Dataset(
        {name: (("time_counter", depth, "y", "x"), values, {"long_name": said, "units": "m/s"})},
        {
            "nav_lon": (("y", "x"), lon),
            "nav_lat": (("y", "x"), lat),
            "time_counter": DATES,
            depth: (depth, [0.5, 10], {"units": "m", "positive": "down"}),
        },
    )


def regular(**fields):
    axes = {"lat": np.linspace(37, 37.6, 13), "lon": np.linspace(24.7, 25.3, 13)}
    ones = np.ones((13, 13))
    return xr.Dataset({n: (("lat", "lon"), v * ones, a) for n, (v, a) in fields.items()}, axes)


def sampled(scene, lon=LON, lat=LAT, hours=0):
    time_s = DATES[0].astype("M8[s]").astype(float) + 3600 * hours
    east, north = open_surface(scene).current(GroundView.at(lon, lat, time_s))
    return east + 1j * north


@pytest.mark.parametrize("turn_deg", [35, 180, -100])
@pytest.mark.parametrize("without", [[], ["angle", "s_rho"]])
def test_a_roms_file_is_unstaggered_turned_and_followed_in_time(
    ground, tmp_path, turn_deg, without
):
    roms(turn_deg).drop_vars(without).to_netcdf(tmp_path / "his.nc")
    scene = ground.scene(current={"path": tmp_path / "his.nc"})
    assert sampled(scene) == pytest.approx(flow(LON, LAT), abs=2e-3)
    assert sampled(scene, hours=1.5) == pytest.approx(1.5 * flow(LON, LAT), abs=3e-3)


def test_a_roms_array_may_cross_the_date_line_far_south(ground):
    centre = {"lon0": 179.95, "lat0": -75.0}
    scene = ground.scene(current=roms(**centre), lon=179.95, lat=-75)
    lon, lat = (LON - 25) * 4 + 179.95, LAT - 37.3 - 75
    assert sampled(scene, lon, lat) == pytest.approx(flow(lon, lat, **centre), abs=2e-3)


def test_the_masked_faces_of_a_staggered_grid_are_still(ground):
    model = roms(0)
    model["u"], model["v"] = model.u.where(model.lon_u < 25), model.v.where(model.lon_v < 25)
    found = sampled(ground.scene(current=model))
    assert found[:, :2] == pytest.approx(flow(LON, LAT)[:, :2], abs=2e-3)
    assert not found[:, 3:].any()


@pytest.mark.parametrize(
    "names",
    [
        {"uo": "ocean current along i-axis", "vo": "ocean current along j-axis"},
        {"vozocrtx": "Zonal Current", "vomecrty": "Meridional Current"},
    ],
)
def test_nemo_keeps_each_component_in_a_file_of_its_own(ground, tmp_path, names):
    paths = tmp_path / "grid_U.nc", tmp_path / "grid_V.nc"
    for path, described in zip(paths, names.items(), strict=True):
        nemo(*described).to_netcdf(path)
    scene = ground.scene(current={"path": paths[0], "v_path": paths[1]})
    assert sampled(scene, hours=3) == pytest.approx(2 * flow(LON, LAT), abs=4e-3)
    with pytest.raises(InputError, match=r"only one component.*v_path"):
        open_surface(ground.scene(current={"path": paths[0]}))


def test_eastward_components_on_a_turned_grid_are_not_turned_and_silent_ones_ask(ground):
    lon, lat, _, _ = turned_grid(35)
    current, plane = flow(lon, lat), ("y", "x")
    silent = xr.Dataset(
        {
            "u": (plane, current.real, {"units": "m/s"}),
            "v": (plane, current.imag, {"units": "m/s"}),
        },
        {"lon": (plane, lon), "lat": (plane, lat)},
    )
    with pytest.raises(InputError, match="set relative_to"):
        open_surface(ground.scene(current=silent))
    told = silent.assign(u=silent.u.assign_attrs(standard_name="eastward_sea_water_velocity"))
    for table in (told, {"path": silent, "relative_to": "north"}):
        assert sampled(ground.scene(current=table)) == pytest.approx(flow(LON, LAT), abs=2e-3)


def test_the_whole_current_is_chosen_before_its_parts_and_a_wind(ground):
    def pair(suffix, value, east, north):
        said = [{"standard_name": name, "units": "m s-1"} for name in (east, north)]
        return {f"u{suffix}": (value, said[0]), f"v{suffix}": (-value, said[1])}

    water = "eastward_sea_water_velocity", "northward_sea_water_velocity"
    fields = pair("10", 9, "eastward_wind", "northward_wind") | pair("tide", 0.1, *water)
    fields |= pair("gos", 0.2, *(f"surface_geostrophic_{name}" for name in water))
    assert sampled(ground.scene(current=regular(**fields))) == pytest.approx(0.2 - 0.2j)
    fields |= pair("o", 0.3, *water)
    assert sampled(ground.scene(current=regular(**fields))) == pytest.approx(0.3 - 0.3j)
    with pytest.raises(InputError, match="several currents"):
        open_surface(ground.scene(current=regular(**fields, **pair("", 0.4, *water))))


def test_a_speed_flows_towards_its_direction(ground):
    polar = regular(speed=(50, {"units": "cm/s"}), direction=(90, {"units": "degrees"}))
    assert sampled(ground.scene(current=polar)) == pytest.approx(0.5, abs=1e-6)


def test_measured_currents_have_the_gulf_stream_and_gaps(ground, data):
    table = {"path": data / "hf_radar_currents.nc"}
    scene = ground.scene(WIND, current=table, lon=-75.18, lat=34.9, km=200)
    stream, inland = sampled(scene, [-75.18, -78], [34.9, 36])[0]
    assert abs(stream) == pytest.approx(1.85, abs=0.02) and np.isnan(inland)
    with pytest.warns(ScatsimWarning, match=r"has no data on \d+% of the sea"):
        plan_run(scene, "ka-doppler", grid_km=5)


def test_the_radial_velocity_adds_currents_and_waves_and_land_is_still(ground):
    land = regular(land=(np.linspace(24.7, 25.3, 13) > 25.01, {"long_name": "land mask"}))
    tables = {"coastline": {"path": land.astype("i1"), "mask_marks": "land"}}
    view = ground.points([24.8, 25.2], [37.3, 37.3], azimuth=30, incidence=56, ghz=37.474)

    def motion(current, **errors):
        scene = ground.scene(WIND, **tables, **({} if current is None else {"current": current}))
        seen = open_surface(scene).motion(view, MotionErrors(**errors))
        assert seen.radial_m_s[0, 1] == seen.east_m_s[0, 1] == 0
        assert seen.coherence_time_s[0, 1] == np.inf
        return seen.radial_m_s[0, 0], seen.coherence_time_s[0, 0] * 1e3

    waves, from_wind_ms = -0.686 / np.sin(np.radians(56)), 1.65 * 8 / 7
    assert motion(None) == (0, np.inf)
    assert motion({}) == pytest.approx((waves, from_wind_ms), abs=1e-3)
    assert motion({"east_m_s": 2}, current_east_m_s=1, coherence_time_ms=5) == pytest.approx(
        (1.5 + waves, 5), abs=1e-3
    )
    plain = {"north_m_s": -2, "wave_doppler": "none", "coherence_time_ms": 3}
    assert motion(plain, coherence_time_ms=5) == pytest.approx((-np.sqrt(3), 3), abs=1e-3)


def test_land_gives_the_same_echo_beside_a_moving_sea(ground):
    land = regular(land=(np.linspace(24.7, 25.3, 13) > 25.01, {})).astype("i1")
    inland = np.where(np.linspace(24.7, 25.3, 13) > 25.06, -10, np.nan)  # From 4 km in.
    layer = regular(sigma0=(inland, {"units": "dB"}))
    tables = {"coastline": {"path": land, "mask_marks": "land"}, "lon": 25.06, "km": 4}
    still, moving = (
        scatsim.synthesize(ground.scene(layer, **tables, **more), noise=False).echo_i.values
        for more in ({}, {"current": {"east_m_s": 3, "coherence_time_ms": 1}})
    )
    # The fast synthesizer leaves room for the sea's Doppler, which changes its errors of −50 dB.
    assert np.square(moving - still).sum() < 1e-5 * np.square(still).sum()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"path": regular(u=(1, {}), v=(1, {})), "east_m_s": 1}, "either path"),
        ({"east_m_s": 1, "units": "m/s"}, "describes a file"),
        ({"wave_doppler": "cdop"}, "kadop"),
        ({"path": regular(u=(1, {}), v=(1, {}))}, "set units"),
        ({"path": regular(u=(1, {}), v=(1, {})), "u": "u"}, "u and v"),
        ({"path": regular(u=(80, {}), v=(60, {})), "units": "m/s"}, "current of 100 m/s"),
        ({"path": regular(sst=(290, {}))}, "no current can be recognised"),
        ({"path": "absent.nc"}, "absent.nc"),
        ({"path": roms()}, "needs a choice"),
    ],
)
def test_a_current_that_cannot_be_read_says_why(ground, table, message):
    with pytest.raises(InputError, match=message):
        plan_run(ground.scene(WIND, current=table), "ku")


def test_kadop_warns_outside_its_bands(ground):
    with pytest.warns(ScatsimWarning, match="KaDOP is for Ka and Ku"):
        plan_run(
            ground.scene(WIND | {"model": lambda speed, *_: speed / 500}, current={}), "l-band"
        )


def test_the_summary_of_eddy_says_that_the_wind_model_is_borrowed():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scene = scatsim.load_scene("eddy", width_km=10, height_km=10)
        run = scatsim.simulate(scene, "ka-doppler", grid_km=5)
    assert "borrowed from the Ku-band" in summary(run.metrics)
    assert "current: eddy_current.nc: u and v" in run.retrieved.attrs["input_files"]
