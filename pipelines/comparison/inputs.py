"""Opening and checking the map and the truth."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr

from processor.maps.dataset import DIMENSIONS, LOOKS
from scatsim.exceptions import InputError
from scatsim.files.netcdf import NETCDF_LOCK, check_format_version, open_netcdf

MapLike = str | Path | xr.Dataset


@contextmanager
def opened(source: MapLike, role: str) -> Iterator[tuple[xr.Dataset, str]]:
    """A dataset that is not yet loaded, and its name for messages."""
    if isinstance(source, xr.Dataset):
        check_format_version(source, role)
        yield source, role
        return
    if not isinstance(source, str | Path):
        raise InputError(
            f"{role}: must be a path or an xarray Dataset, not {type(source).__name__}"
        )
    dataset = open_netcdf(Path(source).expanduser(), cache=False, decode_times=False)
    try:
        check_format_version(dataset, source)
        yield dataset, str(source)
    finally:
        with NETCDF_LOCK:
            dataset.close()


def check_map(dataset: xr.Dataset, name: str, variables: tuple[str, ...]) -> None:
    """Refuse anything but a map, or a window of one, that has these variables."""
    for variable in (*variables, "lat", "lon"):
        if variable not in dataset.variables:
            mend = {
                "truth": "it is a truth file, and the map goes first",
                "raw": "it holds raw echoes; run scatsim process on it",
            }.get(str(dataset.attrs.get("product")), "name a map from scatsim simulate or process")
            raise InputError(f"{name}: has no variable {variable!r}; {mend}")
    whole = all(set(dataset[variable].dims) == set(DIMENSIONS) for variable in variables)
    if not whole or dataset.sizes["look"] != len(LOOKS) or not dataset[variables[0]].size:
        raise InputError(
            f"{name}: needs the dimensions (channel, look, y, x), with all three looks and at "
            "least one pixel; select by slices or lists, which keep them"
        )


def settings_of(dataset: xr.Dataset, name: str) -> dict[str, Any]:
    """The settings that a map was made with."""
    try:
        settings = json.loads(dataset.attrs["settings"])
        if isinstance(settings["instrument"], dict) and isinstance(settings["grid"], dict):
            return settings
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(
        f"{name}: its attribute 'settings' is missing or damaged; copy it from the map as written"
    )


def channel_names(dataset: xr.Dataset) -> list[str]:
    if "channel_name" not in dataset.variables:
        return [str(index) for index in range(dataset.sizes.get("channel", 1))]
    with NETCDF_LOCK:
        return [str(name) for name in dataset["channel_name"].to_numpy().ravel()]
