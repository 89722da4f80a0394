"""The processor's stages as public functions, from xarray to xarray.

    raw echoes → range_compress → form_cells → multilook → map

They call the same functions as ``process`` does, a chunk of bursts at a time, in this thread.
"""

import json
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pipelines.run.options import Options
from pipelines.run.plan import check_fits_in_memory, chunk_size, warn_of_pixel_size
from processor.cells.chain import Processor
from processor.cells.dataset import (
    cell_bytes_per_burst,
    cells_dataset,
    join_cells,
    read_settings,
    stage_attributes,
)
from processor.cells.edits import CellTable, check_table
from processor.cells.pulses import Pulses, as_pulses, compress_bursts, pulses_dataset, read_pulses
from processor.cells.response import cell_responses
from processor.maps.dataset import map_dataset
from processor.maps.gridding import sum_cells
from processor.maps.sums import Sums
from scatsim.acquisition.bursts import Bursts, RawBursts
from scatsim.acquisition.raw import RawMetadata, as_raw, open_raw, read_bursts, read_metadata
from scatsim.exceptions import InputError
from scatsim.files.netcdf import open_netcdf, product_attributes
from scatsim.geometry import earth
from scatsim.geometry.grid import pixel_size_m
from scatsim.geometry.projected_grids import resample_grid
from scatsim.numerics.compiled import one_blas_thread
from scatsim.numerics.windows import Window, check_window, window_name

_MOST_EAGER_BYTES = 1e9  # Pulses that would take more are returned as Dask arrays.
_MOST_CELL_BYTES = 8e9
_CARRIED_ATTRIBUTES = ("input_files", "on_pulses", "on_cells")  # Each stage passes these on.


def range_compress(raw: str | Path | xr.Dataset, *, range_window: Window = "none") -> xr.Dataset:
    """Correlate each pulse's echo with the replica, which is the processor's first stage.

    The Doppler and the quadratic phase of the footprint's centre are removed first, and range walk
    is corrected. Only the delays of the usable footprint are kept.

    Parameters
    ----------
    raw : str, Path or xarray.Dataset
        Raw echoes, from ``synthesize``.
    range_window : str or callable
        The window along the replica: a name, or a function of the length.

    Returns
    -------
    xarray.Dataset
        ``echo`` (burst, pulse, range_bin) is complex, in √W. ``noise_power`` (burst) is the mean of
        its squared magnitude for noise alone, in W. The coordinate ``delay`` (burst, range_bin) is
        the round trip in seconds, and the others are the bursts' headers. If ``raw`` holds Dask
        arrays, or the result would pass 1 GB, so does the result: the echoes are then read once
        now, for their headers, and again when they are used.

    Examples
    --------
    >>> import scatsim
    >>> region = {"center_lat": 37, "center_lon": 25, "width_km": 10, "height_km": 10}
    >>> scene = {"region": region, "layer": [{"kind": "uniform", "sigma0_db": -15}]}
    >>> pulses = scatsim.range_compress(scatsim.synthesize(scene), range_window="hann")
    >>> pulses.echo.dims
    ('burst', 'pulse', 'range_bin')
    """
    source = _RawSource.of(raw)
    processor = Processor(source.metadata, range_window=check_window(range_window, "range_window"))
    processor.check()
    attributes = stage_attributes(processor, "pulses") | source.attributes

    # A first pass finds how many range bins the bursts need, and keeps what is small.
    headers, noise_w, used_bins = [], [], np.empty(source.spans[-1].stop, np.int32)
    for span in source.spans:
        bursts = source.read(span)
        headers.append(bursts.headers)
        noise_w.append(bursts.noise_power_w)
        for group in processor.groups(bursts):
            used_bins[span.start + group.index] = group.layout.range_bins
    range_bins, pulse_count = int(used_bins.max()), source.metadata.instrument.pulse_count
    layouts: dict[str, tuple[tuple[int, ...], Any]] = {
        "echo": ((pulse_count, range_bins), np.complex64),
        "delay_s": ((range_bins,), float),
        "blanked": (bursts.blanked.shape[1:], bool),
    }
    if bursts.heights_m is not None:
        layouts["heights_m"] = bursts.heights_m.shape[1:], bursts.heights_m.dtype

    compress = partial(_compress_span, source, processor, range_bins)
    burst_bytes = sum(np.empty(*layout).nbytes for layout in layouts.values())
    is_lazy = source.is_lazy or burst_bytes * len(used_bins) > _MOST_EAGER_BYTES
    pulses = Pulses(
        headers=Bursts.join(headers),
        noise_power_w=np.concatenate(noise_w),
        numbers=np.arange(len(used_bins)),
        used_bins=used_bins,
        **(_lazy_arrays if is_lazy else _eager_arrays)(compress, source.spans, layouts),
    )
    return pulses_dataset(pulses, attributes)


