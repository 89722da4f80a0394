"""A reader chooses only when the file leaves no doubt, and says what it took."""

import re

import numpy as np
import pytest
import xarray as xr

from scatsim import InputError, ScatsimWarning, load_instrument, load_scene
from scatsim.geometry.grid import region_grid
from scatsim.geometry.view import GroundView
from scatsim.rasters.ancillary import Heights, IceFraction, RainRates
from scatsim.rasters.coastline import open_coastline
from scatsim.rasters.settings import Coastline, IceFile, RainFile, RasterSettings, WindFile
from scatsim.rasters.winds import FileWind
from scatsim.scene.checks import check_scene, describe_files

AXES = {"lat": np.linspace(39, 41, 20), "lon": np.linspace(-31, -29, 20)}
WEST, MIDDLE = AXES["lon"] < -30, GroundView.at(-30, 40)
WEST_AND_EAST = GroundView.at([-30.8, -29.2], 40)
M_S, MM_H = {"units": "m s-1"}, {"units": "mm/h"}
MIDNIGHT, HOURS = np.datetime64("2024-01-01", "ns"), np.timedelta64(1, "h")


def fields(**variables):
    """Each variable is its values and its attributes."""
    full = {k: (tuple(AXES), v + np.zeros((20, 20)), said) for k, (v, said) in variables.items()}
    return xr.Dataset(full, AXES)


@pytest.fixture(params=["array", "file"])
def source(request, tmp_path):
    """Passes a dataset as it is, or by way of a file."""

    def saved(dataset):
        dataset.to_netcdf(tmp_path / "a.nc")
        return tmp_path / "a.nc"

    return saved if request.param == "file" else lambda dataset: dataset


def speed(wind):
    return wind.speed_and_direction(MIDDLE)[0].item()


def forecasts(starts_h, leads_h, valid=True):
    """A wind of 1 m/s, plus its start in hours, plus a hundredth of its lead time in hours."""
    start, lead = (
        xr.DataArray(hours, dims=name if np.ndim(hours) else ())
        for hours, name in ((starts_h, "time"), (leads_h, "step"))
    )
    u = (1 + start + lead / 100) * fields(u=(1, {})).u
    coordinates = {
        "time": (MIDNIGHT + start * HOURS).assign_attrs(standard_name="forecast_reference_time"),
        "step": (lead * HOURS).astype("m8[ns]").assign_attrs(standard_name="forecast_period"),
    }
    if valid:
        coordinates["valid_time"] = (MIDNIGHT + (start + lead) * HOURS).drop_attrs()
    wind = xr.Dataset({"u10": u.assign_attrs(M_S), "v10": (u * 0).assign_attrs(M_S)})
    return wind.assign_coords({name: each.variable for name, each in coordinates.items()})


@pytest.mark.parametrize("valid", [True, False])
@pytest.mark.parametrize(
    "starts, leads, keys, expected, valid_hour, note",
    [
        ([0, 6, 12], 6, {"time": "2024-01-01T06:00"}, 1.06, 6, "also starts then"),
        ([0, 6, 12], 6, {"time": "2024-01-01T18:00"}, 13.06, 18, None),
        ([0, 6, 12], 6, {"time": "2024-01-01T00:00"}, 1.06, 6, "no field is valid"),
        ([0, 6, 12], 6, {"select": {"time": "2024-01-01T18:00"}}, 13.06, 18, None),
        ([0, 6, 12], 6, {"time": 1}, 7.06, 12, None),
        ([0, 6, 12], 0, {"time": "2024-01-01T06:00"}, 7, 6, None),
        (0, [0, 6, 12], {"time": "2024-01-01T06:00"}, 1.06, 6, None),
        (0, [0, 6, 12], {"time": 2}, 1.12, 12, None),
        (0, [0, 6, 12], {"select": {"step": 6}}, 1.06, 6, None),
        (0, [1, 2, 3], {"select": {"step": 1}}, 1.01, 1, None),
        (0, 6, {"time": "2024-01-01T06:00"}, 1.06, 6, None),
        ([0, 6], [3, 9], {"time": "2024-01-01T15:00"}, 7.09, 15, None),
        ([0, 6], [3, 9], {"time": "2024-01-01T09:00", "select": "step=3"}, 7.03, 9, None),
        ([0, 6], [3, 9], {"time": "2024-01-01T06:00", "select": "step=9"}, 7.09, 15, "no field"),
    ],
)
def test_a_date_means_the_valid_time(
    starts, leads, keys, expected, valid_hour, note, valid, source
):
    wind = FileWind(WindFile(path=source(forecasts(starts, leads, valid)), **keys))
    assert speed(wind) == pytest.approx(expected)
    assert f"valid at 2024-01-01T{valid_hour:02}:00:00" in wind.description
    assert [note in each for each in wind.notes] == ([True] if note else [])


