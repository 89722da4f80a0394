"""Cells that come back from a user, who may have edited, dropped or reordered them.

Only ``sigma0``, ``nesz`` and ``weight`` are taken from the table. A cell that is absent, or has a
NaN in one of those, gets no weight. Everything else is computed again from the bursts' headers.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from processor.cells.calibration import Cells, calibrate, estimate_sigma0
from processor.cells.dataset import (
    HEADER_COLUMNS,
    HEADERS,
    RAW_ARRAYS,
    cell_centres_m,
    read_settings,
    read_variable,
    seconds_since_epoch,
    x_factor_in_table_w,
)
from scatsim.acquisition.bursts import Bursts, RawBursts
from scatsim.exceptions import InputError, ScatsimWarning
from scatsim.geometry import earth

EDITABLE = ("sigma0", "nesz", "weight")

_BINS = ("range_bin", "doppler_bin")
_BURST_KEYS = ("burst", "beam", "time")  # These tell bursts apart, even from two raw files.
_HEADER_NAMES = tuple(column for columns in HEADER_COLUMNS.values() for column in columns)
_BURST_COLUMNS = (*_BURST_KEYS, "sample_count", "has_raw_burst", *_HEADER_NAMES)
_CHUNK_CELLS, _CHUNK_BURSTS = 500_000, 500  # No more are read at a time.
_SLICE_BURSTS = 4000
_MOVED_M, _CHANGED_X = 10.0, 0.01  # Larger differences from the table are more than rounding.

Columns = dict[str, np.ndarray]


class KeptBursts:
    """The bursts that a user has left, so that none is correlated with one that was dropped.

    Parameters
    ----------
    numbers : (burst,)
        The numbers of the bursts that are left.
    beam, time_s : (burst,)
        Their beams and times.
    last_number : int
        The number of the last burst that the user was given. Any later one is taken as kept.
    """

    def __init__(
        self, numbers: np.ndarray, beam: np.ndarray, time_s: np.ndarray, last_number: int
    ) -> None:
        self._numbers, self._last_number = np.unique(numbers), last_number
        self._times_s = {each: np.sort(time_s[beam == each]) for each in np.unique(beam).tolist()}

    def without_dropped(self, cells: Cells) -> Cells:
        """Set the covariances with later bursts to 0, where those bursts were dropped."""
        along, bursts = cells.covariances.along, cells.bursts
        lag = np.arange(along.shape[3])
        times_s = self._times_s.get(int(bursts.beam[0]), np.empty(0))
        earliest_s, latest_s = (
            bursts.tx_time_s[:, None] + (lag + side) * bursts.bri_s[:, None] for side in (-0.5, 0.5)
        )
        is_absent = np.searchsorted(times_s, earliest_s) == np.searchsorted(times_s, latest_s)
        # A burst that was never in the echoes is absent too, but it leaves no gap in the numbers.
        first = cells.numbers[:, None]
        last = np.minimum(first + lag * len(cells.footprints.instrument.beams), self._last_number)
        low, high = (np.searchsorted(self._numbers, each, "right") for each in (first, last))
        is_dropped = is_absent & (high - low < last - first)
        if not is_dropped.any():
            return cells
        along = along * ~is_dropped[:, None, None, :, None, None]
        return replace(cells, covariances=replace(cells.covariances, along=along))


class TableGroup(NamedTuple):
    """One group of bursts, and where the table's cells lie in its arrays."""

    cells: Cells
    positions: np.ndarray  # (n,): along the table's dimension ``cell``.
    places: tuple[np.ndarray, np.ndarray, np.ndarray]  # Each (n,): their burst, row and column.