def form_cells(
    pulses: str | Path | xr.Dataset,
    *,
    window: Window = "none",
    range_window: Window | None = None,
    range_only: bool = False,
) -> xr.Dataset:
    """Form calibrated, geolocated single-look cells, which is the processor's second stage.

    It transforms each range bin across the pulses, detects the power, and estimates
    σ⁰ = (power − noise)/X, which is equation (28) of Spencer, Tsai and Long (2003). X allows for
    the windows, but not for any edit that was made to the pulses.

    Parameters
    ----------
    pulses : str, Path or xarray.Dataset
        The result of ``range_compress``, or raw echoes. ``echo`` and ``noise_power`` may have been
        edited, and bursts dropped. A NaN in ``echo`` drops the cells of its range bin. Lazy input
        is read a chunk at a time.
    window : str or callable
        The window across the pulses: a name, or a function of the length.
    range_window : str or callable, optional
        The window along the replica, for raw echoes. Pulses already have theirs.
    range_only : bool
        Add the pulses' powers, instead of resolving them in Doppler.

    Returns
    -------
    xarray.Dataset
        A table along ``cell``, in memory, as ``process(cells=...)`` writes it. It has the linear
        ``sigma0``, its ``kp`` and ``nesz``, ``x_factor`` in W, ``lat`` and ``lon`` in degrees, and
        each cell's ``burst`` with that burst's header.

    Examples
    --------
    >>> import numpy as np, scatsim
    >>> region = {"center_lat": 37, "center_lon": 25, "width_km": 10, "height_km": 10}
    >>> scene = {"region": region, "layer": [{"kind": "uniform", "sigma0_db": -15}]}
    >>> cells = scatsim.form_cells(scatsim.synthesize(scene), window=np.blackman)
    >>> round(10 * np.log10(cells.sigma0.mean().item()))
    -15
    """
    window, range_only = check_window(window), Options.of({"range_only": range_only}).range_only
    with _opened(pulses, "pulses") as (dataset, name):
        if "echo" in dataset.variables or dataset.attrs.get("product") == "pulses":
            return _cells_of_pulses(dataset, name, window, range_window, range_only)
    source = _RawSource.of(pulses)
    range_window = check_window("none" if range_window is None else range_window, "range_window")
    processor = Processor(source.metadata, window, range_only, range_window)
    attributes = _cell_attributes(processor, source.attributes, source.spans[-1].stop)
    tables = []
    for span in source.spans:
        bursts = source.read(span)
        with one_blas_thread():
            cells = list(processor(bursts, first_burst=span.start))
            tables.append(cells_dataset(cells, processor, attributes))
    return join_cells(tables)


