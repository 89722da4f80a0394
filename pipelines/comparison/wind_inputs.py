"""Reading retrieved winds, and the true wind on their cells, from scatsim's files or anyone's."""

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pipelines.comparison.inputs import (
    PixelBlock,
    PixelGeometry,
    open_product,
    pixel_blocks,
    pixel_centres_m,
    read_block,
)
from pipelines.run.truth import mean_wind
from pipelines.run.winds.ancillary import GivenWind, open_wind
from processor.maps.times import has_times, observed_span_s, seconds_since
from processor.winds.retrieval import from_direction_deg, wind_vector
from scatsim.exceptions import InputError
from scatsim.geometry import earth
from scatsim.rasters.opening import is_netcdf
from scatsim.rasters.series import LOOKS_SLACK_S
from scatsim.scene.surface import open_surface

SpeedAndDirection = tuple[np.ndarray, np.ndarray]  # In m/s, and the bearing that it comes from.

_POLAR = ("wind_speed", "wind_from_direction")
_COMPONENTS = ("eastward_wind", "northward_wind")
_SAME_PLACE_M = 10.0  # This allows for coordinates that were saved in single precision.
_SAME_WIND_M_S = 0.005
_MOST_SAMPLES = 16  # Along one side of a pixel.
_SAMPLES_AT_ONCE = 512  # Along one side of a block.


def as_grid(winds: xr.Dataset, name: str) -> xr.Dataset:
    """Give winds the dimensions (y, x). A list of cells becomes one row."""
    forms = [pair for pair in (_POLAR, _COMPONENTS) if set(pair) <= set(winds.variables)]
    cells = winds[forms[0][0]].dims if forms else ()
    if len(cells) not in (1, 2) or not {"lat", "lon"} <= set(winds.variables):
        raise InputError(
            f"{name}: needs wind_speed with wind_from_direction, or eastward_wind with "
            "northward_wind, and lat and lon; name winds from scatsim simulate or winds"
        )
    return cells_as_grid(winds, forms[0][0])


def cells_as_grid(product: xr.Dataset, name: str) -> xr.Dataset:
    """Rename the one or two dimensions of a variable to (y, x), throughout its product."""
    if set(cells := product[name].dims) == {"y", "x"}:
        return product
    sizes, renamed = dict(product[name].sizes), dict(zip(cells[::-1], "xy", strict=False))
    variables = {}
    for key, variable in product.variables.items():
        if key in ("lat", "lon"):
            variable = variable.set_dims(sizes)
        if set(cells) <= set(variable.dims) and (key not in cells or key in ("lat", "lon")):
            variable = variable.to_base_variable()
            variable.dims = tuple(renamed.get(each, each) for each in variable.dims)
            variables[key] = (
                variable if len(cells) == 2 else variable.set_dims(("y", *variable.dims))
            )
    return xr.Dataset(variables, attrs=product.attrs | {"is_list": len(cells) == 1})


def read_wind(
    dataset: xr.Dataset,
    block: PixelBlock,
    is_polar_edited: Callable[[np.ndarray, np.ndarray], np.ndarray | bool],
) -> tuple[SpeedAndDirection, bool]:
    """Read a block's wind, and say whether its two forms disagree.

    scatsim writes each wind twice, as speed and direction and as components, and a user may edit
    either. A gap in one is a gap. Where they differ, ``is_polar_edited`` takes both as complex
    vectors and says where speed and direction are the edited form.
    """
    polar = components = None
    if set(_POLAR) <= set(dataset.variables):
        speed_m_s, from_deg = (read_block(dataset, name, block).astype(float) for name in _POLAR)
        polar = wind_vector(speed_m_s, from_deg)
    if set(_COMPONENTS) <= set(dataset.variables):
        east, north = (read_block(dataset, name, block).astype(float) for name in _COMPONENTS)
        components = east + 1j * north
    if components is None:
        return (speed_m_s, from_deg), False
    other = abs(components), from_direction_deg(components).astype(float)
    if polar is None:
        return other, False
    differs = abs(polar - components) > _SAME_WIND_M_S
    take_components = np.isnan(components)
    if differs.any():
        take_components |= differs & ~np.asarray(is_polar_edited(polar, components))
    speed_m_s, from_deg = np.where(take_components, other, (speed_m_s, from_deg))
    return (speed_m_s, from_deg), bool(differs.any())