@pytest.mark.parametrize(
    "starts, leads, time, message",
    [
        ([0, 6], [3, 9], "2024-01-01T09:00", 'select to "step=3" or "step=9"'),
        (0, [3, 9], None, 'time to "2024-01-01T03:00:00" or "2024-01-01T09:00:00"'),
        (0, 6, "2024-01-02T06:00", "is valid only at 2024-01-01T06:00:00"),
    ],
)
def test_a_time_that_is_not_one_field_is_asked_for(starts, leads, time, message):
    with pytest.raises(InputError, match=message):
        FileWind(WindFile(path=forecasts(starts, leads), time=time)).series.check(None)


def curved(dimensions=("y", "x"), lon="lon", lat="lat"):
    """Heights that equal 100 times the latitude, on a grid that is turned from north."""
    y, x = np.mgrid[-1:1:20j, -1:1:20j]
    east, north = -30 + 0.8 * x - 0.6 * y, 40 + 0.6 * x + 0.8 * y
    return xr.Dataset(
        {
            lon: (dimensions, east, {"units": "degrees_east"}),
            lat: (dimensions, north, {"units": "degrees_north"}),
            "z": (dimensions, 100 * north, {"units": "m"}),
        }
    )


def heights(path):
    opened = Heights(RasterSettings(path=path))
    assert opened.sample(GroundView.at([-30.2, -30], [39.9, 40.3]))[0] == pytest.approx(
        [3990, 4030], 1e-4
    )
    return opened


def test_nominal_axes_yield_to_the_places_of_the_pixels(source):
    dataset = curved(("lat", "lon"), "geolon", "geolat")
    nominal = dataset.assign_coords(lon=dataset.geolon.values[0], lat=dataset.geolat.values[:, 0])
    assert heights(source(nominal)).notes == (
        "geolon and geolat disagree with lon and lat, which are not used",
    )


def test_true_axes_are_kept_beside_other_latitudes(source):
    lon, lat = np.meshgrid(AXES["lon"], AXES["lat"])
    east, north = {"units": "degrees_east"}, {"units": "degrees_north"}
    for name, shift in (("obs", 0.03), ("sat", 5)):
        others = {f"{name}_lon": (lon + shift, east), f"{name}_lat": (lat + shift, north)}
        opened = heights(source(fields(z=(100 * lat, {}), **others)))
        assert "placed by lon and lat" in opened.description and not opened.notes


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    "name, standard, decoy",
    [("sarLat", None, "sarHeading"), ("sarLat", None, "track"), ("phi", "latitude", "lat")],
)
def test_a_standard_name_beats_a_name_which_beats_units(name, standard, decoy, first, source):
    dataset = curved(lon="sarLon", lat=name)
    dataset[name].attrs |= {"standard_name": standard} if standard else {}
    other = xr.Dataset({decoy: (("y", "x"), np.full((20, 20), 19.0), {"units": "degrees_north"})})
    merged = xr.merge([other, dataset] if first else [dataset, other])
    assert f"placed by sarLon and {name}" in heights(source(merged)).description


@pytest.mark.parametrize("fill", [0, -1])
def test_pixels_with_padded_coordinates_are_dropped(fill):
    dataset = curved().rename(z="sigma0")
    dataset["sigma0"] = (dataset.sigma0 * 0 - 12).assign_attrs(units="dB")
    dataset.lon[:10, :10] = dataset.lat[:10, :10] = fill
    scene = load_scene(dataset)
    region = scene.region
    assert abs(region.center_lat - 40) < 0.5 and abs(region.center_lon + 30) < 0.5
    assert 150 < region.width_km < 350 and 150 < region.height_km < 350
    assert describe_files(scene)[0].endswith("25% dropped")