def multilook(cells: str | Path | xr.Dataset, *, grid_km: float | None = None) -> xr.Dataset:
    """Average cells onto a map, and predict its Kp, which is the processor's last stage.

    Each cell is shared among the pixels that it covers, by area. Kp is equation (29) of Spencer,
    Tsai and Long (2003), summed with the covariances of the cells that are given.

    Parameters
    ----------
    cells : str, Path or xarray.Dataset
        The result of ``form_cells``, or a file of cells, which is read a chunk at a time. Cells may
        have been dropped, set to NaN or reordered, and ``sigma0``, ``nesz`` and ``weight`` may have
        been edited. All else is computed again from the bursts' headers.
    grid_km : float, optional
        The size of a pixel, instead of that of the raw echoes' own grid.

    Returns
    -------
    xarray.Dataset
        The map, as ``process`` gives it, with variables of (channel, look, y, x).

    Examples
    --------
    >>> import scatsim
    >>> region = {"center_lat": 37, "center_lon": 25, "width_km": 10, "height_km": 10}
    >>> scene = {"region": region, "layer": [{"kind": "uniform", "sigma0_db": -15}]}
    >>> cells = scatsim.form_cells(scatsim.synthesize(scene))
    >>> fore = scatsim.multilook(cells.isel(cell=cells.aft == 0), grid_km=2)
    >>> [bool(fore.sigma0.isel(look=look).notnull().any()) for look in (1, 2)]
    [True, False]
    """
    grid_km = Options.of({"grid_km": grid_km}).grid_km
    with _opened(cells, "cells") as (dataset, name), one_blas_thread():
        table = CellTable(dataset, name)
        if not table.burst_count:
            raise InputError(f"{name}: holds no cell with a sigma0 and a weight")
        metadata = table.settings.metadata
        grid, instrument = metadata.grid, metadata.instrument
        if grid_km is not None:
            extent_m = max(grid.rows, grid.columns) * pixel_size_m(grid)
            grid = resample_grid(grid, grid_km)
            warn_of_pixel_size(grid, instrument, extent_m)
        try:
            check_fits_in_memory(grid)
        except InputError:
            raise InputError(
                f"grid_km: a map of {grid.columns} × {grid.rows} pixels is too large for memory; "
                "use larger pixels, or edit the cells with on_cells in process(out=...)"
            ) from None
        sums = Sums.accumulate(sum_cells(group.cells, grid) for group in table.groups())
    settings = json.loads(dataset.attrs["settings"]) | {"grid": grid.settings()}
    attributes = product_attributes("map", "scatsim σ⁰ map", metadata.seed, settings)
    attributes |= {"bursts": table.burst_count, "epoch": metadata.epoch}
    attributes |= table.settings.window_attributes()
    return map_dataset(sums, grid, instrument, attributes | _carried(dataset))


def cell_response(
    cells: str | Path | xr.Dataset, cell: ArrayLike, lat: ArrayLike, lon: ArrayLike
) -> Any:
    """Evaluate a cell's spatial response on the ground.

    It is the point-target response ζ, equation (A8) of Spencer, Tsai and Long (2003), over its
    integral X. The cell's mean σ⁰ is the integral of the true σ⁰ times this response. It includes
    the sidelobes and ambiguities within the antenna lobes that were simulated.

    Parameters
    ----------
    cells : str, Path or xarray.Dataset
        The result of ``form_cells``, or a file of cells.
    cell : int or array of int
        The cell's position along the dimension ``cell``, or those of several cells.
    lat, lon : array or xarray.DataArray
        Points on the ground, in degrees. They are broadcast against each other.

    Returns
    -------
    numpy.ndarray or xarray.DataArray
        The response per m², whose integral over the ground is 1. It has the points' shape, after
        an axis for the cells if there are several. It is a DataArray if both coordinates are.

    Examples
    --------
    >>> import numpy as np, scatsim
    >>> region = {"center_lat": 37, "center_lon": 25, "width_km": 10, "height_km": 10}
    >>> cells = scatsim.form_cells(scatsim.synthesize({"region": region}))
    >>> lat, lon = cells.lat[100].item(), cells.lon[100].item()
    >>> at_cell, north = scatsim.cell_response(cells, 100, [lat, lat + 0.05], lon)
    >>> bool(at_cell > 100 * north)
    True
    """
    labels = None
    if isinstance(lat, xr.DataArray) and isinstance(lon, xr.DataArray):
        lat, lon = labels, _ = xr.broadcast(lat, lon)
    points_m = _ground_points_m(lat, lon)
    is_known = np.isfinite(points_m).all(axis=-1)
    with _opened(cells, "cells") as (dataset, name), one_blas_thread():
        dataset = check_table(dataset, name)
        wanted = _cell_positions(cell, dataset.sizes["cell"])
        unique, repeats = np.unique(wanted, return_inverse=True)
        # A cell has its response whatever has become of its measurement.
        ones = "cell", np.ones(len(unique))
        chosen = dataset.isel(cell=unique).assign(sigma0=ones, nesz=ones, weight=ones)
        values = np.full((len(unique), is_known.size), np.nan)
        for group in CellTable(chosen, name).groups():
            responses = cell_responses(group.cells, *group.places, points_m[is_known][None])
            values[np.ix_(group.positions, is_known.ravel())] = responses
    values = values[repeats.ravel()].reshape(wanted.shape + is_known.shape)
    if labels is None:
        return values
    dims = ("response",) * wanted.ndim + labels.dims
    attributes = {"long_name": "spatial response of the cell", "units": "m-2"}
    return xr.DataArray(values, labels.coords, dims, "cell_response", attributes)


