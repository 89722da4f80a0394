"""The true σ⁰ on a map's pixels, whatever grid and units it came in."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from pathlib import Path

import numpy as np
import xarray as xr

from pipelines.comparison.inputs import (
    PixelBlock,
    PixelGeometry,
    channel_names,
    open_product,
    pixel_blocks,
    pixel_centres_m,
)
from processor.maps.dataset import DIMENSIONS, LOOKS
from processor.maps.times import observed_span_s, seconds_since
from scatsim.exceptions import InputError
from scatsim.geometry import earth
from scatsim.geometry.view import GroundView
from scatsim.rasters import swath
from scatsim.rasters.advice import advise, naming
from scatsim.rasters.band import Band, Raster
from scatsim.rasters.field import Field
from scatsim.rasters.opening import dataset_raster, is_zarr, open_raster, raster_format
from scatsim.rasters.readers import unplaced_band
from scatsim.rasters.series import DAY_S, LOOKS_SLACK_S, DatedField, Series, Snapshot, TimeSpan
from scatsim.rasters.settings import Sigma0File, SourceList, glob_files
from scatsim.rasters.sigma0 import Sigma0Band, choose_sigma0

TruthLike = str | Path | xr.Dataset | xr.DataArray

_SAMPLES_AT_ONCE = 512  # Regridding takes a square with this many samples along each side.
_LEAST_COVERED_SHARE = 0.5  # A pixel has a truth if this much of it lies on the truth's data.
# A swath that is too long to geolocate at once is cut into pieces this many times below the limit.
_PIECE_DIVISOR = 16


class _FirstOfSeveral:
    """The first of the files that a glob names, which stands for them all."""

    def __init__(self, first: Raster, files: SourceList) -> None:
        self.label, self.variables, self.files = first.label, first.variables, files
        self.band, self.valid_times = first.band, first.valid_times


@contextmanager
def open_truth(source: TruthLike) -> Iterator[tuple[xr.Dataset | Raster, str]]:
    """Open a truth, and give its name for messages.

    A netCDF file with a variable ``sigma0`` may have a map's channels and looks, so it is opened as
    a Dataset. Any other file is opened as a raster.
    """
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "sigma0")
    if isinstance(source, str | Path):
        path = Path(source).expanduser()
        if not (path.is_file() or is_zarr(path)):
            if not (files := glob_files(source)):
                raise InputError(f"{path}: no such file")
            yield _FirstOfSeveral(open_raster(files[0]), SourceList(map(str, files))), str(source)
            return
        raster = open_raster(path)
        if raster_format(path) != "netCDF" or not any(v.name == "sigma0" for v in raster.variables):
            yield raster, str(source)
            return
    with open_product(source, "truth") as dataset_and_name:
        yield dataset_and_name


class TruthReader:
    """Reads the true linear σ⁰ on blocks of the map ``retrieved``.

    ``keys`` are the user's choices of variable, units and so on. ``notes`` tell the user what had
    to be assumed of the truth, or done to it.
    """

    def __init__(
        self,
        truth: xr.Dataset | Raster,
        name: str,
        retrieved: xr.Dataset,
        pixel_m: float,
        keys: Sigma0File | None = None,
    ) -> None:
        self._source, self._name, self._keys = truth, name, keys or Sigma0File()
        self._retrieved, self._pixel_m = retrieved, pixel_m
        self.notes: list[str] = []
        self._follows = False  # Whether the truth has dated steps, which follow the map's times.
        chosen = {key.lower() for key, _ in self._keys.select}
        sigma0 = truth.variables.get("sigma0") if isinstance(truth, xr.Dataset) else None
        other = self._keys.variable not in (None, "sigma0")
        self._sizes = {} if sigma0 is None or other else dict(sigma0.sizes)
        self._by_look = self._sizes.get("look") == len(LOOKS) and "look" not in chosen
        self._by_channel = "channel" in self._sizes and "channel" not in chosen
        self._channels = self._match_channels()
        self.regridded = not self._on_same_grid()
        self._pieces = self._cut_into_pieces()
        self._band = lru_cache(maxsize=None)(self._open_band)
        self._field = lru_cache(maxsize=4 * len(LOOKS))(self._open_field)
        if self.regridded:
            self.notes.append(
                "The truth is on another grid, and was regridded to the map's in linear units."
            )
            self._field(self._channels[0], 0, 0)  # Shows its faults even if the map is empty.

    def read(self, channel: int, block: PixelBlock) -> np.ndarray:
        """Return one channel's truth as (look, y, x), with NaN where it is not known."""
        looks, own = range(len(LOOKS) if self._by_look else 1), self._channels[channel]
        if self.regridded:
            pixels = PixelGeometry.of(self._retrieved, block, self._pixel_m)
            time_s = self._times_s(channel, block) if self._follows else None
            values = self._regrid(
                own, looks if time_s is None else range(len(time_s)), pixels, time_s
            )
        else:
            values = np.stack([self._band(own, look).read(*block) for look in looks])
            self._check(self._band(own, 0), values[0])
        return np.broadcast_to(values, (len(LOOKS), *values.shape[-2:]))

    def _match_channels(self) -> list[int]:
        """Return the index of the truth's channel for each of the map's."""
        wanted = channel_names(self._retrieved)
        if not (isinstance(self._source, xr.Dataset) and self._by_channel):
            return [0] * len(wanted)
        held = channel_names(self._source)
        if set(wanted) <= set(held):
            return [held.index(channel) for channel in wanted]
        if len(held) > 1:
            raise InputError(
                f"{self._name}: has the channels {', '.join(held)}, and the map has "
                f"{', '.join(wanted)}; {advise('select', *({'channel': each} for each in held))}"
            )
        if "channel_name" in self._source.variables:
            self.notes.append(f"The truth for {held[0]} stands for {' and '.join(wanted)}.")
        return [0] * len(wanted)

    def _has_plain_layout(self) -> bool:
        """Tell whether the truth is σ⁰ on y and x, with lat and lon and no choice left."""
        truth, keys = self._source, self._keys
        if not isinstance(truth, xr.Dataset) or keys.select or keys.crs or keys.time is not None:
            return False
        placed = all(name in truth.variables and truth[name].ndim == 2 for name in ("lat", "lon"))
        plane = placed and {*truth["lat"].dims, *truth["lon"].dims} == {"y", "x"}
        looks = self._by_look or "look" not in self._sizes
        return plane and looks and {"y", "x"} <= self._sizes.keys() <= set(DIMENSIONS)

    def _on_same_grid(self) -> bool:
        rows, columns = (self._retrieved.sizes[name] for name in "yx")
        if not self._has_plain_layout() or (rows, columns) != (self._sizes["y"], self._sizes["x"]):
            return False
        assert isinstance(self._source, xr.Dataset)
        probes = slice(0, rows, max(1, rows // 16)), slice(0, columns, max(1, columns // 16))
        distance_m = earth.length(
            pixel_centres_m(self._source, probes) - pixel_centres_m(self._retrieved, probes)
        )
        return not (distance_m > 0.01 * self._pixel_m).any()

    def _cut_into_pieces(self) -> list[tuple[slice, np.ndarray, float]]:
        """Return the rows of each piece of the truth, with its bounding sphere."""
        rows, columns = (self._sizes.get(name, 0) for name in "yx")
        whole = rows * columns <= swath.MAX_SWATH_PIXELS
        if whole or not (self.regridded and self._has_plain_layout()):
            return [(slice(None), np.zeros(3), math.inf)]
        assert isinstance(self._source, xr.Dataset)
        step, pieces = max(2, swath.MAX_SWATH_PIXELS // _PIECE_DIVISOR // columns), []
        for first in range(0, rows - 1, step):
            span = slice(first, first + step + 1)
            points_m = pixel_centres_m(self._source, (span, slice(None)))
            if np.isfinite(points_m).any():
                middle_m, radius_m = _bounding_sphere(points_m)
                pieces.append((span, middle_m, 1.1 * radius_m))
        return pieces

    def _select(self, channel: int, look: int, rows: slice = slice(None)) -> xr.Dataset:
        assert isinstance(self._source, xr.Dataset)
        indices = {"channel": channel} if self._by_channel else {}
        indices |= {"look": look} if self._by_look else {}
        return self._source.isel({**indices, "y": rows}, missing_dims="ignore")

    def _open_band(self, channel: int, look: int) -> Sigma0Band:
        """Open a truth on the map's own grid, which needs no geolocation."""
        part = self._select(channel, look)
        choose_sigma0(dataset_raster(part, self._name), self._keys, "sigma0")
        band = unplaced_band(part, "sigma0", ("y", "x"), self._name, self._keys.nodata)
        sigma0 = self._as_sigma0(band)
        if "scatsim_version" not in band.variable.file_attributes:
            self._note([sigma0.description])
        return sigma0

    def _open_field(self, channel: int, look: int, piece: int) -> DatedField:
        """Open a piece of a truth on another grid, to be sampled at points on the Earth."""
        raster = self._source
        if isinstance(raster, xr.Dataset):
            raster = dataset_raster(self._select(channel, look, self._pieces[piece][0]), self._name)
        files = raster.files if isinstance(raster, _FirstOfSeveral) else None
        keys = self._keys.model_copy(update={"path": files or self._name})
        choose = partial(choose_sigma0, usual="sigma0")
        series = Series(
            keys, choose, self._read_step, DAY_S, open_raster if files else lambda _: raster
        )
        with naming(self._name):
            self._note(series.check(self._span_s, LOOKS_SLACK_S))
        if "scatsim_version" not in choose(raster, keys).file_attributes:
            self._note([series.description])
        self._follows |= series.follows
        return series.fields[0]

    def _read_step(self, raster: Raster, keys: Sigma0File) -> Snapshot:
        band = raster.band(choose_sigma0(raster, keys, "sigma0"), keys)
        sigma0 = self._as_sigma0(band)
        self._check(sigma0, sigma0.linear(band.glimpse.copy()))
        field = Field(band.locator, sigma0.read, self._pixel_m / 32, linear=False)
        return Snapshot((field,), (band,), sigma0.description, ())

    @cached_property
    def _span_s(self) -> TimeSpan | None:
        return observed_span_s(self._retrieved, "sigma0")

    def _times_s(self, channel: int, block: PixelBlock) -> np.ndarray:
        """Return when a block of the map was seen, as (look, y, x)."""
        time = self._retrieved["time"].isel(channel=channel, y=block[0], x=block[1])
        return seconds_since(time.transpose(*DIMENSIONS[1:]))

    def _as_sigma0(self, band: Band) -> Sigma0Band:
        """Read a band as σ⁰.

        Values that can only be linear need no units, since arithmetic on a map may drop them.
        """
        variable = band.variable
        if not (variable.units or self._keys.units or "db" in variable.words.split()):
            values = band.glimpse[np.isfinite(band.glimpse)]
            if not values.size or (values.min() > -1 and 0 <= np.median(values) <= 1):
                variable = replace(variable, attributes={**variable.attributes, "units": "1"})
                self._note(["does not give its units, and is read as linear"])
        sigma0 = Sigma0Band(replace(band, variable=variable), self._keys, self._name)
        self._note(sigma0.notes)
        return sigma0

    def _check(self, band: Sigma0Band, values: np.ndarray) -> None:
        if (known := values[np.isfinite(values)]).size:
            with naming(self._name):
                self._note(list(band.doubts(known)))

    def _note(self, notes: list[str]) -> None:
        self.notes += [text for note in notes if (text := f"The truth: {note}.") not in self.notes]

    def _regrid(
        self, channel: int, looks: range, pixels: PixelGeometry, time_s: np.ndarray | None
    ) -> np.ndarray:
        """Return each pixel's mean (look, y, x), from as many samples as the truth needs.

        A truth that changes is taken at the times (look, y, x) of the map's pixels.
        """
        shape = pixels.centre_m.shape[:2]
        means = np.full((len(looks), *shape), np.nan, np.float32)
        if math.isnan(pixels.size_m):
            return means
        middle_m, radius_m = _bounding_sphere(pixels.centre_m)
        near = [
            [self._field(channel, look * self._by_look, piece) for look in looks]
            for piece, (_, centre_m, reach_m) in enumerate(self._pieces)
            if math.dist(centre_m, middle_m) <= radius_m + reach_m + pixels.size_m
        ]
        if not near:
            return means
        ratio = max(1, math.ceil(pixels.size_m / near[0][0].spacing_m - 0.05))
        samples = min(ratio * max(2, math.ceil(4 / ratio)), 128)
        steps = ((np.arange(samples) + 0.5) / samples - 0.5)[:, None]
        for part in pixel_blocks(shape[0], shape[1], _SAMPLES_AT_ONCE // samples):
            centre, column, row = (each[part][:, :, None, None] for each in vars(pixels).values())
            points_m = centre + steps * column + steps[:, None] * row
            view = GroundView.of_points(points_m.reshape(-1, samples**2, 3))
            found = np.full((len(looks), *view.shape), np.nan, np.float32)
            views = [view] * len(looks)
            if time_s is not None:
                views = [view.seen_when(each[part].reshape(-1, 1)) for each in time_s]
            for fields in near:
                np.copyto(found, list(map(DatedField.sample, fields, views)), where=np.isnan(found))
            known = np.isfinite(found).sum(axis=-1)
            mean = np.nansum(found, axis=-1) / np.maximum(known, 1)
            mean[known < _LEAST_COVERED_SHARE * samples**2] = np.nan
            means[:, *part] = mean.reshape(-1, *points_m.shape[:2])
        return means


def _bounding_sphere(points_m: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the centre and the radius of a sphere that holds some Earth-fixed points."""
    middle_m = np.nanmean(points_m.reshape(-1, 3), axis=0)
    return middle_m, float(np.nanmax(earth.length(points_m - middle_m)))
