"""What all the netCDF products share."""

import json
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from scatsim.exceptions import InputError
from scatsim.files.hdf5 import check_lockable
from scatsim.files.inputs import note_input
from scatsim.files.writing import replacing
from scatsim.version import VERSION

FORMAT_VERSION = 1

# netcdf-c is not thread-safe, even across different files. Hold this around every use of it.
NETCDF_LOCK = threading.RLock()


def product_attributes(
    product: str, title: str, seed: int, settings: Mapping[str, Any]
) -> dict[str, Any]:
    """The global attributes that every product carries."""
    return {
        "Conventions": "CF-1.11",
        "title": title,
        "source": f"scatsim {VERSION}",
        "history": f"written by scatsim {VERSION}",
        "references": "Spencer, Tsai and Long (2003), doi:10.1109/TGRS.2003.809938",
        "product": product,
        "format_version": FORMAT_VERSION,
        "scatsim_version": VERSION,
        "seed": seed,
        "settings": json.dumps(settings, ensure_ascii=False),
    }


def open_netcdf(path: Path, **options: Any) -> xr.Dataset:
    """Open a netCDF file lazily, or say why it cannot be."""
    with _reading(path):
        return xr.open_dataset(path, engine="netcdf4", **options)


@contextmanager
def netcdf_file(path: Path) -> Iterator[Any]:
    """A file as netCDF4 reads it, with the lock held."""
    import netCDF4

    with _reading(path), netCDF4.Dataset(path) as file:
        yield file


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    if not note_input(path).is_file():
        raise InputError(f"{path}: no such file")
    try:
        with NETCDF_LOCK:
            yield
    except (OSError, RuntimeError) as error:
        try:
            with path.open("rb") as file:
                check_lockable(file, path)
        except OSError as refusal:
            raise InputError(f"{path}: cannot be read: {refusal.strerror}") from None
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: is truncated, damaged or not netCDF ({reason}); copy or write it again"
        ) from None


def check_format_version(dataset: xr.Dataset, source: object) -> None:
    """Refuse a product from a later release, whose layout this one cannot know."""
    found = dataset.attrs.get("format_version", FORMAT_VERSION)
    if str(found) not in {str(known) for known in range(1, FORMAT_VERSION + 1)}:
        raise InputError(
            f"{source}: has format_version {found}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade scatsim"
        )


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write a dataset that fits in memory. ``to_netcdf`` would first import distributed."""
    import netCDF4

    encoding = {name: {**c.encoding, "_FillValue": None} for name, c in dataset.coords.items()}
    with replacing(path) as partial, NETCDF_LOCK, netCDF4.Dataset(partial, "w") as file:
        dataset.dump_to_store(xr.backends.NetCDF4DataStore(file, mode="w"), encoding=encoding)


@contextmanager
def append_netcdf(path: Path, dimension: str) -> Iterator[Callable[[xr.Dataset], None]]:
    """Write a file piece by piece along its variables' first dimension.

    The first piece defines the file. Checksums make later damage an error, not wrong numbers.
    """
    import netCDF4

    def append(piece: xr.Dataset) -> None:
        with NETCDF_LOCK:
            if not file.variables:
                _define(file, piece, dimension)
            start = len(file.dimensions[dimension])
            for name, variable in piece.variables.items():
                if dimension in variable.dims:
                    file[str(name)][start : start + len(variable)] = variable.to_numpy()

    with replacing(path) as partial:
        with NETCDF_LOCK:
            file = netCDF4.Dataset(partial, "w")
        try:
            yield append
        finally:
            with NETCDF_LOCK:
                file.close()


def _define(file: Any, piece: xr.Dataset, dimension: str) -> None:
    file.setncatts(piece.attrs)
    for name, size in piece.sizes.items():
        file.createDimension(name, None if name == dimension else size)
    for name, variable in piece.variables.items():
        grows = dimension in variable.dims
        rows = max(1, min(16_384, 2**17 // (variable.size // len(variable)) // 8))
        target = file.createVariable(
            name,
            variable.dtype,
            variable.dims,
            chunksizes=(rows, *variable.shape[1:]) if grows else None,
            fletcher32=True,
            zlib=variable.dtype == np.int8,
            complevel=1,
            fill_value=False,
        )
        target.set_var_chunk_cache(size=2**22)
        target.setncatts(variable.attrs)
        if not grows:
            target[:] = variable.to_numpy()
