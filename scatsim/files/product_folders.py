"""Output folders, in which scatsim chooses the files' names and so replaces only what it wrote."""

import json
import os
import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from scatsim.exceptions import InputError
from scatsim.files.inputs import file_identity, source_files
from scatsim.files.writing import check_outputs, publish, scratch_beside
from scatsim.version import VERSION

# The ``Software`` tag of a PNG file that scatsim writes.
SOFTWARE = f"scatsim {VERSION}"

_PEEK_BYTES = 4096
_METRIC_KEYS = {"bias_db", "rmse_db", "kp_predicted", "kp_measured", "coverage", "bias_blurred_db"}
# Version 0.1 did not tag its pictures. Its maps have this palette, and its sweep plots this size.
_OLD_PALETTE = b"\0\0\x02\xf4PLTE" + bytes.fromhex("000000080808101010191919212121292929313131")
_OLD_PLOT = b"IHDR" + struct.pack(">II", 1320, 715)


def check_replaceable(paths: Iterable[Path], force: bool) -> None:
    """Unless ``force`` is set, refuse if any of the paths is a file that scatsim did not write."""
    if force:
        return
    if foreign := [str(path) for path in paths if os.path.lexists(path) and not is_product(path)]:
        raise InputError(
            f"{', '.join(foreign[:10])}: would be replaced, and scatsim did not write "
            f"{'them' if foreign[1:] else 'it'}; choose another folder, or add --force "
            "(force=True in Python)"
        )


@contextmanager
def product_folder(
    folder: Path, names: Iterable[str], *, inputs: Any, force: bool, outdated: Iterable[str] = ()
) -> Iterator[Path]:
    """Yield a scratch folder in which to write some files, which then enter ``folder`` together.

    Parameters
    ----------
    folder
        The output folder.
    names
        The files that may be written, relative to the folder. A name may lie in a subfolder.
    inputs
        Paths, loaded settings and xarray objects whose files must not be replaced.
    force
        Whether to replace files that scatsim did not write. Otherwise they are refused at once.
    outdated
        Names of earlier products to remove, because they would describe another run.
    """
    names, files = list(names), source_files(inputs)
    paths = [folder / name for name in names]
    check_outputs(*paths, inputs=files)
    check_replaceable(paths, force)
    with scratch_beside(folder / "products") as staging:
        yield staging
        written = [name for name in names if (staging / name).exists()]
        check_replaceable((folder / name for name in written), force)
        stale = [
            path
            for path in (folder / name for name in {*names, *outdated}.difference(written))
            if is_product(path) and file_identity(path) not in map(file_identity, files)
        ]
        publish({staging / name: folder / name for name in written}, stale)


def is_product(path: Path) -> bool:
    """Whether the contents of a file show that some version of scatsim wrote it."""
    try:
        if not path.is_file():
            return False
        if path.suffix == ".nc":
            return _is_product_netcdf(path)
        if path.suffix == ".json":
            return _is_product_json(json.loads(path.read_bytes()))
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


def _is_product_netcdf(path: Path) -> bool:
    from scatsim.files.netcdf import netcdf_file

    with netcdf_file(path) as file:
        return {"scatsim_version", "product"} <= set(file.ncattrs())


def _is_product_json(table: Any) -> bool:
    """Whether it is a batch's run.json, a run's metrics, or the metrics of runs by name."""
    if not isinstance(table, dict) or not table:
        return False
    is_one = "scatsim_version" in table or table.keys() >= _METRIC_KEYS
    return is_one or all(map(_is_product_json, table.values()))