class TrueWind:
    """The true wind on the cells of some retrieved winds. ``notes`` say what was done to it."""

    def __init__(
        self, source: Any, keys: dict[str, Any], winds: xr.Dataset, stack: ExitStack
    ) -> None:
        """``source`` is a run's truth, or any wind file, Dataset or scene. ``stack`` closes it."""
        self.name = str(source) if isinstance(source, str | Path) else "truth"
        self.notes: list[str] = []
        self._winds, self._same_grid = winds, None
        self._field: GivenWind | None = None
        if isinstance(source, xr.Dataset) or is_netcdf(source):
            dataset, _ = stack.enter_context(open_product(source, "truth"))
            names = set(dataset.variables)
            if dataset.attrs.get("product") == "truth" and not names & {*_POLAR, *_COMPONENTS}:
                raise InputError(f"{self.name}: has no wind; name the truth of a run with --winds")
            if not keys and _has_plain_wind(dataset):
                grid = as_grid(dataset, self.name)
                self._same_grid = grid if on_same_cells(winds, grid) else None
        if self._same_grid is None:
            measured = next(pair[0] for pair in (_POLAR, _COMPONENTS) if pair[0] in winds)
            span_s = observed_span_s(winds, measured)
            self._field = open_wind(source, "truth", **keys).for_pass(span_s, LOOKS_SLACK_S)
            self.notes += [*self._field.warnings, *self._field.input_files]
            self.notes.append("The true wind was interpolated to the cells of the winds.")

    @property
    def is_interpolated(self) -> bool:
        return self._field is not None

    @property
    def has_rain(self) -> bool:
        return self._same_grid is not None and "rain_rate" in self._same_grid.variables

    def rain_mm_h(self, block: PixelBlock) -> np.ndarray:
        assert self._same_grid is not None
        return read_block(self._same_grid, "rain_rate", block)

    def wind(self, block: PixelBlock) -> SpeedAndDirection:
        if self._field:
            return _pixel_means(self._field, self._winds, block)
        assert self._same_grid is not None
        return read_wind(
            self._same_grid, block, lambda *forms: self._is_polar_edited(block, *forms)
        )[0]

    def _is_polar_edited(
        self, block: PixelBlock, polar: np.ndarray, components: np.ndarray
    ) -> bool:
        """The edited form is the one further from the scene that the truth's settings hold."""
        assert self._same_grid is not None
        try:
            table = json.loads(self._same_grid.attrs["settings"])["scene"]
            scene = open_wind(_wind_settings(table), "truth")
            written = wind_vector(*_pixel_means(scene, self._winds, block))
            edited = np.nansum(abs(polar - written) - abs(components - written)) > 0
        except (KeyError, TypeError, ValueError, InputError):
            edited = False
        note = (
            "The truth's speed and direction disagree with its components; "
            f"{' and '.join(_POLAR if edited else _COMPONENTS)} were used."
        )
        self.notes += [] if note in self.notes else [note]
        return bool(edited)


def _wind_settings(table: Any) -> Any:
    """Reduce a scene's stored settings to the keys that were set and that bear on its wind."""
    if isinstance(table, list):
        return [_wind_settings(each) for each in table]
    if not isinstance(table, dict):
        return table
    return {
        key: _wind_settings(value)
        for key, value in table.items()
        if value not in (None, {}, [])
        and key not in ("model", "table_vv", "table_hh", "atmosphere")
    }


def _has_plain_wind(dataset: xr.Dataset) -> bool:
    """Whether it has a wind under scatsim's own names and units, with nothing else to choose."""
    names = [name for pair in (_POLAR, _COMPONENTS) if set(pair) <= set(dataset) for name in pair]
    if not names or not {"lat", "lon"} <= set(dataset.variables):
        return False
    cells = {*dataset["lat"].dims, *dataset["lon"].dims}
    return len(cells) in (1, 2) and all(
        set(dataset[name].dims) == cells
        and dataset[name].attrs.get("units", "m/s") in ("m s-1", "m/s", "degree", "degrees")
        for name in names
    )


def on_same_cells(winds: xr.Dataset, truth: xr.Dataset) -> bool:
    rows, columns = (winds.sizes[axis] for axis in "yx")
    if (rows, columns) != (truth.sizes["y"], truth.sizes["x"]):
        return False
    probes = slice(0, rows, max(1, rows // 32)), slice(0, columns, max(1, columns // 32))
    apart_m = earth.length(pixel_centres_m(winds, probes) - pixel_centres_m(truth, probes))
    return not (apart_m > _SAME_PLACE_M).any()


def pixel_samples(
    product: xr.Dataset, block: PixelBlock, detail_m: float
) -> Iterator[tuple[PixelBlock, np.ndarray, np.ndarray | None]]:
    """Yield parts of a block, each with Earth-fixed points (y, x, sample, 3) across its pixels.

    The points resolve ``detail_m``. Cells that are not on a scatsim grid have only their centres.
    With them come their times, flat and in UTC seconds since 1970, if the product has any.
    """
    pixels, samples = PixelGeometry.of(product, block), 1
    if "crs" in product.variables or "cross_track_distance" in product.variables:
        samples = int(np.clip(np.nan_to_num(2 * pixels.size_m / detail_m), 1, _MOST_SAMPLES))
    samples = 1 if product.attrs.get("is_list") else samples
    steps = ((np.arange(samples) + 0.5) / samples - 0.5)[:, None]
    (rows, columns), time_s = pixels.centre_m.shape[:2], None
    if has_times(product, ("y", "x")):
        time = product.variables["time"].set_dims({axis: product.sizes[axis] for axis in "yx"})
        time_s = seconds_since(time[block])
    for part in pixel_blocks(rows, columns, _SAMPLES_AT_ONCE // samples):
        centre, column, row = (
            each[part][:, :, None, None]
            for each in (pixels.centre_m, pixels.column_m, pixels.row_m)
        )
        points_m = centre + steps * np.nan_to_num(column) + steps[:, None] * np.nan_to_num(row)
        when_s = None if time_s is None else time_s[part].repeat(samples**2)
        yield part, points_m.reshape(*centre.shape[:2], -1, 3), when_s


def _pixel_means(field: GivenWind, winds: xr.Dataset, block: PixelBlock) -> SpeedAndDirection:
    """Average a wind over the pixels of a scatsim grid. Other cells take it at their centres."""
    means = np.full((2, *(span.stop - span.start for span in block)), np.nan)
    for part, points_m, time_s in pixel_samples(winds, block, open_surface(field.scene).detail_m):
        with np.errstate(invalid="ignore"):
            wind = field.at(points_m.reshape(-1, 3), time_s).reshape(points_m.shape[:-1])
        wind[np.isnan(points_m[..., 0])] = np.nan
        means[:, *part] = mean_wind(wind, axis=-1)
    return means[0], means[1]