@dataclass(frozen=True)
class _RawSource:
    """Raw echoes in a file or a Dataset, and the spans of bursts in which they are read."""

    raw: Path | xr.Dataset
    metadata: RawMetadata
    spans: list[range]
    is_lazy: bool
    attributes: dict[str, Any]

    @classmethod
    def of(cls, raw: str | Path | xr.Dataset) -> "_RawSource":
        with _opened(raw, "raw echoes") as (dataset, name):
            if dataset.attrs.get("product") == "pulses":
                raise InputError("raw: is range-compressed already; give it to form_cells")
            dataset = as_raw(dataset, name)
            metadata = read_metadata(dataset, name)
        source = dataset if isinstance(raw, xr.Dataset) else Path(raw).absolute()
        spans = _spans(dataset["echo_i"], metadata, dataset.sizes["sample"])
        return cls(source, metadata, spans, bool(dataset["echo_i"].chunks), _carried(dataset))

    def read(self, span: range) -> RawBursts:
        with _opened(self.raw, "raw echoes") as (dataset, name):
            return read_bursts(dataset, self.metadata, span, name)


@contextmanager
def _opened(given: object, name: str) -> Iterator[tuple[xr.Dataset, str]]:
    """A Dataset or a file, and what errors are to call it. Times stay in seconds."""
    if isinstance(given, xr.Dataset):
        yield given, name
    elif not isinstance(given, str | Path):
        raise InputError(f"{name}: needs an xarray.Dataset or a file, not {type(given).__name__}")
    elif name == "pulses":
        with open_netcdf(
            Path(given), decode_times=False, cache=False, auto_complex=True
        ) as dataset:
            yield dataset, str(given)
    else:
        with open_raw(given) as dataset:
            yield dataset, str(given)


def _carried(dataset: xr.Dataset) -> dict[str, Any]:
    return {name: dataset.attrs[name] for name in _CARRIED_ATTRIBUTES if name in dataset.attrs}


def _spans(echo: xr.DataArray, metadata: RawMetadata, samples: int) -> list[range]:
    """Cut bursts into chunks. Lazy ones are cut only between their own, so none is made twice."""
    count, size = echo.sizes["burst"], chunk_size(metadata.instrument, metadata.grid, samples)
    chunks = echo.chunksizes.get("burst")
    ends = np.cumsum(chunks) if chunks and max(chunks) <= 2 * size else np.arange(1, count + 1)
    edges = [0]
    while edges[-1] < count:
        first, last = np.searchsorted(ends, [edges[-1], edges[-1] + size], "right")
        edges.append(int(ends[max(first, last - 1)]))
    return [range(*pair) for pair in pairwise(edges)]


def _compress_span(
    source: _RawSource, processor: Processor, range_bins: int, span: range
) -> dict[str, Any]:
    bursts = source.read(span)
    with one_blas_thread():
        return vars(compress_bursts(processor, bursts, np.array(span), range_bins))


