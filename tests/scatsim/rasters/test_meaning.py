"""A field is what it says, in the layouts that models and satellites write."""

import gzip
import re
import tomllib

import numpy as np
import pytest
import xarray as xr

from scatsim import InputError, ScatsimWarning, load_scene
from scatsim.geometry.view import GroundView
from scatsim.rasters.ancillary import Heights
from scatsim.rasters.coastline import open_coastline
from scatsim.rasters.settings import Coastline, RasterSettings, WindFile
from scatsim.rasters.winds import FileWind
from scatsim.scene.surface import open_surface

AXES = {"lat": np.linspace(39, 41, 20), "lon": np.linspace(-31, -29, 20)}
MIDDLE, WEST_AND_EAST = GroundView.at(-30, 40), GroundView.at([-30.8, -29.5], 40)
M_S = {"units": "m s-1"}
NOISE = np.random.default_rng(0).normal(-18, 1, (20, 20))


def fields(**variables):
    """Each is values and attributes."""
    full = {k: (tuple(AXES), v + np.zeros((20, 20)), said) for k, (v, said) in variables.items()}
    return xr.Dataset(full, AXES)


def turned(dimensions, lon="lon", lat="lat"):
    """Coordinates of a grid about the middle whose x points 30° north of east."""
    y, x = np.mgrid[-1:1:21j, -1:1:21j]
    east, north = x * np.sqrt(0.75) - y / 2, x / 2 + y * np.sqrt(0.75)
    return {
        lon: (dimensions, -30 + east / 85.394 * 20),
        lat: (dimensions, 40 + north / 111.035 * 20),
    }


def wind_of(source, **keys):
    speed, from_rad = FileWind(WindFile(path=source, **keys)).speed_and_direction(MIDDLE)
    return speed.item(), np.degrees(from_rad.item()) % 360


def saved(dataset, folder, **options):
    dataset.to_netcdf(folder / "a.nc", **options)
    return folder / "a.nc"


def pair(u="u", v="v", speed=12, **said):
    return fields(**{u: (speed, M_S | said), v: (0, M_S | said)})


@pytest.mark.parametrize(
    "dataset",
    [
        pair("u100", "v100"),
        pair("U100M", "V100M"),
        pair("ua", "va", long_name="wind at 100 metres"),
        pair(height="100 m"),
        pair().assign_coords(heightAboveGround=((), 100, {"units": "m"})),
        pair().expand_dims(height=[100]),
    ],
)
def test_a_high_wind_is_brought_down_to_10_m(dataset, tmp_path):
    for source in (dataset, saved(dataset, tmp_path)):
        assert wind_of(source) == pytest.approx((9.9, 270), abs=0.02)
    assert "at 100 m" in FileWind(WindFile(path=dataset)).notes[0]


@pytest.mark.parametrize(
    "dataset, level",
    [
        (pair("U850", "V850"), "pressure"),
        (pair(long_name="wind at 925 hPa"), "pressure"),
        (pair().assign_coords(p=((), 85000, {"units": "Pa"})), "pressure"),
        (pair().expand_dims(isobaricInhPa=[1000, 850]), "pressure"),
        (pair().expand_dims(hybrid=[137]), "model"),
    ],
)
def test_a_wind_on_a_level_is_refused(dataset, level):
    with pytest.raises(InputError, match=f"on a {level} level"):
        wind_of(dataset)


def test_the_wind_at_10_m_is_found_among_others():
    levels = xr.concat([pair(speed=20), pair(speed=8)], "height").assign_coords(height=[80, 10])
    assert wind_of(levels)[0] == pytest.approx(8)
    others = pair("u10", "v10", 8), pair("u100", "v100"), pair("u10n", "v10n", long_name="neutral")
    assert wind_of(xr.merge(others))[0] == pytest.approx(8)
    assert wind_of(pair().expand_dims(hybrid=[137]), height_m=10)[0] == pytest.approx(12)


def test_wrf(tmp_path):
    plane, ones = ("south_north", "west_east"), np.ones((2, 21, 21))
    timed, steps = ("Time", *plane), np.array([5.0, 8])[:, None, None]
    dataset = xr.Dataset(
        {
            "Times": ("Time", np.array([b"2005-08-28_12:00:00", b"2005-08-28_15:00:00"])),
            "U": (("Time", "bottom_top", plane[0], "west_east_stag"), np.ones((2, 3, 21, 22)), M_S),
            "V": (
                ("Time", "bottom_top", "south_north_stag", plane[1]),
                np.ones((2, 3, 22, 21)),
                M_S,
            ),
            "U10": (timed, ones * steps, M_S | {"description": "U at 10 M"}),
            "V10": (timed, ones * 0, M_S | {"description": "V at 10 M"}),
            "HGT": (timed, ones * 500, {"units": "meters MSL", "description": "Terrain Height"}),
            "PBLH": (timed, ones, {"units": "m", "description": "PBL HEIGHT"}),
            "LANDMASK": (timed, ones, {"description": "LAND MASK (1 FOR LAND, 0 FOR WATER)"}),
            "XLAND": (timed, ones, {"description": "LAND MASK (1 FOR LAND, 2 FOR WATER)"}),
        }
        | {name: (timed, ones * v) for name, (_, v) in turned(plane, "XLONG", "XLAT").items()}
    )
    for source in (dataset, saved(dataset, tmp_path)):
        for time in ("2005-08-28T15:00:00", "2005-08-28_15:00:00", 1):
            assert wind_of(source, time=time) == pytest.approx((8, 240), abs=0.1)
        assert Heights(RasterSettings(path=source)).sample(MIDDLE) == 500
        assert open_coastline(Coastline(path=source)).is_land(MIDDLE)