class CellTable:
    """A Dataset of cells, in memory or in a file, which is read a chunk of bursts at a time.

    ``source`` names it in errors.
    """

    def __init__(self, dataset: xr.Dataset, source: str) -> None:
        self._dataset, self._source = check_table(dataset, source), source
        self.settings = read_settings(dataset, source)
        # A run is a stretch of the table that belongs to one burst. They are sorted by burst.
        starts, stops, keys = self._find_runs()
        order = np.lexsort(keys[::-1])
        self._starts, self._stops, keys = starts[order], stops[order], keys[:, order]
        is_new = np.r_[True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)][: len(order)]
        self._first_runs = np.r_[np.flatnonzero(is_new), len(order)]
        numbers, beam, time_s = keys[:, is_new]
        last_number = max(int(dataset.attrs.get("bursts", 0)) - 1, int(numbers.max(initial=0)))
        self._kept = KeptBursts(numbers, beam, time_s, last_number)
        self._has_warned = False
        self.burst_count = len(numbers)

    def groups(self) -> Iterator[TableGroup]:
        """Calibrate each group of bursts again, and give its cells the table's values."""
        checked = [name for name in ("lat", "lon", "x_factor") if name in self._dataset.variables]
        for positions, burst, first_cells in self._chunks():
            columns = self._read(positions, (*EDITABLE, *_BINS, *_BURST_COLUMNS, *checked))
            headers = {name: columns[name][first_cells] for name in _BURST_COLUMNS}
            for name, values in headers.items():
                if not (np.isfinite(values).all() and np.array_equal(values[burst], columns[name])):
                    raise InputError(
                        f"{self._source}: {name}: must be the same number for all of a burst's "
                        "cells; change only sigma0, nesz and weight"
                    )
            for group in self.settings.groups(self._raw_bursts(headers)):
                calibration = calibrate(group)
                nothing = np.zeros(calibration.weight.shape)
                numbers = headers["burst"][group.index].astype(int)
                own, own_burst = _members(group.index, burst)
                values = {name: columns[name][own] for name in (*EDITABLE, *_BINS, *checked)}
                blank = estimate_sigma0(calibration, numbers, nothing, nothing)
                cells, index = _with_values(blank, own_burst, values, self._source)
                self._warn_of_unused_edits(cells, index, values)
                yield TableGroup(self._kept.without_dropped(cells), positions[own], index)

    def slices(self) -> list[slice]:
        """Cut the table into stretches of whole bursts, which separate tasks can read.

        A stretch is long if its bursts' cells have been mixed together.
        """
        if not self.burst_count:
            return []
        starts = np.minimum.reduceat(self._starts, self._first_runs[:-1])
        stops = np.maximum.reduceat(self._stops, self._first_runs[:-1])[np.argsort(starts)]
        starts, stops = np.sort(starts), np.maximum.accumulate(stops)
        found, first = [], 0
        for burst in np.flatnonzero(starts[1:] >= stops[:-1]).tolist():
            if stops[burst] - starts[first] >= _CHUNK_CELLS or burst - first >= _SLICE_BURSTS:
                found.append(slice(int(starts[first]), int(stops[burst])))
                first = burst + 1
        return [*found, slice(int(starts[first]), int(stops[-1]))]

    def _find_runs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The starts, the stops and the burst keys (3, run) of the runs of cells that are kept."""
        size, found = self._dataset.sizes["cell"], [np.empty((5, 0))]
        for first in range(0, size, _CHUNK_CELLS):
            positions = np.arange(first, min(first + _CHUNK_CELLS, size))
            columns = self._read(positions, (*EDITABLE, *_BURST_KEYS))
            is_kept = _is_kept(columns, self._source)
            keys = np.array([columns[name][is_kept] for name in _BURST_KEYS], float)
            if not np.isfinite(keys).all():
                raise InputError(f"{self._source}: burst, beam or time is NaN for a measured cell")
            if len(positions := positions[is_kept]):
                is_new = np.r_[True, (np.diff(positions) > 1) | np.diff(keys).any(axis=0)]
                stops = positions[np.r_[is_new[1:], True]] + 1
                found.append(np.vstack([positions[is_new], stops, keys[:, is_new]]))
        runs = np.concatenate(found, axis=1)
        return runs[0].astype(int), runs[1].astype(int), runs[2:]

    def _chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For some whole bursts: their cells' positions and bursts, and each burst's first cell."""
        lengths = self._stops - self._starts
        before = np.r_[0, np.cumsum(lengths)][self._first_runs]  # The cells before each burst.
        first = 0
        while first < self.burst_count:
            stop = int(np.searchsorted(before, before[first] + _CHUNK_CELLS, "right")) - 1
            stop = min(max(stop, first + 1), first + _CHUNK_BURSTS)
            runs = slice(self._first_runs[first], self._first_runs[stop])
            offsets = self._starts[runs] - (np.cumsum(lengths[runs]) - lengths[runs])
            positions = np.repeat(offsets, lengths[runs]) + np.arange(lengths[runs].sum())
            burst = np.repeat(np.arange(stop - first), np.diff(before[first : stop + 1]))
            yield positions, burst, before[first:stop] - before[first]
            first = stop

    def _read(self, positions: np.ndarray, names: Sequence[str]) -> Columns:
        """Read cells in any order, by slices, since a file is slow to read point by point."""
        order = np.argsort(positions, kind="stable")
        blocks = np.flatnonzero(np.diff(positions[order] // _CHUNK_CELLS)) + 1
        columns = {name: np.empty(len(positions)) for name in names}
        table = xr.Dataset({name: self._dataset.variables[name] for name in names})
        for some in np.split(order, blocks):
            wanted = positions[some]
            part = table.isel(cell=slice(wanted[0], wanted[-1] + 1))
            epoch = self.settings.metadata.epoch
            part["time"] = seconds_since_epoch(part.variables["time"], epoch, self._source)
            within = wanted - wanted[0]
            for name in names:
                columns[name][some] = read_variable(part, name, ("cell",), self._source)[within]
        return columns

    def _raw_bursts(self, headers: Columns) -> RawBursts:
        """The bursts with these headers, with their blanking and terrain but with no echo."""
        instrument, count = self.settings.metadata.instrument, len(headers["burst"])
        if not np.isin(headers["beam"], range(len(instrument.beams))).all():
            raise InputError(f"{self._source}: beam: names a beam that the instrument lacks")
        if np.ptp(headers["sample_count"]):
            raise InputError(f"{self._source}: holds the cells of several runs; grid each apart")
        fields = {}
        for name, columns in HEADER_COLUMNS.items():
            values = np.stack([headers[column] for column in columns], axis=1)
            fields[HEADERS[name][0]] = values if len(columns) > 1 else values[:, 0].copy()
        bursts = Bursts(
            beam=headers["beam"].astype(np.int16),
            tx_time_s=headers["time"],
            pulse_count=np.full(count, instrument.pulse_count),
            doppler_offset_hz=np.zeros(count),  # Only range compression needs the true one.
            **fields,
        )
        blanked, heights_m = np.zeros((count, int(headers["sample_count"][0])), bool), None
        if (listed := headers["has_raw_burst"] != 0).any():
            arrays = self._raw_arrays(headers["burst"][listed])
            blanked[listed], heights_m = arrays["blanked"] != 0, arrays.get("surface_height")
        return RawBursts(bursts, np.empty((count, 0)), blanked, np.zeros(count), heights_m)

    def _raw_arrays(self, numbers: np.ndarray) -> Columns:
        """The blanked samples of some bursts, and their terrain if the table has any."""
        dataset, source = self._dataset, self._source
        places = np.array([-1])
        if "raw_burst" in dataset.indexes and dataset.indexes["raw_burst"].is_unique:
            places = dataset.indexes["raw_burst"].get_indexer(numbers.astype(int))
        if "blanked" not in dataset.variables or (places < 0).any():
            raise InputError(
                f"{source}: has cells that are eclipsed or lie on terrain, but lacks their bursts' "
                "entries along raw_burst; keep that dimension and its coordinates"
            )
        part = dataset.isel(raw_burst=places)
        return {
            name: read_variable(part, name, ("raw_burst", *dimensions), source)
            for name, (dimensions, _) in RAW_ARRAYS.items()
            if name in dataset.variables
        }

    def _warn_of_unused_edits(self, cells: Cells, index: tuple, values: Columns) -> None:
        """Say so, once, if the table's positions or X are not those that the headers give."""
        changed = []
        if "lat" in values and "lon" in values:
            miss_m = earth.from_lonlat(values["lon"], values["lat"]) - cell_centres_m(cells)[index]
            up = earth.surface_normal(cells.footprints.ground.origin_m)[index[0]]
            if (earth.length(earth.cross(miss_m, up)) > _MOVED_M).any():
                changed.append("lat and lon")
        if "x_factor" in values:
            ratio = values["x_factor"] / x_factor_in_table_w(cells)[index]
            if (np.abs(ratio - 1) > _CHANGED_X).any():
                changed.append("x_factor")
        if changed and not self._has_warned:
            self._has_warned = True
            warnings.warn(
                f"{self._source}: the bursts' headers do not give its {', or its '.join(changed)}, "
                "and the headers are used; only edits to sigma0, nesz and weight take effect",
                ScatsimWarning,
                stacklevel=4,
            )


def check_table(dataset: xr.Dataset, source: str) -> xr.Dataset:
    """Check that a Dataset has all that cells need, and give a single cell its dimension back."""
    product = dataset.attrs.get("product", "cells")
    if product != "cells":
        raise InputError(f"{source}: is a {product} product, not cells; form_cells makes those")
    needed = (*EDITABLE, *_BINS, *_BURST_COLUMNS)
    missing = [name for name in needed if name not in dataset.variables]
    if {"burst", *_HEADER_NAMES} <= set(missing) and "range_bin" not in missing:
        raise InputError(
            f"{source}: lacks each cell's burst and that burst's header (pri, sc_position, "
            "boresight and so on), which earlier releases did not write; make the cells again "
            "from the raw echoes, with form_cells or process --cells"
        )
    if missing:
        raise InputError(f"{source}: lacks {', '.join(missing[:4])}; keep all of the variables")
    for name in _HEADER_NAMES:
        if dataset.variables[name].dtype.itemsize < 8:
            raise InputError(f"{source}: {name}: must stay float64, to place the range bins")
    if "cell" in dataset.dims:
        return dataset
    scalars = {name: v.set_dims("cell") for name, v in dataset.variables.items() if not v.dims}
    return dataset.drop_vars(scalars).assign(scalars)


def apply_cell_edits(
    cells: Sequence[Cells], given: xr.Dataset, result: xr.Dataset, last_burst: int
) -> list[Cells]:
    """Put the ``result`` of a user's ``on_cells`` into the cells whose table it was ``given``.

    ``last_burst`` is the number of the chunk's last burst.
    """
    source = "on_cells: its result"
    if missing := [name for name in ("burst", *_BINS, *EDITABLE) if name not in result.variables]:
        raise InputError(
            f"{source}: lacks {', '.join(missing)}; keep the cells' variables, as assign does"
        )
    # The user may have kept kp in step with an edit. It is computed again in any case.
    shared = [str(name) for name in given.variables if name in result.variables and name != "kp"]
    names = [name for name in shared if given[name].dims == ("cell",)]
    columns = {name: read_variable(result, name, ("cell",), source) for name in names}
    is_kept = _is_kept(columns, source)
    if not is_kept.all():
        columns = {name: values[is_kept] for name, values in columns.items()}

    keys = _cell_keys({name: given[name].values for name in ("burst", *_BINS)})
    order = np.argsort(keys, kind="stable")
    places = order[np.minimum(np.searchsorted(keys[order], _cell_keys(columns)), len(keys) - 1)]
    for name in names:
        if name not in EDITABLE and not np.array_equal(columns[name], given[name].values[places]):
            raise InputError(
                f"{source}: {name}: was changed, but follows from the burst's header; a step may "
                "change sigma0, nesz and weight, and may drop cells"
            )

    numbers, first = np.unique(columns["burst"], return_index=True)
    beam, time_s = (given[name].values[places[first]] for name in ("beam", "time"))
    kept, edited = KeptBursts(numbers, beam, time_s, last_burst), []
    first_burst = min(each.numbers.min() for each in cells)
    burst = (columns["burst"] - first_burst).astype(int)
    for each in cells:
        own, own_burst = _members(each.numbers - first_burst, burst)
        values = {name: columns[name][own] for name in (*EDITABLE, *_BINS)}
        edited.append(kept.without_dropped(_with_values(each, own_burst, values, source)[0]))
    return edited


def _cell_keys(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """One number for each cell of a chunk, made of its burst, row and Doppler bin."""
    burst, row, doppler = (np.nan_to_num(columns[n]).astype(np.int64) for n in ("burst", *_BINS))
    return (burst << 32) + (row << 14) + doppler


def _is_kept(columns: Columns, source: str) -> np.ndarray:
    """Whether each cell still holds a measurement."""
    for name in EDITABLE:
        values = columns[name]
        if values.dtype.kind not in "biuf" or np.isinf(values).any():
            raise InputError(f"{source}: {name}: must be real and finite; use NaN to drop a cell")
        if name != "sigma0" and (values < 0).any():
            raise InputError(f"{source}: {name}: is negative; it must be linear, not in dB")
    return ~np.isnan(columns["sigma0"]) & ~np.isnan(columns["nesz"]) & (columns["weight"] > 0)


def _members(group: np.ndarray, burst: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells whose ``burst`` is among those of a group, and that burst's place in the group."""
    place = np.full(max(group.max(), burst.max(initial=0)) + 1, -1, np.int32)
    place[group] = np.arange(len(group))
    own = np.flatnonzero(place[burst] >= 0)
    return own, place[burst[own]]


def _with_values(
    cells: Cells, burst: np.ndarray, values: Columns, source: str
) -> tuple[Cells, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Put a table's cells into a group's arrays, and say where. The rest get no weight."""
    _, rows, width = shape = cells.weight.shape
    bins = cells.layout.doppler_bins or (0,)
    row, column = (
        values["range_bin"],
        (values["doppler_bin"] - bins[0]) * (-1 if bins[0] > 0 else 1),
    )
    if not ((row >= 0) & (row < rows) & (column >= 0) & (column < width)).all():
        raise InputError(
            f"{source}: range_bin, doppler_bin: name a cell that its burst does not have; change "
            "only sigma0, nesz and weight, and keep the attributes"
        )
    index = burst, row.astype(int), column.astype(int)
    sigma0, nesz, weight = arrays = np.zeros((3, *shape))
    for array, name in zip(arrays, EDITABLE, strict=True):
        array[index] = values[name]
    if np.count_nonzero(weight) < len(burst):
        raise InputError(
            f"{source}: holds a cell twice, which would make Kp too low; keep each cell once"
        )
    return replace(cells, sigma0=sigma0, nesz=nesz, weight=weight), index
