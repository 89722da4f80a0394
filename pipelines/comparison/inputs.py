"""Opening and checking maps, reading them a block at a time, and where their pixels lie."""

import itertools
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from processor.cells.layout import CellSettings
from processor.maps.dataset import DIMENSIONS, LOOKS
from processor.maps.response import MeanResponse, channel_response
from scatsim.acquisition.raw import RawMetadata
from scatsim.exceptions import InputError
from scatsim.files.netcdf import check_format_version, open_netcdf
from scatsim.files.settings import validate_settings
from scatsim.geometry import earth
from scatsim.geometry.grid import grid_from_settings, pixel_size_m
from scatsim.instrument.model import Instrument
from scatsim.numerics.windows import stored_window

MapLike = str | Path | xr.Dataset
PixelBlock = tuple[slice, slice]  # A rectangle of a map, as its rows and its columns.

# Comparing a block with this many pixels along each side takes no more memory than simulating a
# chunk of bursts.
BLOCK_SIDE = 320


class Products(NamedTuple):
    """The datasets of one run. Each is in memory, or is open and read on demand."""

    retrieved: xr.Dataset
    truth: xr.Dataset
    winds: xr.Dataset | None = None
    currents: xr.Dataset | None = None

    def of_passes(self, index: int | slice) -> "Products":
        """One pass of stacked products, or a stack of some of their passes."""
        parts: list[Any] = [None if each is None else each.isel(overpass=index) for each in self]
        return Products(*parts)


@contextmanager
def open_product(source: MapLike, role: str) -> Iterator[tuple[xr.Dataset, str]]:
    """Open a file without loading it, or pass a Dataset on, and give its name for messages.

    A Dataset has no file name, so messages call it by its ``role``, such as "map" or "truth".
    """
    if isinstance(source, xr.Dataset):
        check_format_version(source, role)
        yield source, role
        return
    if not isinstance(source, str | Path):
        raise InputError(
            f"{role}: must be a path or an xarray Dataset, not {type(source).__name__}"
        )
    with open_netcdf(Path(source).expanduser(), cache=False, decode_times=False) as dataset:
        check_format_version(dataset, source)
        yield dataset, str(source)


def check_map(dataset: xr.Dataset, name: str, variables: tuple[str, ...]) -> None:
    """Refuse anything but a σ⁰ map, or a rectangle cut from one, that has these variables."""
    for variable in (*variables, "lat", "lon"):
        if variable not in dataset.variables:
            advice = {
                "truth": "it is a truth file, and the map goes first",
                "raw": "it holds raw echoes; run scatsim process on it",
            }.get(str(dataset.attrs.get("product")), "name a map from scatsim simulate or process")
            raise InputError(f"{name}: has no variable {variable!r}; {advice}")
    complete = all(set(dataset[variable].dims) == set(DIMENSIONS) for variable in variables)
    if not complete or dataset.sizes["look"] != len(LOOKS) or not dataset[variables[0]].size:
        raise InputError(
            f"{name}: needs the dimensions (channel, look, y, x), with all three looks and at "
            "least one pixel; select by slices or lists, which keep them"
        )


def settings_of(dataset: xr.Dataset, name: str) -> dict[str, Any]:
    """Return the settings that a product was made with."""
    try:
        settings = json.loads(dataset.attrs["settings"])
        if isinstance(settings["instrument"], dict) and isinstance(settings["grid"], dict):
            return settings
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(
        f"{name}: its attribute 'settings' is missing or damaged; copy it from the map as written"
    )


def nominal_pixel_m(dataset: xr.Dataset, name: str) -> float:
    """Return the side of a pixel on the ground, from the grid in a product's settings."""
    return pixel_size_m(grid_from_settings(settings_of(dataset, name)["grid"]))


def channel_names(dataset: xr.Dataset) -> list[str]:
    """Return names such as "VV54", or the channels' indices if the dataset names none."""
    if "channel_name" not in dataset.variables:
        return [str(index) for index in range(dataset.sizes.get("channel", 1))]
    return [str(name) for name in dataset["channel_name"].to_numpy().ravel()]


