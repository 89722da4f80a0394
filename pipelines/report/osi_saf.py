"""Export of winds in the netCDF layout of EUMETSAT's Ocean and Sea Ice SAF, a block at a time."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pipelines.comparison.inputs import (
    BLOCK_SIDE,
    MapLike,
    PixelBlock,
    nominal_pixel_m,
    open_product,
    read_block,
    settings_of,
)
from processor.maps.times import seconds_since
from processor.winds.quality import FLAGS
from scatsim.exceptions import InputError
from scatsim.files.locks import netcdf_lock
from scatsim.files.netcdf import new_netcdf_file
from scatsim.files.writing import check_outputs, replacing
from scatsim.version import VERSION

_EPOCH = "1990-01-01 00:00:00"
_NEEDED = ("wind_speed", "wind_from_direction", "quality", "lat", "lon")


class _Packed(NamedTuple):
    """A variable of the layout, which holds whole multiples of ``scale``."""

    dtype: str
    scale: float
    long_name: str
    units: str | None
    standard_name: str | None = None


# Readers expect the last three, which scatsim does not estimate. They hold no values.
_VARIABLES = {
    "time": _Packed("i4", 1, "time", f"seconds since {_EPOCH}", "time"),
    "lat": _Packed("i4", 1e-5, "latitude", "degrees_north", "latitude"),
    "lon": _Packed("i4", 1e-5, "longitude", "degrees_east", "longitude"),
    "wvc_index": _Packed("i4", 1, "cross track wind vector cell number", "1"),
    "model_speed": _Packed("i2", 0.01, "model wind speed at 10 m", "m s-1", "wind_speed"),
    "model_dir": _Packed("i2", 0.1, "model wind direction at 10 m", "degree", "wind_to_direction"),
    "wvc_quality_flag": _Packed("i4", 1, "wind vector cell quality", None),
    "wind_speed": _Packed("i2", 0.01, "wind speed at 10 m", "m s-1", "wind_speed"),
    "wind_dir": _Packed("i2", 0.1, "wind direction at 10 m", "degree", "wind_to_direction"),
    "ice_prob": _Packed("i2", 0.001, "ice probability", "1"),
    "ice_age": _Packed("i2", 0.01, "ice age (a-parameter)", "dB"),
    "bs_distance": _Packed("i2", 0.1, "backscatter distance", "1"),
}
_BITS = {
    "distance_to_gmf_too_large": 6,
    "data_are_redundant": 7,
    "no_meteorological_background_used": 8,
    "rain_detected": 9,
    "rain_flag_not_usable": 10,
    "small_wind_less_than_or_equal_to_3_m_s": 11,
    "large_wind_greater_than_30_m_s": 12,
    "wind_inversion_not_successful": 13,
    "some_portion_of_wvc_is_over_ice": 14,
    "some_portion_of_wvc_is_over_land": 15,
    "variational_quality_control_fails": 16,
    "knmi_quality_control_fails": 17,
    "product_monitoring_event_flag": 18,
    "product_monitoring_not_used": 19,
    "any_beam_noise_content_above_threshold": 20,
    "poor_azimuth_diversity": 21,
    "not_enough_good_sigma0_for_wind_retrieval": 22,
}


def export_osi_saf(winds: MapLike, out: str | Path) -> None:
    """Write winds in the layout of the OSI SAF's level 2 wind products, for programs that read it.

    A swath's rows run along the track and its cells across it, from left to right. Other grids
    keep their own rows and columns. Several passes follow one another along the rows. Directions
    are those towards which the wind blows, and the attribute ``source`` says "Simulated".

    Parameters
    ----------
    winds : path or Dataset
        The winds of a simulated map.
    out : path
        The netCDF file to write.

    Examples
    --------
    >>> import scatsim
    >>> scene = scatsim.load_scene("storm", width_km=15, height_km=15)
    >>> run = scatsim.simulate(scene, "ku-winds", grid_km=2.5, winds=True)
    >>> scatsim.export_osi_saf(run.winds, "level-2.nc")
    """
    out = Path(out).expanduser()
    if out.suffix.lower() not in {".nc", ".nc4"}:
        raise InputError(f"{out}: the OSI SAF layout is netCDF, so the name must end in .nc")
    check_outputs(out, inputs=winds)
    with open_product(winds, "winds") as (dataset, name):
        _check_winds(dataset, name)
        attributes = _global_attributes(dataset, name) | {"granule_name": out.name}
        rows = dataset.sizes.get("overpass", 1) * dataset.sizes["y"]
        with replacing(out) as partial, new_netcdf_file(partial) as file:
            with netcdf_lock:
                _define(file, rows, dataset.sizes["x"])
            row, times_s = 0, []
            for one_pass, block in _blocks(dataset):
                fields = _fields(one_pass, block)
                if np.isfinite(time_s := fields["time"]).any():
                    times_s += [np.nanmin(time_s), np.nanmax(time_s)]
                packed = {key: _packed(key, values, name) for key, values in fields.items()}
                with netcdf_lock:
                    for key, values in packed.items():
                        file[key][row : row + len(values)] = values
                row += len(time_s)
            with netcdf_lock:
                file.setncatts(attributes | _time_span(times_s, name))


def _check_winds(dataset: xr.Dataset, name: str) -> None:
    if missing := [key for key in _NEEDED if key not in dataset.variables]:
        raise InputError(
            f"{name}: has no {missing[0]}; the OSI SAF layout is for winds, so name winds.nc from "
            "simulate --winds, or the output of scatsim winds"
        )
    speed = dataset["wind_speed"]
    if {*speed.dims} - {"overpass"} != {"y", "x"} or not speed.size:
        raise InputError(
            f"{name}: needs winds on the rows and columns of a map, with at least one pixel; a "
            "list of cells has no place in the OSI SAF layout"
        )
    if not ("time" in dataset.variables and {"y", "x"} <= {*dataset["time"].dims}):
        raise InputError(
            f"{name}: has no time for each cell, which the OSI SAF layout needs; the winds of "
            "earlier releases have none, so simulate it again"
        )


def _global_attributes(dataset: xr.Dataset, name: str) -> dict[str, Any]:
    instrument = settings_of(dataset, name)["instrument"].get("name", "instrument")
    pixel_km = float(f"{nominal_pixel_m(dataset, name) / 1e3:.3g}")
    return {
        "title": f"Simulated {instrument} Level 2 {pixel_km} km Ocean Surface Wind Vector Product",
        "title_short_name": f"Simulated-{instrument}-L2-{pixel_km:g}km",
        "Conventions": "CF-1.6",
        "source": f"Simulated {instrument} (scatsim {VERSION}: simulated data, not measurements)",
        "pixel_size_on_horizontal": f"{pixel_km} km",
        "contents": "ovw",
        "processing_level": "L2",
        "history": f"written by scatsim {VERSION}",
        "comment": "All wind directions in oceanographic convention (0 deg. flowing North)",
    }


def _time_span(times_s: list[float], name: str) -> dict[str, str]:
    if not times_s:
        raise InputError(f"{name}: none of its cells was seen, so there is nothing to export")
    attributes = {}
    for end, time_s in (("start", min(times_s)), ("stop", max(times_s))):
        moment = np.datetime64(_EPOCH, "s") + np.timedelta64(round(time_s), "s")
        attributes[f"{end}_date"], attributes[f"{end}_time"] = str(moment).split("T")
    return attributes


def _define(file: Any, rows: int, cells: int) -> None:
    file.createDimension("NUMROWS", rows)
    file.createDimension("NUMCELLS", cells)
    for name, packed in _VARIABLES.items():
        fill = _fill_value(packed.dtype)
        target = file.createVariable(
            name,
            packed.dtype,
            ("NUMROWS", "NUMCELLS"),
            compression="zlib",
            complevel=1,
            chunksizes=(min(rows, _block_rows(cells)), cells),
            fill_value=fill,
        )
        target.set_var_chunk_cache(size=2**21)
        target.set_auto_maskandscale(False)
        stated = {key: getattr(packed, key) for key in ("long_name", "units", "standard_name")}
        target.setncatts({key: text for key, text in stated.items() if text})
        target.missing_value = fill
        if packed.scale != 1:
            target.scale_factor, target.add_offset = packed.scale, 0.0
        if name not in ("lat", "lon"):
            target.coordinates = "lat lon"
    file["wvc_quality_flag"].flag_masks = np.array([1 << bit for bit in _BITS.values()], "i4")
    file["wvc_quality_flag"].flag_meanings = " ".join(_BITS)


def _block_rows(cells: int) -> int:
    return max(1, BLOCK_SIDE**2 // cells)


def _blocks(dataset: xr.Dataset) -> Iterator[tuple[xr.Dataset, PixelBlock]]:
    """Each pass in turn, with each block of its whole rows."""
    rows, cells = dataset.sizes["y"], dataset.sizes["x"]
    for index in range(dataset.sizes.get("overpass", 1)):
        one_pass = dataset.isel(overpass=index, missing_dims="ignore")
        for start in range(0, rows, _block_rows(cells)):
            yield one_pass, (slice(start, start + _block_rows(cells)), slice(0, cells))


def _fields(winds: xr.Dataset, block: PixelBlock) -> dict[str, np.ndarray]:
    """The layout's variables (row, cell) for a block, in their units, and NaN where missing."""
    speed_m_s = read_block(winds, "wind_speed", block)

    def read(name: str) -> np.ndarray:
        if name not in winds.variables:
            return np.full(speed_m_s.shape, np.nan)
        values = read_block(winds, name, block).astype(float)
        by_row = winds.variables[name].dims == ("y",)
        return np.broadcast_to(values[:, None] if by_row else values, speed_m_s.shape)

    def wrapped(name: str, angle_deg: np.ndarray) -> np.ndarray:
        steps = round(360 / _VARIABLES[name].scale)  # Round first, so that none reads 360°.
        return np.rint(angle_deg * steps / 360) % steps * 360 / steps

    model_m_s, quality = read("background_speed"), np.nan_to_num(read("quality")).astype(int)
    return {
        "time": _times_s(winds, block),
        "lat": read("lat"),
        "lon": wrapped("lon", read("lon")),
        "wvc_index": np.broadcast_to(np.arange(1.0, speed_m_s.shape[1] + 1), speed_m_s.shape),
        "model_speed": model_m_s,
        "model_dir": wrapped("model_dir", read("background_from_direction") + 180),
        "wvc_quality_flag": _quality_flag(quality, speed_m_s, np.isfinite(model_m_s)),
        "wind_speed": speed_m_s,
        "wind_dir": wrapped("wind_dir", read("wind_from_direction") + 180),
    }