def _eager_arrays(compress: partial, spans: list[range], layouts: dict) -> dict[str, Any]:
    """Compress every span. ``layouts`` has each array's shape for one burst, and its type."""
    count = spans[-1].stop
    arrays = {name: np.empty((count, *shape), dtype) for name, (shape, dtype) in layouts.items()}
    for span in spans:
        part = compress(span)
        for name, array in arrays.items():
            array[span.start : span.stop] = part[name]
    return arrays


def _lazy_arrays(compress: partial, spans: list[range], layouts: dict) -> dict[str, Any]:
    """The arrays of ``_eager_arrays``, as Dask arrays with a chunk for each span."""
    import dask
    import dask.array

    function = dask.delayed(compress, traverse=False)
    parts = [dask.delayed(operator.call)(function, span) for span in spans]
    return {
        name: dask.array.concatenate(
            [
                dask.array.from_delayed(part[name], (len(span), *shape), dtype)
                for part, span in zip(parts, spans, strict=True)
            ]
        )
        for name, (shape, dtype) in layouts.items()
    }


def _cells_of_pulses(
    dataset: xr.Dataset, name: str, window: Window, range_window: Window | None, range_only: bool
) -> xr.Dataset:
    dataset, made_with = as_pulses(dataset, name), read_settings(dataset, name)
    if range_window is not None:
        asked = replace(made_with, range_window=check_window(range_window, "range_window"))
        if not np.allclose(asked.range_weights, made_with.range_weights):
            raise InputError(
                f"range_window: these pulses were compressed with "
                f"{window_name(made_with.range_window)}; give another window to range_compress"
            )
    count = dataset.sizes["burst"]
    if not count:
        raise InputError(f"{name}: holds no bursts")
    if len(np.unique(dataset["burst"])) < count:  # Pieces that were compressed apart were joined.
        times = np.stack([dataset["beam"].values, dataset["tx_time"].values.astype(float)])
        if np.unique(times, axis=1).shape[1] < count:
            raise InputError(f"{name}: holds a burst twice, which would make Kp too low")
        dataset = dataset.assign_coords(burst=np.arange(count))
    metadata = made_with.metadata
    processor = Processor(metadata, window, range_only, made_with.range_window)
    attributes = _cell_attributes(processor, _carried(dataset), count)
    attributes["bursts"] = int(dataset["burst"].max()) + 1
    tables = []
    for span in _spans(dataset["echo"], metadata, dataset.sizes.get("sample", 1)):
        part = read_pulses(dataset.isel(burst=slice(span.start, span.stop)), metadata, name)
        with one_blas_thread():
            cells = list(processor.cells_of_pulses(part, name))
            tables.append(cells_dataset(cells, processor, attributes))
    return join_cells(tables)


def _cell_attributes(processor: Processor, carried: dict[str, Any], bursts: int) -> dict[str, Any]:
    """Check that so many bursts' cells can be made and held, and give their attributes."""
    processor.check()
    size = cell_bytes_per_burst(processor)[0] * bursts
    if size > _MOST_CELL_BYTES:
        raise InputError(
            f"the cells of {bursts} bursts would take about {size / 1e9:.0f} GB of memory; select "
            "fewer bursts, or write them to a file with process(raw, cells=...)"
        )
    return stage_attributes(processor, "cells") | carried | {"bursts": bursts}


def _ground_points_m(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    try:
        lat, lon = np.broadcast_arrays(np.asarray(lat, float), np.asarray(lon, float))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"lat, lon: must be numbers whose shapes broadcast together ({error}); for a grid, "
            "give lat[:, None] and lon"
        ) from None
    if (np.abs(lat) > 90).any() or np.isinf(lon).any():
        raise InputError("lat, lon: must be finite degrees, with lat from −90 to 90")
    return earth.from_lonlat(lon, lat)


def _cell_positions(cell: ArrayLike, count: int) -> np.ndarray:
    positions = np.asarray(cell)
    if positions.dtype.kind not in "iu" or positions.ndim > 1:
        raise InputError(f"cell: must be a whole number, or a list of them, not {cell!r}")
    if ((positions < -count) | (positions >= count)).any():
        raise InputError(f"cell: is beyond the table, which has {count} cells")
    return positions % count
