"""Windows of a dataset of views, and where each window's results wait for the next stage."""

import io
import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from pipelines.run.tiled.packs import Packs
from pipelines.run.tiled.tiles import TILE
from processor.winds.measured import with_usual_names
from processor.winds.retrieval import Fields
from scatsim.exceptions import InputError
from scatsim.files.netcdf import NETCDF_LOCK, open_netcdf

Source = Path | xr.Dataset
Window = tuple[range, ...]


def tile_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (TILE, TILE) if len(shape) == 2 else (TILE**2,)


def windows(shape: tuple[int, ...]) -> dict[tuple[int, ...], Window]:
    """Each tile's window, by its place among the tiles."""
    spans = [
        [range(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, tile_shape(shape), strict=True)
    ]
    places = itertools.product(*(range(len(each)) for each in spans))
    return dict(zip(places, itertools.product(*spans), strict=True))


def slices(window: Window, within: Window | None = None) -> tuple[slice, ...]:
    origin = [span.start for span in within] if within else [0] * len(window)
    return tuple(slice(s.start - o, s.stop - o) for s, o in zip(window, origin, strict=True))


def open_views(path: Path) -> xr.Dataset:
    stored = open_netcdf(path, cache=False, decode_times=False, decode_timedelta=False)
    with NETCDF_LOCK:
        dataset = with_usual_names(stored)
    if dataset is not stored:
        dataset.set_close(stored.close)
    return dataset


def loaded(dataset: xr.Dataset) -> xr.Dataset:
    try:
        with NETCDF_LOCK:
            return dataset.compute(scheduler="synchronous")
    except (OSError, RuntimeError) as error:
        source = dataset.encoding.get("source", "views")
        raise InputError(f"{source}: is damaged ({error}); copy or write it again") from None


@dataclass(frozen=True)
class Stored:
    """Fields in a pack."""

    packs: Packs
    name: str

    def write(self, fields: Fields) -> "Stored":
        np.savez(file := io.BytesIO(), **fields)  # type: ignore[arg-type]
        self.packs.write(self.name, [((0, 0, 0), file.getvalue())])
        return self


Kept = Fields | Stored


def fetched(kept: Kept) -> Fields:
    if not isinstance(kept, Stored):
        return kept
    [(_, data)] = kept.packs.read(kept.name)
    return dict(np.load(io.BytesIO(data)))


def joined(parts: list[tuple[Window, Kept]], window: Window) -> Fields:
    """The fields on a window, from tiles that overlap it. What none covers is NaN or 0."""
    whole: Fields = {}
    for own, kept in parts:
        shared = tuple(
            range(max(a.start, b.start), min(a.stop, b.stop))
            for a, b in zip(own, window, strict=True)
        )
        for name, values in fetched(kept).items():
            if name not in whole:
                shape = (*map(len, window), *values.shape[len(window) :])
                whole[name] = np.full(
                    shape, 0 if values.dtype.kind == "i" else np.nan, values.dtype
                )
            whole[name][slices(shared, window)] = values[slices(shared, own)]
    return whole