def test_roms(tmp_path):
    plane, ones, units = ("eta_rho", "xi_rho"), np.ones((21, 21)), {"units": "meter second-1"}
    codes = {"flag_values": [0.0, 1.0], "flag_meanings": "land water"}
    dataset = xr.Dataset(
        {
            "u": (("eta_u", "xi_u"), ones[:, 1:], units | {"long_name": "u-momentum component"}),
            "v": (("eta_v", "xi_v"), ones[1:], units | {"long_name": "v-momentum component"}),
            "Uwind": (plane, 8 * ones, units | {"long_name": "surface u-wind component"}),
            "Vwind": (plane, 0 * ones, units | {"long_name": "surface v-wind component"}),
            "mask_rho": (plane, ones, codes),
            "mask_u": (("eta_u", "xi_u"), ones[:, 1:], codes),
        }
        | turned(plane, "lon_rho", "lat_rho")
    )
    assert wind_of(saved(dataset, tmp_path)) == pytest.approx((8, 240), abs=0.1)
    assert not open_coastline(Coastline(path=dataset)).is_land(MIDDLE)


def test_cmems():
    def both(name, value, standard, title):
        return {
            name.format(way): (
                value * (way == "eastward"),
                M_S | {"standard_name": standard.format(way), "long_name": title.format(way)},
            )
            for way in ("eastward", "northward")
        }

    dataset = fields(
        **both("{}_wind_bias", 1, "{}_wind_bias", "Scatterometer-model bias of {} wind at 10 m"),
        **both("se_{}_model_wind", 2, "{}_wind", "Stress equivalent model wind at 10 m"),
        **both("{}_wind", 8, "{}_wind", "Stress-equivalent wind {} component at 10 m"),
        **both("{}_stress", 3, "surface_downward_{}_stress", "Surface wind stress {} component"),
    )
    assert wind_of(dataset) == pytest.approx((8, 270))
    currents = fields(**both("{}", 1, "{}_sea_water_velocity", "{} velocity"))
    with pytest.raises(InputError, match="no wind can be recognised"):
        wind_of(currents.rename(eastward="u", northward="v"))


def test_ascat_level_2(tmp_path):
    plane = "NUMROWS", "NUMCELLS"
    north, east = np.meshgrid(np.arange(-40, 41) / 4, np.r_[-10:11, 25:46] / 3, indexing="ij")
    said = {
        "model_speed": (3, M_S | {"long_name": "model wind speed at 10 m"}),
        "model_dir": (10, {"units": "degree", "long_name": "model wind direction at 10 m"}),
        "wind_speed": (8, M_S | {"long_name": "wind speed at 10 m", "valid_max": np.int16(5000)}),
        "wind_dir": (90, {"units": "degree", "long_name": "wind direction at 10 m"}),
        "ice_age": (-3, {"units": "dB", "long_name": "ice age (a-parameter)"}),
        "bs_distance": (1, {"units": "1", "long_name": "backscatter distance"}),
    }
    dataset = xr.Dataset(
        {name: (plane, east * 0 + value, more) for name, (value, more) in said.items()},
        {"lon": (plane, 330 + east + north / 10), "lat": (plane, 40 + north)},
        {
            "institution": "Royal Netherlands Meteorological Institute",
            "comment": "Period is constant. All wind directions in oceanographic convention",
        },
    )
    packing = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -32767}
    path = saved(dataset, tmp_path, encoding=dict.fromkeys(said, packing))
    for source in (path, xr.load_dataset(path)):
        assert wind_of(source) == pytest.approx((8, 270))
    with pytest.warns(UserWarning, match="250 km square"):
        scene = load_scene(path, coastline=False)
    places = GroundView.at([scene.region.center_lon, -26, -24], [scene.region.center_lat, 40, 40])
    assert np.isnan(open_surface(scene).wind(places)[0]).tolist() == [[False, True, True]]


def mask(name, land, sea, **said):
    return fields(**{name: (np.where(AXES["lon"] < -30, land, sea), said)})


