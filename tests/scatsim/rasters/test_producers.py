"""The habits of particular producers, each of which stands for a kind of file."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from scatsim import InputError, ScatsimWarning
from scatsim.geometry.view import GroundView
from scatsim.rasters.ancillary import Heights, RainRates
from scatsim.rasters.coastline import open_coastline
from scatsim.rasters.settings import Coastline, RainFile, RasterSettings, WindFile
from scatsim.rasters.units import rate_m_s
from scatsim.rasters.winds import FileWind
from scatsim.scene.layers import RasterLayer
from scatsim.scene.painters import RasterSigma0

AXES = {"lat": np.linspace(39, 41, 8), "lon": np.linspace(-31, -29, 8)}
WEST_AND_EAST = GroundView.at([-30.8, -29.2], 40)
M_S = {"units": "m s-1"}
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
ROTATED = pyproj.CRS.from_cf(POLE)
UTM = {"crs_wkt": pyproj.CRS(32631).to_wkt()}
MODIS = {"grid_mapping_name": "sinusoidal", "radius_of_sphere": 6371007.181}


def halves(west, east, dtype="f4"):
    return np.tile(np.repeat([west, east], 4), (8, 1)).astype(dtype)


def fields(**variables):
    """Each is a value or the values, and attributes."""
    full = {
        k: (tuple(AXES), np.broadcast_to(v, (8, 8)), said) for k, (v, said) in variables.items()
    }
    return xr.Dataset(full, AXES)


def heights(source, view=WEST_AND_EAST, **keys):
    return Heights(RasterSettings(path=source, **keys)).sample(view).ravel()


def speed(source, **keys):
    return FileWind(WindFile(path=source, **keys)).speed_and_direction(WEST_AND_EAST)[0].mean()


def is_land(source, **keys):
    return open_coastline(Coastline(path=source, **keys)).is_land(WEST_AND_EAST).ravel().tolist()


def geotiff(path, bands, tags, description=None):
    rasterio = pytest.importorskip("rasterio")
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.25, 0, -31, 0, -0.25, 41)}
    with rasterio.open(path, "w", "GTiff", 8, 8, len(bands), dtype=bands[0].dtype, **place) as file:
        file.write(np.array(bands))
        for number, each in enumerate(tags, 1):
            file.update_tags(number, **each)
            file.set_band_description(number, description)
    return path


@pytest.mark.parametrize(
    "names, units, mapping, crs, step",
    [
        (("rlon", "rlat"), ("degrees_east", "degrees_north"), POLE, ROTATED, 1),
        (("lon", "lat"), ("degrees", "degrees"), POLE, ROTATED, 1),
        (("lon", "lat"), ("m", "m"), UTM, 32631, 5e4),
        (("projection_x_coordinate", "projection_y_coordinate"), ("m", "m"), UTM, 32631, 5e4),
        (("x", "y"), ("m", "m"), MODIS, "+proj=sinu +R=6371007.181", 5e5),
        (("lon", "lat"), ("degrees_west", "degrees_north"), {}, "+proj=longlat +axis=wnu", 1),
    ],
)
def test_axes_are_known_by_more_than_their_names(names, units, mapping, crs, step):
    axis = step * (10 + np.arange(8) / 100)
    axes = {name: (name, axis, {"units": unit}) for name, unit in zip(names, units, strict=True)}
    z = names[::-1], np.arange(64.0).reshape(8, 8), {"grid_mapping": "map"}
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(axis[2], axis[5])
    found = heights(xr.Dataset({"z": z, "map": ((), 0, mapping)}, axes), GroundView.at(lon, lat))
    assert found == pytest.approx(42, abs=0.01)


@pytest.mark.parametrize(
    "stored, said",
    [
        (halves(1500, 9000, "i2"), {"valid_range": np.int16([0, 5000])}),
        (halves(1500, 9000, "i2"), {"valid_range": np.float32([0, 50])}),
        (halves(1500, -32768, "i2"), {"valid_min": -500, "valid_max": 50}),
        (halves(6500, -32768, "i2"), {"valid_range": np.float32([100, 1e4]), "add_offset": -50.0}),
        (halves(41500, 65535, "u2"), {"valid_range": np.int16([0, -2]), "add_offset": -400.0}),
        (halves(1500, -32768, "i2"), {}),
        (halves(1500, 1e20), {}),
    ],
)
def test_packed_values_keep_their_data_and_their_gaps(stored, said, tmp_path):
    fields(z=(stored, {"scale_factor": 0.01} | said)).to_netcdf(tmp_path / "a.nc")
    for source in (tmp_path / "a.nc", xr.load_dataset(tmp_path / "a.nc")):
        np.testing.assert_allclose(heights(source), [15, np.nan], atol=1e-3)


def test_a_geotiff_may_keep_its_packing_in_tags(tmp_path):
    tags = {"scale_factor": "0.01", "_FillValue": "9000"}
    found = heights(geotiff(tmp_path / "a.tif", [halves(1500, 9000, "i2")], [tags]))
    np.testing.assert_allclose(found, [15, np.nan], atol=1e-3)


def test_decibels_that_are_still_packed_are_refused():
    layer = RasterSigma0(RasterLayer(kind="raster", path=fields(sigma0=(-1500, {"units": "dB"}))))
    with pytest.raises(InputError, match="-1500 dB; if it is packed"):
        list(layer.series.doubts(layer.field.sample(WEST_AND_EAST)))


def test_era5_is_read_from_the_stream_that_has_the_time():
    plain = fields(u10=(3.0, M_S), v10=(4.0, M_S), z=(7.0, {"units": "m"}))
    streams = plain.expand_dims(time=2, expver=[1, 5])
    streams = streams.where(xr.DataArray(np.eye(2, dtype=bool), dims=("time", "expver")))
    assert [speed(streams, time=step) for step in (0, 1)] == pytest.approx([5, 5])
    assert heights(streams) == pytest.approx(7)


@pytest.mark.parametrize("level", ["tropopause", "max wind", "0.995 sigma level", "1 hybrid level"])
def test_a_wind_on_a_named_level_is_not_at_10_m(level):
    said = M_S | {"level": level}
    with pytest.raises(InputError, match=r"is on a (high|model) level"):
        speed(fields(UGRD=(3, said), VGRD=(4, said)))


def test_a_current_is_no_wind():
    with pytest.raises(InputError, match="no wind"):
        speed(fields(u=(0.3, M_S), v=(0.4, M_S)).expand_dims(depth=[0.5]))


def test_a_neutral_wind_goes_before_an_uncorrected_one():
    dataset = fields(
        retrieved_wind_speed=(5, M_S | {"long_name": "equivalent neutral wind speed"}),
        retrieved_wind_speed_uncorrected=(9, M_S),
        retrieved_wind_direction=(0, {"standard_name": "wind_to_direction"}),
    )
    assert speed(dataset) == pytest.approx(5)


def test_a_geotiff_from_grib_holds_a_wind_at_its_level(tmp_path):
    bands = [halves(3, 3), halves(4, 4)]
    tags = [{"GRIB_COMMENT": f"{each}-component of wind [m/s]"} for each in "uv"]
    assert speed(geotiff(tmp_path / "a.tif", bands, tags, "10[m] HTGL")) == pytest.approx(5)
    with pytest.raises(InputError, match="pressure level"):
        speed(geotiff(tmp_path / "b.tif", bands, tags, '85000[Pa] ISBL="Isobaric surface"'))


@pytest.mark.parametrize(
    "m_s, spellings",
    [
        (1, ["ms-1", "m s**-1", "m sec-1", "metres per second", "m s⁻¹", "[m/s]"]),
        (1e-3, ["kg m-2 s-1", "Kg/m^2/s", "kg s-1 m-2", "kilogram meter-2 second-1", "mms-1"]),
        (1e-3 / 10800, ["mm/3hr", "mm per 180 min"]),
        (None, ["", "mm", "m s-2", "kg/m2", "dBZ", "mm/0h", "ms"]),
    ],
)
def test_rates_are_read_however_they_are_spelt(m_s, spellings):
    assert [rate_m_s(each) for each in spellings] == pytest.approx([m_s] * len(spellings))


def test_rain_is_a_rate_and_an_amount_needs_its_period():
    dataset = fields(
        tp=(0.002, {"long_name": "Total precipitation", "units": "m"}),
        ptype=(1, {"long_name": "Precipitation type"}),
        mtpr=(2 / 3600, {"long_name": "Mean total precipitation rate", "units": "kg m**-2 s**-1"}),
    )
    with pytest.raises(InputError, match='one hour, set units to "m/h"'):
        RainRates(RainFile(path=dataset, variable="tp"))
    for keys in ({}, {"variable": "tp", "units": "m/h"}):
        rates = RainRates(RainFile(path=dataset, **keys)).field.sample(WEST_AND_EAST)
        assert rates == pytest.approx(2)


def test_terrain_is_the_height_of_the_ground():
    aloft, ground = ((z, {"long_name": "Geopotential Height"}) for z in (5500, 55))
    assert heights(fields(HGT_500mb=aloft, HGT_surface=ground)) == pytest.approx(55)
    assert heights(fields(h=(50, {"long_name": "bathymetry at RHO-points"}))) == pytest.approx(-50)
    waves = fields(swh=(3, {"long_name": "Significant height of waves"}))
    for other in (waves, fields(z=aloft).expand_dims(pressure_level=[500])):
        with pytest.raises(InputError, match="not the ground's height"):
            heights(other)


@pytest.mark.parametrize(
    "sea, land, said",
    [
        (100, 0, {"long_name": "Land sea mask: percent water"}),
        (20, 100, {"standard_name": "land_area_fraction"}),
        (0, 1, {"standard_name": "land_area_fraction", "units": "%"}),
        (1, np.nan, {"standard_name": "sea_binary_mask"}),
        (2, 1, {"flag_values": [1, 2], "flag_meanings": "terrestrial water"}),
    ],
)
def test_masks_say_what_is_land(sea, land, said):
    assert is_land(fields(mask=(halves(sea, land), said))) == [False, True]


def test_a_mask_of_unclear_meaning_is_not_read_in_silence(tmp_path):
    with pytest.warns(ScatsimWarning, match="does not say"):
        is_land(fields(lsmask=(halves(1, 0), {"long_name": "Land Sea Mask"})))
    with pytest.raises(InputError, match="does not say"):
        is_land(geotiff(tmp_path / "iceland_water.tif", [halves(1, 0)], [{}]))
    with pytest.raises(InputError, match="is no land mask"):
        is_land(fields(siconc=(halves(1, 0), {"standard_name": "sea_ice_area_fraction"})))