@pytest.mark.parametrize("names", [("clon", "clat"), ("lonCell", "latCell")])
def test_an_unstructured_mesh_is_to_be_regridded(names):
    places = {name: ("cell", np.linspace(0, 1, 9), {"units": "rad"}) for name in names}
    with pytest.raises(InputError, match=r"unstructured mesh .* regrid"):
        Heights(
            RasterSettings(path=xr.Dataset({"z": (("time", "cell"), np.ones((1, 9))), **places}))
        )


@pytest.mark.parametrize(
    "value, said, keys, cause",
    [
        (-12, {"valid_min": -10.0}, {}, "outside its declared valid range"),
        (-9999, {}, {}, "fill values that it does not declare"),
        (-9999, {}, {"nodata": -9999}, None),
        (np.nan, {}, {}, None),
    ],
)
def test_dropped_values_are_counted_and_warned_of(value, said, keys, cause, source, recwarn):
    dataset = fields(sigma0=(np.where(WEST, value, -8.0), {"units": "dB"} | said))
    scene = load_scene(source(dataset), **keys)
    check_scene(scene, load_instrument(), region_grid(-30, 40, 4e4, 4e4, 1e3))
    messages = [str(each.message) for each in recwarn if each.category is ScatsimWarning]
    assert [bool(re.search(f"50% .* {cause}", each)) for each in messages] == [True] * bool(cause)
    (line,) = describe_files(scene)
    share = "50%" if cause else "0%"
    assert line.endswith(f": sigma0 (dB), no valid time, placed by lon and lat, {share} dropped")


def test_pixels_that_an_axis_loses_are_counted(source):
    dataset = fields(z=(5, {}))
    dataset.lon.attrs["valid_min"] = -30.0
    (note,) = Heights(RasterSettings(path=source(dataset))).notes
    assert note == "50% of its finite values are dropped: they have no valid coordinates"


@pytest.mark.parametrize("title", ["precipitation including snow", "rain rate excluding snow"])
def test_the_whole_rain_may_mention_its_parts(title):
    assert RainRates(RainFile(path=fields(a=(5, MM_H | {"long_name": title})))).notes == ()


def test_every_file_of_a_run_has_its_line(tmp_path):
    fields(orog=(5, {"units": "m"})).to_netcdf(tmp_path / "dem.nc")
    scene = {
        "region": {"center_lat": 40, "center_lon": -30, "width_km": 9, "height_km": 9},
        "coastline": fields(lsm=(WEST, {})),
        "atmosphere": {"rain_path": fields(rain_rate=(1, MM_H))},
        "layer": [{"kind": "uniform", "sigma0_db": -9}, fields(u100=(9, M_S), v100=(0, M_S))],
    }
    instrument = load_instrument("ku", {"errors.terrain.path": str(tmp_path / "dem.nc")})
    assert [line.partition(",")[0] for line in describe_files(load_scene(scene), instrument)] == [
        "layer[2]: <dataset>: u100 and v100 (m s-1) at 100 m",
        "coastline: <dataset>: lsm (share of land)",
        "rain: <dataset>: rain_rate (mm/h)",
        "terrain: dem.nc: orog (m)",
    ]


@pytest.mark.parametrize("title", ["Convective rain rate", "large-scale precipitation flux"])
def test_a_part_of_the_rain_is_read_only_by_name(title):
    part, amount = (1, MM_H | {"long_name": title}), (5, {"long_name": "Total precipitation"})
    for dataset in (fields(a=part), fields(a=part, tp=amount)):
        with pytest.raises(InputError, match='set variable to "a"'):
            RainRates(RainFile(path=dataset))
        assert RainRates(RainFile(path=dataset, variable="a")).field.sample(MIDDLE) == 1
    whole = fields(a=part, b=(5, MM_H | {"long_name": "Total precipitation rate"}))
    assert RainRates(RainFile(path=whole)).field.sample(MIDDLE) == 5