@pytest.mark.parametrize(
    "dataset, keys",
    [
        (mask("XLAND", 1, 2, description="LAND MASK (1 FOR LAND, 2 FOR WATER)"), {}),
        (mask("m", 1, 2, comment="land is 1 and water is 2"), {}),
        (mask("mask", 0, 1, long_name="Land-sea mask: 1 = sea ; 0 = land"), {}),
        (mask("mask", 0, 1, long_name="mask (land: 0, sea: 1)"), {}),
        (mask("landmask", 0, 1, comment="0=land 1=ocean"), {}),
        (mask("landmask", 0, 1, comment="land=0 ocean=1"), {}),
        (mask("mask", 0, 1, long_name="land mask", option_0="land", option_1="water"), {}),
        (mask("mask", 0, 1, standard_name="sea_binary_mask"), {}),
        (mask("mask", 7, 3, flag_values=[3, 5, 7], flag_meanings="open_sea lake land"), {}),
        (mask("mask", 2, 9, flag_masks=[1, 2, 4, 8], flag_meanings="water land lake sea_ice"), {}),
        (mask("lsm", 0.8, 0.1), {}),
        (mask("land", 255, 0), {}),
        (mask("sftlf", 90, 5, standard_name="land_area_fraction", units="%"), {}),
        (mask("mask", 0, 1), {"mask_marks": "sea"}),
        (mask("XLAND", 1, 2), {"mask_marks": "land"}),
        (mask("types", 4, 3), {"land_values": [4, 5]}),
    ],
)
def test_a_masks_codes_come_from_its_attributes(dataset, keys):
    found = open_coastline(Coastline(path=dataset, **keys)).is_land(WEST_AND_EAST)
    assert found.tolist() == [[True, False]]


@pytest.mark.parametrize(
    "dataset", [mask("mask_rho", 0, 1), mask("XLAND", 1, 2), mask("land", 3, 7)]
)
def test_unclear_codes_are_asked_for(dataset):
    with pytest.raises(InputError, match=r"which of its values .* are land; set mask_marks"):
        open_coastline(Coastline(path=dataset))


def test_a_bare_mask_is_read_as_released_and_asked_about():
    with pytest.warns(ScatsimWarning, match=r"0 is sea; set mask_marks"):
        found = open_coastline(Coastline(path=mask("mask", 1, 0))).is_land(WEST_AND_EAST)
    assert found.tolist() == [[True, False]]


@pytest.mark.parametrize(
    "said",
    [
        {"units": "1", "standard_name": "sea_ice_area_fraction"},
        {"units": "1", "long_name": "sea ice concentration"},
        {"units": "dB", "standard_name": "signal_to_noise_ratio"},
    ],
)
def test_another_quantity_is_not_sigma0(said):
    with pytest.raises(InputError, match="is not σ⁰") as error:
        load_scene(fields(a=(0.9, said)))
    offered = re.findall(r'(\w+) to ("\w+")', str(error.value))
    assert load_scene(fields(a=(0.9, said)), **tomllib.loads("\n".join(map("=".join, offered))))


@pytest.mark.parametrize(
    "values, units, keys, lit",
    [
        (np.where(AXES["lon"] < -30.5, 0, NOISE), "dB", {}, False),
        (np.where(AXES["lon"] < -30.5, -99, NOISE), "dB", {}, False),
        (np.pad(np.full((10, 10), -18), 5), "dB", {}, False),
        (np.where(AXES["lon"] < -30.5, 0, NOISE), "dB", {"nodata": -9999}, True),
        (np.where(AXES["lon"] < -29.9, 0, -30), "dB", {}, True),  # A drawn step.
        (np.where(AXES["lon"] < -30.5, 0, 10 ** (NOISE / 10)), "1", {}, False),
    ],
)
def test_padding_is_not_data(values, units, keys, lit):
    layer = open_surface(load_scene(fields(a=(values, {"units": units})), **keys)).painters[0]
    assert np.isfinite(layer.field.sample(WEST_AND_EAST)).tolist() == [[lit, True]]
    assert "nodata" in layer.notes[0] if not keys else not layer.notes


@pytest.mark.parametrize("units, value", [("ft", 1000), ("km", 0.3048), ("m**2 s**-2", 2989.07)])
def test_heights_are_converted(units, value):
    heights = Heights(RasterSettings(path=fields(z=(value, {"units": units}))))
    assert heights.sample(MIDDLE).item() == pytest.approx(304.8, abs=0.01)


@pytest.mark.parametrize(
    "name, start, message",
    [
        ("gfs.t00z.f000", b"GRIB\0\0\0\2", "is GRIB.*cdo -f nc copy"),
        ("a.nc", gzip.compress(b"CDF\1", mtime=0), "is gzip.*gunzip"),
        ("a.zarr/zarr.json", b"{}", "is Zarr.*open_zarr"),
    ],
)
def test_other_formats_are_named(name, start, message, tmp_path, ground):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(start)
    path = tmp_path / name.partition("/")[0]
    with pytest.raises(InputError, match=message):
        load_scene(path)
    with pytest.raises(InputError, match=message):
        open_surface(ground.scene({"kind": "raster", "path": path}))