def _times_s(winds: xr.Dataset, block: PixelBlock) -> np.ndarray:
    """Seconds since the layout's epoch. A cell that was not seen takes the mean of its row."""
    stored = xr.Variable(("y", "x"), read_block(winds, "time", block), winds["time"].attrs)
    time_s = seconds_since(stored, _EPOCH)
    seen = np.isfinite(time_s)
    with np.errstate(invalid="ignore"):
        return np.where(seen, time_s, (np.nansum(time_s, axis=1) / seen.sum(axis=1))[:, None])


def _quality_flag(quality: np.ndarray, speed_m_s: np.ndarray, has_model: np.ndarray) -> np.ndarray:
    """The layout's flags from scatsim's.

    Readers reject a wind by the bit for quality control. So every flag raises that too, except
    for the three that the layout leaves to its user: land, ice and azimuth diversity.
    """
    left_to_user = FLAGS["land"] | FLAGS["ice"] | FLAGS["poor_azimuth_diversity"]
    raised = {
        "distance_to_gmf_too_large": quality & FLAGS["poor_fit"],
        "no_meteorological_background_used": np.isfinite(speed_m_s) & ~has_model,
        "rain_detected": quality & FLAGS["rain"],
        "small_wind_less_than_or_equal_to_3_m_s": speed_m_s <= 3,
        "large_wind_greater_than_30_m_s": speed_m_s > 30,
        "some_portion_of_wvc_is_over_ice": quality & FLAGS["ice"],
        "some_portion_of_wvc_is_over_land": quality & FLAGS["land"],
        "knmi_quality_control_fails": quality & ~left_to_user,
        "poor_azimuth_diversity": quality & FLAGS["poor_azimuth_diversity"],
        "not_enough_good_sigma0_for_wind_retrieval": np.isnan(speed_m_s),
    }
    return np.sum([(where != 0) * (1 << _BITS[name]) for name, where in raised.items()], axis=0)


def _packed(key: str, values: np.ndarray, name: str) -> np.ndarray:
    packed = _VARIABLES[key]
    counts, fill = np.rint(values.astype(float) / packed.scale), _fill_value(packed.dtype)
    if (abs(counts) >= -int(fill)).any():
        limit = "1922 to 2057" if key == "time" else f"{-int(fill) * packed.scale:g} {packed.units}"
        raise InputError(f"{name}: its {packed.long_name} is beyond the layout's limit of {limit}")
    return np.where(np.isnan(counts), fill, counts).astype(packed.dtype)


def _fill_value(dtype: str) -> Any:
    return np.dtype(dtype).type(np.iinfo(dtype).min + 1)