def test_a_standard_name_chooses_the_field():
    dataset = fields(pr=(1, MM_H), x7=(5, MM_H | {"standard_name": "rainfall_rate"}))
    assert RainRates(RainFile(path=dataset)).field.sample(MIDDLE) == 5


def test_an_ice_sheet_is_land():
    def fraction(of, values):
        return values, {"standard_name": f"fraction_of_{of}", "units": "1"}

    def is_land(dataset, **keys):
        mask = open_coastline(Coastline(path=dataset, **keys))
        return mask.is_land(WEST_AND_EAST)[0].tolist(), mask.notes

    ice, ocean = fraction("land_ice", WEST), fraction("ocean", ~WEST)
    apart = fields(FRLAND=fraction("land", 0), FRLANDICE=ice, FROCEAN=ocean)
    included = apart.assign(FRLAND=apart.FRLAND.copy(data=apart.FRLANDICE))
    for found in (is_land(apart), is_land(included), is_land(apart, variable="FROCEAN")):
        assert found == ([True, False], ())
    assert "50% of it is neither land nor ocean" in is_land(apart.drop_vars("FRLANDICE"))[1][0]
    with pytest.raises(InputError, match="only a part"):
        is_land(apart[["FRLANDICE"]])


def test_a_wind_at_the_lowest_level_takes_its_height_from_the_file():
    wind = fields(
        ULML=(12, M_S | {"long_name": "surface_eastward_wind"}),
        VLML=(0, M_S | {"long_name": "surface_northward_wind"}),
        HLML=(62, {"units": "m"}),
    )
    expected = 12 * np.log(10 / 2e-4) / np.log(62 / 2e-4)
    assert speed(FileWind(WindFile(path=wind))) == pytest.approx(expected)
    with pytest.raises(InputError, match="set height_m"):
        FileWind(WindFile(path=wind.drop_vars("HLML")))


@pytest.mark.parametrize("title", ["selected wind speed", "wind speed of the selected ambiguity"])
def test_the_selected_wind_beats_its_ambiguities(title):
    towards = {"standard_name": "wind_to_direction"}
    ambiguities = fields(wind_speed=(7, M_S), wind_dir=(270, towards)).expand_dims(rank=2)
    chosen = fields(wind_speed_sel=(8, M_S | {"long_name": title}), wind_dir_sel=(90, towards))
    wind = FileWind(WindFile(path=xr.merge([ambiguities, chosen])))
    assert (wind.east.sample(MIDDLE), wind.notes) == (pytest.approx(8), [])


@pytest.mark.parametrize("from_deg, agree", [(270, True), (90, False)])
def test_a_wind_that_is_given_twice_is_compared(from_deg, agree):
    direction = from_deg, {"standard_name": "wind_from_direction"}
    wind = FileWind(WindFile(path=fields(u=(8, M_S), v=(0, M_S), wspd=(8, M_S), wdir=direction)))
    assert ["the two differ" in note for note in wind.notes] == ([] if agree else [True])


def test_terrain_is_at_the_middles_of_a_staggered_grid():
    middles = curved().rename(z="HGT_M")
    edges = curved(("y", "x_stag"), "lon_u", "lat_u").rename(z="HGT_U")
    assert ": HGT_M (m)" in heights(xr.merge([edges, middles])).description


@pytest.mark.parametrize(
    "name, said, west, east, expected",
    [
        ("a", {"standard_name": "sea_ice_area_fraction", "units": "%"}, 80, 0, [0.8, 0]),
        ("siconc", {"units": "(0 - 1)"}, 0.8, 0.1, [0.8, 0.1]),
        ("cdr_seaice_conc", {}, 0.8, 2.54, [0.8, np.nan]),
        ("ice_conc", {}, 80, 254, [0.8, np.nan]),
        ("ice", {"long_name": "Sea ice concentration", "units": "%"}, 0.8, 0, [0.8, 0]),
    ],
)
def test_sea_ice_is_a_fraction(name, said, west, east, expected):
    dataset = fields(sst=(271, {}), **{name: (np.where(WEST, west, east), said)})
    found = IceFraction(IceFile(path=dataset)).field.sample(WEST_AND_EAST)[0]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    with pytest.raises(InputError, match="not known to be"):
        IceFraction(IceFile(path=dataset[["sst"]]))
