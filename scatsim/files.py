"""Writing files whole or not at all, and what all the netCDF products share."""

import json
import os
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from scatsim.problems import InputError
from scatsim.version import VERSION

FORMAT_VERSION = 1

# netcdf-c is not thread-safe, even across different files. Hold this around every use of it.
NETCDF_LOCK = threading.RLock()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes ``path`` only if the block ends well."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder; name a file")
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.touch()
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(path)
    except OSError as error:
        raise _unwritable(path, error.strerror or str(error)) from error
    except RuntimeError as error:
        # netcdf-c reports a full disk as a bare "HDF error".
        if not str(error).startswith("NetCDF"):
            raise
        raise _unwritable(path, str(error)) from error
    finally:
        if partial.exists():
            partial.unlink()


def _unwritable(path: Path, reason: str) -> InputError:
    return InputError(
        f"{path}: cannot be written ({reason}); check that the disk is not full "
        "and that the folder is writable"
    )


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
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with NETCDF_LOCK:
            return xr.open_dataset(path, engine="netcdf4", **options)
    except (OSError, RuntimeError) as error:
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
    """Write a dataset that fits in memory."""
    encoding = {name: {"_FillValue": None} for name in dataset.coords}
    with replacing(path) as partial, NETCDF_LOCK:
        dataset.to_netcdf(partial, engine="netcdf4", encoding=encoding)