def pixel_blocks(rows: int, columns: int, side: int = BLOCK_SIDE) -> Iterator[PixelBlock]:
    """Cut a map into nearly equal blocks, of at most ``side`` pixels each way."""

    def spans(size: int) -> list[slice]:
        parts = -(-size // side)
        return [slice(size * n // parts, size * (n + 1) // parts) for n in range(parts)]

    return itertools.product(spans(rows), spans(columns))


def with_margin(
    block: PixelBlock, margin: int, shape: tuple[int, ...]
) -> tuple[PixelBlock, PixelBlock]:
    """Return a block widened by ``margin`` pixels within a map, and the block's place in that."""
    outer, inner = [], []
    for span, size in zip(block, shape, strict=True):
        start = max(0, span.start - margin)
        outer.append(slice(start, min(size, span.stop + margin)))
        inner.append(slice(span.start - start, span.stop - start))
    return (outer[0], outer[1]), (inner[0], inner[1])


def read_block(dataset: xr.Dataset, name: str, block: PixelBlock, **indexes: int) -> np.ndarray:
    """Read a block of a variable that may still be on disk, with y and x as its last axes."""
    chosen = {"y": block[0], "x": block[1], **indexes}
    part = dataset.variables[name].isel(chosen, missing_dims="ignore")
    try:
        part = part.compute()
    except (OSError, RuntimeError) as error:
        source = dataset.encoding.get("source", "the map")
        raise InputError(f"{source}: {name} is damaged ({error}); copy or write it again") from None
    return part.transpose("channel", "look", ..., "y", "x", missing_dims="ignore").to_numpy()


def pixel_centres_m(dataset: xr.Dataset, block: PixelBlock) -> np.ndarray:
    """Return the Earth-fixed centres (y, x, 3) of a block's pixels, with NaN off the Earth."""
    lon, lat = (read_block(dataset, name, block).astype(float) for name in ("lon", "lat"))
    lon, lat = (
        degrees[:, None] if dataset.variables[name].dims == ("y",) else degrees
        for name, degrees in (("lon", lon), ("lat", lat))
    )
    with np.errstate(invalid="ignore"):
        return earth.from_lonlat(*np.broadcast_arrays(lon, lat))


@dataclass(frozen=True)
class PixelGeometry:
    """Where a block's pixels lie on the ground. Each array holds Earth-fixed vectors (y, x, 3)."""

    centre_m: np.ndarray
    column_m: np.ndarray  # The step to the next column.
    row_m: np.ndarray  # The step to the next row.

    @classmethod
    def of(cls, dataset: xr.Dataset, block: PixelBlock, pixel_m: float = 1000.0) -> "PixelGeometry":
        """Take the steps from neighbouring pixels. A map of one pixel uses ``pixel_m``."""
        outer, inner = with_margin(block, 1, (dataset.sizes["y"], dataset.sizes["x"]))
        centre = pixel_centres_m(dataset, outer)
        several_rows, several_columns = (size > 1 for size in centre.shape[:2])
        if several_rows:
            row = np.gradient(centre, axis=0)
        if several_columns:
            column = np.gradient(centre, axis=1)
        elif several_rows:
            column = earth.cross(row, earth.surface_normal(centre))
        else:
            column = earth.east_north(centre)[0] * pixel_m
        if not several_rows:
            row = earth.cross(earth.surface_normal(centre), column)
        return cls(centre[inner], column[inner], row[inner])

    @property
    def size_m(self) -> float:
        """The side of a square with the median pixel's area, or NaN if none is on the Earth."""
        step = max(1, min(self.centre_m.shape[:2]) // 8)
        area = earth.length(earth.cross(self.column_m[::step, ::step], self.row_m[::step, ::step]))
        area = area[np.isfinite(area)]
        return float(np.sqrt(np.median(area))) if area.size else np.nan

    def pixels_per_metre(self) -> np.ndarray:
        """Return how many columns and rows one crosses in going a metre east or north.

        The shape is (column or row, east or north, y, x).
        """
        east, north = earth.east_north(self.centre_m)
        (a, b), (c, d) = (
            (earth.dot(axis, self.column_m), earth.dot(axis, self.row_m)) for axis in (east, north)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            inverse = np.array([[d, -b], [-c, a]], np.float32) / (a * d - b * c).astype(np.float32)
        return np.where(np.isfinite(inverse), inverse, 0)


def response_of_map(retrieved: xr.Dataset, name: str, channel: str) -> MeanResponse:
    """Return the response of a map's channel, from the instrument and windows that made it."""
    settings = settings_of(retrieved, name)
    instrument = validate_settings(Instrument, settings["instrument"], name)
    window, range_window = (
        stored_window(settings.get(key, "none"), retrieved.attrs.get(f"{key}_weights"))
        for key in ("window", "range_window")
    )
    metadata = RawMetadata.of(instrument, grid_from_settings(settings["grid"]), "", 0)
    cell_settings = CellSettings(metadata, window, bool(settings.get("range_only")), range_window)
    index = instrument.channels.index(channel) if channel in instrument.channels else 0
    return channel_response(cell_settings, index)
