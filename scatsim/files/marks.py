"""Telling, by its contents, a file that any version of scatsim wrote."""

import json
import re
import struct
from pathlib import Path
from typing import Any

from scatsim.exceptions import InputError
from scatsim.version import VERSION

# The ``Software`` of a PNG file that scatsim writes.
SOFTWARE = f"scatsim {VERSION}"

_PEEK_BYTES = 4096
_METRICS = {"bias_db", "rmse_db", "kp_predicted", "kp_measured", "coverage", "bias_blurred_db"}
# Version 0.1 signed no picture. Its maps have this palette, and its sweep plots this size.
_OLD_PALETTE = b"\0\0\x02\xf4PLTE" + bytes.fromhex("000000080808101010191919212121292929313131")
_OLD_PLOT = b"IHDR" + struct.pack(">II", 1320, 715)


def is_product(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        if path.suffix == ".nc":
            return _is_signed_netcdf(path)
        if path.suffix == ".json":
            return _is_our_table(json.loads(path.read_bytes()))
        with path.open("rb") as file:
            head = file.read(_PEEK_BYTES)
            file.seek(max(path.stat().st_size - _PEEK_BYTES, 0))
            tail = file.read()
    except (OSError, ValueError, InputError):
        return False
    if path.suffix == ".png":
        is_old_plot = path.parent.name == "plots" and _OLD_PLOT in head and b"Matplotlib" in head
        return b"Software\0scatsim" in head or _OLD_PALETTE in head or is_old_plot
    if path.suffix == ".csv":
        return bool(re.match(rb"run,scene,instrument,seed,.*status,bias_db,", head))
    return path.suffix == ".html" and bool(re.search(rb">Written by scatsim \d", tail))


def _is_signed_netcdf(path: Path) -> bool:
    from scatsim.files.netcdf import netcdf_file

    with netcdf_file(path) as file:
        return {"scatsim_version", "product"} <= set(file.ncattrs())


def _is_our_table(table: Any) -> bool:
    """A batch run's receipt, a run's metrics, or those of several runs by name."""
    if not isinstance(table, dict) or not table:
        return False
    is_one = "scatsim_version" in table or table.keys() >= _METRICS
    return is_one or all(map(_is_our_table, table.values()))
